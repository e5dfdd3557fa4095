"""One step for a function with several outputs, each of which has its own noise and curvature."""

import math
from dataclasses import replace

import numpy as np

from cspsa.blackbox import BlackBox, Steps
from cspsa.blackbox.compose import combined, each_output
from cspsa.core.arrays import EPS, SINGLE_EPS, FloatArray
from cspsa.core.norms import norm
from cspsa.differences.base_point import BasePoint
from cspsa.differences.calibration import Calibration, at_step, calibrate, second_order
from cspsa.differences.stencils import FORWARD, FiniteDifferences
from cspsa.differences.table import TABLE_COST

_STEP_CHOICES = 17  # between the outputs' own steps. The error is flat near its minimum


def calibrate_outputs(
    box: BlackBox, x: FloatArray, value: FloatArray, precision: float, step: float | None = None
) -> Steps[FiniteDifferences]:
    """Calibrate every output from shared probes, and take the step that suits them all best.

    The differences are of second order if the first would miss the relative ``precision``. Noise
    and bias are zero for an output that is constant near x. A given ``step`` skips the search.
    """
    box.require(TABLE_COST)
    base, seed = BasePoint(box, x, value), int(box.rng.integers(2**63))
    if step is not None:
        return (yield from at_step(base, step, box.rng)).forward
    found = yield from each_output(
        [calibrate(base.with_value(float(v)), np.random.default_rng(seed)) for v in value]
    )
    varies = np.array([not c.forward.flat for c in found])
    if not varies.any():
        return FiniteDifferences(base, base.max_step, np.zeros(value.size), np.zeros(value.size))
    noise = varies * np.array([c.forward.noise for c in found])
    curvature = varies * np.array([c.curvature for c in found])
    sizes = np.array([max(c.slope, c.forward.error) or 1.0 for c in found])
    own_steps = np.array([c.forward.step for c in found])[varies]
    steps = np.geomspace(own_steps.min(), own_steps.max(), _STEP_CHOICES)[:, np.newaxis]
    relative = np.hypot(FORWARD.gain * noise / steps, curvature * steps) / sizes
    step = float(steps[np.argmin(np.linalg.norm(relative, axis=1)), 0])
    kinks = np.array([c.forward.kink for c in found])
    first = FiniteDifferences(base, step, noise, curvature * step, kink=kinks)
    if (first.error <= precision * sizes).all() or box.remaining < 3 * TABLE_COST:
        return first

    # Each output counts by its error, so that the sum's bias bounds every output's own.
    signs = box.rng.choice([-1.0, 1.0], value.size)
    weights = np.divide(signs, first.error, out=np.zeros(value.size), where=first.error > 0)
    whole = Calibration(weighted_sum(first, weights), norm(weights * sizes), found[0].lines)
    enough = precision * float(np.min((np.abs(weights) * sizes)[weights != 0])) / math.sqrt(x.size)
    finer = yield from combined(second_order(whole, enough, 0), weights)
    # Far from x the function has risen by its curvature, and its rounding with it.
    noise = np.maximum(noise, EPS * curvature * finer.step * (finer.step + base.extent))
    second = replace(first, step=finer.step, noise=noise, bias=finer.bias * first.error, order=2)
    return second if norm(weights * second.error) < norm(weights * first.error) else first


def moved(differences: FiniteDifferences, x: FloatArray, value: FloatArray) -> FiniteDifferences:
    """The same step at another point, where larger values are rounded more coarsely."""
    old, noise = differences.base, differences.noise
    with np.errstate(over="ignore"):
        single = (value.astype(np.float32) == value) & (value != old.value)
    # Whole numbers pass for single precision too, but then the calibrated noise is far lower.
    single &= (noise == 0) | (noise > SINGLE_EPS * np.abs(old.value) / 10)
    rounding = np.where(single, SINGLE_EPS, EPS) * np.abs(value) / 3
    rounding[(noise == 0) & (value == old.value)] = 0.0
    base = BasePoint(old.box, x, value)
    return replace(differences, base=base, noise=np.maximum(noise, rounding), kink=0.0)


def weighted_sum(differences: FiniteDifferences, weights: FloatArray) -> FiniteDifferences:
    """The differences of a weighted sum of the outputs, to be run through `combined`."""
    base = differences.base.with_value(float(differences.base.value @ weights))
    noise, bias = norm(weights * differences.noise), norm(weights * differences.bias)
    return FiniteDifferences(base, differences.step, noise, bias, differences.order)
