"""The conversation between an algorithm and the driver."""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from cspsa.core.arrays import FloatArray
from cspsa.core.result import Status

T = TypeVar("T")

Probe = Callable[[], FloatArray]
"""Builds one flat point when it is dispatched. Every call returns an equal, new array."""

Steps = Generator[Sequence[Probe], FloatArray, T]
"""An algorithm that returns T. For k probes it is sent k values, with NaN for each that failed.

The values of a function with q outputs have shape (k, q), and a failure is a row of NaN.
"""

ATTEMPTS = 6
"""How often one probe is tried. Six failures in a row are rare unless most evaluations fail."""

FAILURES = "NaN, inf, caught or timed out"


class Earlier(NamedTuple):
    """A journal's evaluations, where replay cannot follow them. A failure's value is a 0-d NaN."""

    points: Sequence[FloatArray]
    values: Sequence[FloatArray]


Restart = Callable[[Earlier], Steps[T] | None]
"""Starts an algorithm afresh with such data, or declines. Asking for one of its points is free."""


class Stop(Exception):
    """Ends a run early. The driver throws it into the algorithm, in place of a batch's values.

    The algorithm catches it and returns what it has, without yielding again. A step of an
    algorithm may raise one too. That one is not ``final``, so the caller may try something else.
    """

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.final = False
        self.status = status
        self.message = message


def evaluate(*points: FloatArray) -> Steps[FloatArray]:
    """The values at points that already exist."""
    return (yield [point.copy for point in points])


def reliable_value(point: FloatArray) -> Steps[FloatArray]:
    """The value at a point that nothing can stand in for, tried again while it fails."""
    for _ in range(ATTEMPTS):
        value: FloatArray = (yield from evaluate(point))[0]
        if not np.isnan(value).any():
            return value
    raise Stop(
        Status.FAILED,
        f"The function failed ({FAILURES}) {ATTEMPTS} times at the same point. "
        "Check that it has a finite value there.",
    )
