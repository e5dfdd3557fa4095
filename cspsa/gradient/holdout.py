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
from cspsa.measurement.frame import RANDOM_RMS, Frame, dense_line, norm, random_values, rms
from cspsa.measurement.meter import Meter

PROBES = 3
_MISS_RATE = 0.01  # how often the true error may be above three times the estimate
# At a bound, probes lean inward, which shifts the gradient a little. Held-out probes lean twice as
# far, so that the shift shows as error.
_DEPTH = 2.0


@dataclass(frozen=True)
class Check:
    """``residual`` estimates the norm of the scaled error, and ``error`` the relative error."""

    residual: float
    error: float


UNCHECKED = Check(math.inf, math.inf)

CONSTANT = "The function is constant around x, so the gradient is zero."


def describe(check: Check, rtol: float) -> str:
    if check is UNCHECKED:
        return "The estimate could not be checked."
    above = f", above rtol={rtol:g}" if check.error > rtol else ""
    return f"Held-out probes put the relative error at {check.error:.1e}{above}."


def cost(meter: Meter) -> int:
    """The most evaluations that `check` spends, failures aside."""
    return (PROBES + (meter.frame.box.bounds is not None)) * meter.order


def check(meter: Meter, scaled: FloatArray, rng: np.random.Generator) -> Steps[Check]:
    """Check a scaled gradient against fresh probes, if the budget allows them."""
    if meter.frame.box.remaining < cost(meter):
        return UNCHECKED
    directions = [random_values(scaled.size, seed) for seed in rng.integers(2**63, size=PROBES)]
    slopes = yield from meter.slopes([dense_line(d) for d in directions], depth=_DEPTH)
    predicted = np.array([d @ scaled for d in directions])
    return judge(meter.frame, scaled, slopes / RANDOM_RMS, predicted / RANDOM_RMS)


def judge(frame: Frame, scaled: FloatArray, slopes: FloatArray, predicted: FloatArray) -> Check:
    """Compare held-out slopes, along directions of unit mean square, with their predictions."""
    residual = rms(slopes - predicted)
    if not scaled.any():
        return Check(residual, 1.0)
    # A few probes can all be small by chance, so their mean square is marked up.
    markup = max(1.0, math.sqrt(slopes.size / chdtri(slopes.size, 1 - _MISS_RATE)) / 3)
    size = frame.size(scaled)
    if residual > norm(scaled) / 3:  # the estimate is then a poor guide to the gradient's size
        size *= min(1.0, rms(slopes) / markup / norm(scaled))
    return Check(residual, markup * residual / size if size else math.inf)
