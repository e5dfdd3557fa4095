"""What a method of finding a min-max centre provides."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cspsa.core.arrays import FloatArray
from cspsa.core.registry import Registry
from cspsa.core.result import Status
from cspsa.minimax.distance import Distortion


@dataclass(frozen=True, eq=False)
class Candidate:
    """A method's answer, before the front end measures its radius and judges it.

    Attributes
    ----------
    rtol : float or None
        The relative gap that counts as success. None means that the method has no target.
    failure : (Status, str) or None
        Why the method ended early, if it did.
    """

    center: FloatArray
    lower_bound: float
    rtol: float | None
    iterations: int = 0
    nfev: int = 0
    failure: tuple[Status, str] | None = None


class Method(Protocol):
    """A frozen dataclass whose fields are its options."""

    def measure(self) -> Distortion:
        """The distortion whose largest value the method minimises."""

    def locate(self, points: FloatArray, rng: np.random.Generator) -> Candidate:
        """Find the centre of finite rows of shape (n, d)."""


methods: Registry[Method] = Registry(
    "method",
    group="cspsa.minimax_methods",
    method="locate",
    builtins={
        "auto": "cspsa.minimax.auto",
        "cvxpy": "cspsa.minimax.conic",
        "spsa": "cspsa.minimax.spsa",
    },
)
