"""Simultaneous perturbations, and the calibration that both SPSA methods start with."""

import math
from dataclasses import dataclass

import numpy as np

from cspsa.blackbox import Steps, evaluate
from cspsa.core.arrays import EPS, FloatArray
from cspsa.optimize.contract import Task

_FIRST_WIDTH = 0.1
_PAIRS = 2  # for each width that is tried
_ROUNDS = 12
_LARGEST_CHANGE = 30.0  # of the width in one round: twelve rounds span 17 decades either way
_CLOSE_ENOUGH = 4.0
_NOISE_REPEATS = 6
_CLEAR_OF_NOISE = 4.0  # deviations


@dataclass(frozen=True)
class Landscape:
    """The function near the start, along directions of ±1 in the units of `units`.

    Attributes
    ----------
    stride : float
        The move in each variable at which curvature cancels a typical slope: the best step.
    width : float
        A perturbation whose effect stands clear of the noise.
    slope : float
        The root mean square of the directional derivative.
    noise : float
        The standard deviation of one value.
    """

    stride: float
    width: float
    slope: float
    noise: float


def units(task: Task) -> FloatArray | float:
    """Each variable's unit: the user's scale, or else the width of its bounds if below 1."""
    box = task.box
    if box.scale is not None:
        return box.scale
    return 1.0 if box.bounds is None else np.minimum(box.bounds.upper - box.bounds.lower, 1.0)


def signs(rng: np.random.Generator, n: int) -> FloatArray:
    """n fair draws of ±1, at one random bit each."""
    bits = np.unpackbits(np.frombuffer(rng.bytes(-(-n // 8)), np.uint8), count=n)
    return 2.0 * bits - 1.0


def measure_noise(task: Task) -> Steps[float]:
    """The standard deviation of one value. It costs one evaluation if there is none."""
    if task.box.noise is not None:
        return task.box.noise
    again = yield from evaluate(task.x)
    if again[0] == task.value:
        return 0.0
    more = yield from evaluate(*[task.x] * _NOISE_REPEATS)
    deviations = np.concatenate([[task.value], again, more]) - task.value
    deviations = deviations[~np.isnan(deviations)]
    return float(np.std(deviations, ddof=1)) if deviations.size > 1 else 0.0


def calibrate(task: Task) -> Steps[Landscape]:
    """Search for the width at which the first and second differences are of one size."""
    noise = yield from measure_noise(task)
    blur = _CLEAR_OF_NOISE * max(noise, EPS * abs(task.value))
    width, too_narrow, too_wide = _FIRST_WIDTH, 0.0, math.inf
    found = Landscape(width, width, 0.0, noise)
    for _ in range(_ROUNDS):
        first, second = yield from _differences(task, width)
        if math.isnan(first):
            change = 1 / _LARGEST_CHANGE
        elif max(first, second) <= blur:
            change = _LARGEST_CHANGE if noise == 0 else _CLOSE_ENOUGH
        else:
            change = max(first, blur / _CLEAR_OF_NOISE) / max(second, first / _LARGEST_CHANGE)
            change = max(change, 1 / _LARGEST_CHANGE)
            found = Landscape(width * change, width, max(first, noise) / width, noise)
            if 1 / _CLOSE_ENOUGH < change < _CLOSE_ENOUGH:
                break
        too_narrow, too_wide = (width, too_wide) if change > 1 else (too_narrow, width)
        width *= change
        if too_wide <= _CLOSE_ENOUGH * too_narrow:
            break
        if not too_narrow < width < too_wide:
            width = math.sqrt(too_narrow * too_wide)
    return found


def _differences(task: Task, width: float) -> Steps[tuple[float, float]]:
    """The typical sizes of (f₊ − f₋)/2 and f₊ − 2f + f₋. NaN if every pair failed."""
    moves = [width * units(task) * signs(task.rng, task.box.n) for _ in range(_PAIRS)]
    values = yield from evaluate(*(task.x + side * move for move in moves for side in (1, -1)))
    rises = (values - task.value).reshape(_PAIRS, 2)
    ahead, behind = rises[~np.isnan(rises).any(axis=1)].T
    if not ahead.size:
        return math.nan, math.nan
    first = math.hypot(*(ahead - behind) / 2) / math.sqrt(ahead.size)
    return first, float(np.abs(ahead + behind).mean())
