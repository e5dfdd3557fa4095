"""The error of a gradient, from probes that had no part in estimating it.

Along a random direction d with independent entries of mean square v, the slope that an estimate
fails to explain has mean square v·‖error‖², plus the slope's own error.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray
from cspsa.core.norms import norm, rms
from cspsa.measurement.lines import RANDOM_RMS, random_lines
from cspsa.measurement.meter import Meter

PROBES = 3
_MISS_RATE = 0.01  # how often the true error may be above three times the estimate
# At a bound, probes lean inward, which shifts the gradient a little. Held-out probes lean twice as
# far, so that the shift shows as error.
DEPTH = 2.0


@dataclass(frozen=True)
class Check:
    """``residual`` estimates the norm of the scaled error, and ``error`` the relative error."""

    residual: float
    error: float


UNCHECKED = Check(math.inf, math.inf)


def describe(check: Check, rtol: float) -> str:
    if check is UNCHECKED:
        return "The estimate could not be checked."
    above = f", above rtol={rtol:g}" if check.error > rtol else ""
    return f"Held-out probes put the relative error at {check.error:.1e}{above}."


def cost(meter: Meter) -> int:
    """The most evaluations that a `Holdout` spends, failures aside."""
    return (PROBES + meter.overhead) * meter.order


class Holdout:
    """A few fresh random directions."""

    def __init__(self, meter: Meter, rng: np.random.Generator, probes: int = PROBES) -> None:
        self._meter = meter
        self._lines = random_lines(meter.frame.x.size, probes, rng)
        self._slopes = np.empty(0)

    def check(self, scaled: FloatArray) -> Steps[Check]:
        """Check a scaled gradient, if the budget allows it."""
        if self._meter.frame.box.remaining < cost(self._meter):
            return UNCHECKED
        self._slopes = yield from self._measure(self._meter)
        predicted = np.array([line().values @ scaled for line in self._lines]) / RANDOM_RMS
        return judge(self._meter, scaled, self._slopes, predicted)

    def own_error(self) -> Steps[float]:
        """How much the slopes of `check` change at half the step. No gradient explains that."""
        halved = yield from self._measure(self._meter.with_step(self._meter.step / 2))
        return rms(halved - self._slopes)

    def _measure(self, meter: Meter) -> Steps[FloatArray]:
        return (yield from meter.slopes(self._lines, depth=DEPTH)) / RANDOM_RMS


def judge(meter: Meter, scaled: FloatArray, slopes: FloatArray, predicted: FloatArray) -> Check:
    """Compare held-out slopes, along directions of unit mean square, with their predictions."""
    # Coarsely rounded values can agree exactly, and still say no more than their rounding allows.
    residual = max(rms(slopes - predicted), meter.noise / meter.step / 2)
    if not scaled.any():
        return Check(residual, 1.0)
    # A few probes can all be small by chance, so their mean square is marked up.
    markup = max(1.0, math.sqrt(slopes.size / chdtri(slopes.size, 1 - _MISS_RATE)) / 3)
    size = meter.frame.size(scaled)
    if residual > norm(scaled) / 3:  # the estimate is then a poor guide to the gradient's size
        size *= rms(slopes) / norm(scaled)
    return Check(residual, markup * residual / size if size else math.inf)
