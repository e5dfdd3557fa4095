"""Min-max centres, and classes of signals built on them."""

from cspsa.minimax.center import CenterResult, minimax_center
from cspsa.minimax.classes import Assignment, ClassesResult, minimax_classes

__all__ = ["Assignment", "CenterResult", "ClassesResult", "minimax_center", "minimax_classes"]
