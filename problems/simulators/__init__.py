"""Other people's simulators as test problems. They need the ``simulators`` extra.

Each function returns a `Simulator`. If its package is missing, it raises an ImportError that says
what to install. Every model ships with its package, so nothing is downloaded.
"""

from collections.abc import Callable
from typing import NamedTuple

from cspsa.problems.simulators.combustion import (
    ammonia,
    ammonia_species,
    dodecane,
    hexane,
    ignition,
    no,
    species,
)
from cspsa.problems.simulators.heat import conduction, temperatures
from cspsa.problems.simulators.power import angle, flow, voltage, voltages
from cspsa.problems.simulators.simulator import Simulator
from cspsa.problems.simulators.water import ky4, ky10, net3, net6, pressures

__all__ = [
    "SCALAR",
    "VECTOR",
    "Simulator",
    "ammonia",
    "ammonia_species",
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
    "pressures",
    "species",
    "temperatures",
    "voltage",
    "voltages",
]


class Entry(NamedTuple):
    """What is known of a simulator without loading it. A ``slow`` reference takes minutes."""

    build: Callable[[], Simulator]
    package: str
    n: int
    slow: bool = False


SCALAR = {
    entry.build.__name__: entry
    for entry in (
        Entry(ignition, "cantera", 325),
        Entry(no, "cantera", 325),
        Entry(voltage, "pypower", 374),
        Entry(flow, "pypower", 374),
        Entry(ky4, "wntr", 1156),
        Entry(conduction, "scikit-fem", 1536),
        Entry(net3, "wntr", 117),
        Entry(hexane, "cantera", 5336, slow=True),
        Entry(ammonia, "cantera", 281),
        Entry(dodecane, "cantera", 553, slow=True),
        Entry(angle, "pypower", 189),
        Entry(ky10, "wntr", 1043),
        Entry(net6, "wntr", 3829, slow=True),
    )
}
"""Those with one output, by name. The last five had no part in the design of any method."""

VECTOR = {
    entry.build.__name__: entry
    for entry in (
        Entry(species, "cantera", 325),
        Entry(pressures, "wntr", 1156),
        Entry(voltages, "pypower", 374),
        Entry(temperatures, "scikit-fem", 1536),
        Entry(ammonia_species, "cantera", 281),
    )
}
"""Those with many outputs, whose inputs are all logs at 0. The last three are kept for checks."""
