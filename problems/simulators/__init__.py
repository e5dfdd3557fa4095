"""Other people's simulators as test problems. They need the ``simulators`` extra.

Each function returns a `Simulator`. If its package is missing, it raises an ImportError that says
what to install. Every model ships with its package, so nothing is downloaded.
"""

from collections.abc import Callable

from cspsa.problems.simulators.combustion import ammonia, dodecane, hexane, ignition, no, species
from cspsa.problems.simulators.heat import conduction
from cspsa.problems.simulators.power import angle, flow, voltage
from cspsa.problems.simulators.simulator import Simulator
from cspsa.problems.simulators.water import ky4, ky10, net3, net6

__all__ = [
    "SCALAR",
    "Simulator",
    "ammonia",
    "angle",
    "conduction",
    "dodecane",
    "flow",
    "hexane",
    "ignition",
    "ky4",
    "ky10",
    "net3",
    "net6",
    "no",
    "species",
    "voltage",
]

SCALAR: dict[str, Callable[[], Simulator]] = {
    build.__name__: build
    for build in (
        *(ignition, no, voltage, flow, ky4, conduction, net3, hexane),
        *(ammonia, dodecane, angle, ky10, net6),
    )
}
"""Those with one output, by name. The last five had no part in the design of any method."""
