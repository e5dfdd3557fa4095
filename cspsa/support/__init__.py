"""The searches for the inputs that matter, behind one interface. The package is internal.

`Search` finds a gradient by group testing where it is exactly sparse, and otherwise by sequential
sensing. `InactiveScreen` watches, over many iterations, for inputs that noise hides.
"""

from cspsa.support.estimate import State
from cspsa.support.goal import Goal
from cspsa.support.screen import InactiveScreen
from cspsa.support.search import Search
from cspsa.support.survey import FEW
from cspsa.support.system import SIGNIFICANT

__all__ = ["FEW", "SIGNIFICANT", "Goal", "InactiveScreen", "Search", "State"]
