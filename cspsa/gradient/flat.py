"""The verdict on a function that kept exactly its value at every probe near x.

It may be constant there. Or its values may be rounded so coarsely that no such step shows, and
then a zero gradient is wrong. A look from further away tells which.
"""

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core.arrays import EPS
from cspsa.core.result import Status
from cspsa.gradient.contract import Estimate
from cspsa.measurement.frame import Frame
from cspsa.measurement.lines import random_lines

_FAR_STEPS = (4.0, 1000.0)  # scales: just beyond the variation near x, and beyond coarse rounding
_LINES = 2  # along one alone, the derivatives may cancel
_COARSE_DIGITS = 10  # a computed double rarely has so few by chance
_FEW_ROUNDINGS = 1e4  # a rise of fewer, so far away, was lost to rounding near x

_CONSTANT = Status.CONVERGED, "The function is constant near x, so the gradient is zero."
_COARSE = (
    Status.NOISE_FLOOR,
    "The function keeps its value near x, and changes in coarse steps further away. "
    "If that is rounding, return more digits or pass a larger scale.",
)
_UNSEEN = (
    Status.NOISE_FLOOR,
    "The function keeps its value near x, and fails (NaN, inf or caught) further away, so it may "
    "be constant or coarsely rounded. Return more digits, or pass bounds on its domain.",
)


def judge_flat(frame: Frame, rng: np.random.Generator) -> Steps[Estimate]:
    status, message = yield from _look_afar(frame, rng)
    error = 0.0 if status.success else 1.0
    return Estimate(gradient=np.zeros(frame.x.size), error=error, status=status, message=message)


def _look_afar(frame: Frame, rng: np.random.Generator) -> Steps[tuple[Status, str]]:
    lines = random_lines(frame.x.size, _LINES, rng)
    verdict = _UNSEEN
    for step in sorted({min(step, frame.room) for step in _FAR_STEPS}):
        planned = np.full((_LINES, 1), step / np.sqrt(1.01))  # not round, nor then are the values
        _, rises = yield from frame.rises(lines, planned, frame.inward(step), attempts=1)
        if changed := rises[np.abs(rises) > 0].tolist():
            coarse = all(_is_coarse(frame.value + rise, rise) for rise in changed)
            return _COARSE if coarse else _CONSTANT
        if not np.isnan(rises).all():
            verdict = _CONSTANT
    return verdict


def _is_coarse(value: float, rise: float) -> bool:
    with np.errstate(over="ignore"):
        roundings = float(np.float32(value)), float(f"{value:.{_COARSE_DIGITS}g}")
    slack = 4 * EPS * max(abs(value), abs(rise))  # the value was rebuilt from its rise
    near_a_round_number = any(abs(rounded - value) <= slack for rounded in roundings)
    return near_a_round_number or abs(rise) < _FEW_ROUNDINGS * EPS * abs(value)
