"""A least-squares problem, and the measures of an answer to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cspsa.core.arrays import FloatArray

Residuals = Callable[[FloatArray], FloatArray]

_WIDE = 4  # inputs for each residual. The public sets have at most 1, and the simulators over 14.


@dataclass(frozen=True, kw_only=True, eq=False)
class FitProblem:
    """Residuals to make small, from a given start.

    Attributes
    ----------
    name : str
    fun : callable
        Takes x of shape (n,), and returns the residuals, of shape (q,).
    x0 : ndarray, shape (n,)
    minimum : float
        The least sum of squares of the noiseless residuals.
    exact : callable or None
        The noiseless residuals, if ``fun`` has noise.
    sigma : float or None
        The standard deviation of noise that was added once, to the observations.
    truth : ndarray of shape (n,), or None
        The inputs at which the observations were made.
    left_out : callable or None
        The noiseless residuals of outputs that are not fitted.
    step : float or None
        A step for plain differences, where ``fun`` is too coarse for the usual √ε.
    """

    name: str
    fun: Residuals
    x0: FloatArray
    minimum: float = 0.0
    exact: Residuals | None = None
    sigma: float | None = None
    truth: FloatArray | None = None
    left_out: Residuals | None = None
    step: float | None = None

    @property
    def stochastic(self) -> bool:
        """Whether every evaluation has fresh noise."""
        return self.exact is not None and self.sigma is None

    @cached_property
    def wide(self) -> bool:
        """Whether there are far more inputs than residuals."""
        return self.x0.size >= _WIDE * (self.exact or self.fun)(self.x0).size

    @cached_property
    def start(self) -> float:
        """The noiseless sum of squares at ``x0``."""
        return self.value(self.x0)

    def value(self, x: FloatArray) -> float:
        """The noiseless sum of squares."""
        return sum_of_squares((self.exact or self.fun)(x))

    def target(self, share: float) -> float:
        """The value at which ``share`` of the starting excess is left: Moré and Wild's test."""
        return self.minimum + share * (self.start - self.minimum)

    def share_left(self, x: FloatArray) -> float:
        """The excess over the minimum at x, as a share of that at the start."""
        return max(self.value(x) - self.minimum, 0.0) / (self.start - self.minimum)

    def distance_ratio(self, x: FloatArray) -> float:
        """The distance from the start to x, over that to the truth. NaN if there is no truth."""
        if self.truth is None:
            return math.nan
        return float(np.linalg.norm(x - self.x0) / np.linalg.norm(self.truth - self.x0))

    def left_out_error(self, x: FloatArray) -> float:
        """The norm of the left-out residuals, over that at the start. NaN if there are none."""
        if self.left_out is None:
            return math.nan
        return math.sqrt(sum_of_squares(self.left_out(x)) / sum_of_squares(self.left_out(self.x0)))


def sum_of_squares(residuals: FloatArray) -> float:
    """Infinite if any residual is not finite, so that a failed evaluation is never the lowest."""
    with np.errstate(over="ignore", invalid="ignore"):
        total = float(residuals @ residuals)
    return math.inf if math.isnan(total) else total


@dataclass(frozen=True, eq=False)
class Misfit:
    """A model's outputs less the observations, in double precision."""

    model: Residuals
    observations: FloatArray

    def __call__(self, x: FloatArray) -> FloatArray:
        return np.asarray(self.model(x), dtype=np.float64) - self.observations
