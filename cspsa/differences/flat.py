"""The verdicts on a zero gradient: of a function that is stationary at x, or flat around it.

One that kept exactly its value at every probe near x may be constant there. Or its values may be
rounded so coarsely that no such step shows, and then a zero gradient is wrong. Probes from further
away tell which.
"""

import numpy as np

from cspsa.blackbox import Steps
from cspsa.blackbox.protocol import FAILURES
from cspsa.core.arrays import EPS
from cspsa.core.result import Status
from cspsa.differences.base_point import BasePoint, PerOutput
from cspsa.differences.directions import random_lines
from cspsa.differences.stencils import FiniteDifferences

_FAR_STEPS = (4.0, 1000.0)  # scales: just beyond the variation near x, and beyond coarse rounding
_LINES = 2  # along one alone, the derivatives may cancel
_COARSE_DIGITS = 10  # a computed double rarely has so few by chance
_FEW_ROUNDINGS = 1e4  # a distant change of fewer roundings would be lost at a short step
# A gradient that cannot be told from zero is called zero only if the values are good to double
# precision, and pin the stationary point to this fraction of a scale.
_STATIONARY = 1e-6
_FULL_PRECISION = 1e3 * EPS

_CONSTANT = Status.CONVERGED, "The function is constant near x, so the gradient is zero."
_COARSE = (
    Status.NOISE_FLOOR,
    "The function keeps its value near x, and changes in coarse steps further away. "
    "If that is rounding, return more digits or pass a larger scale.",
)
_UNSEEN = (
    Status.NOISE_FLOOR,
    f"The function keeps its value near x, and fails ({FAILURES}) further "
    "away, so it may be constant or coarsely rounded. Return more digits, or pass bounds "
    "on its domain.",
)


def is_stationary(first: FiniteDifferences, last: FiniteDifferences) -> PerOutput:
    """Whether a gradient that does not stand out at ``last`` may be called zero."""
    curvature = first.bias / first.step
    exact = first.noise <= _FULL_PRECISION * (np.abs(first.base.value) + curvature)
    return exact & (last.error <= _STATIONARY * curvature) & (last.order == 2)


def confirm_constant(base: BasePoint, rng: np.random.Generator) -> Steps[tuple[Status, str]]:
    """The status of a zero gradient or Jacobian, and its message."""
    lines = random_lines(base.x.size, _LINES, rng)
    verdict = _UNSEEN
    for step in sorted({min(step, base.room) for step in _FAR_STEPS}):
        # A round step could give round values, which would pass for coarse ones.
        planned = np.full((_LINES, 1), step / np.sqrt(1.01))
        _, values = yield from base.values(lines, planned, base.inward(step), attempts=1)
        changes = (values - base.value).reshape(_LINES, -1).T
        changed = np.abs(changes) > 0
        for far, change, seen in zip(values.reshape(_LINES, -1).T, changes, changed, strict=True):
            if seen.any() and all(map(_is_coarse, far[seen].tolist(), change[seen].tolist())):
                return _COARSE
        if changed.any(axis=1).all():
            return _CONSTANT
        if not np.isnan(values).all():
            verdict = _CONSTANT
    return verdict


def _is_coarse(value: float, change: float) -> bool:
    with np.errstate(over="ignore"):
        roundings = float(np.float32(value)), float(f"{value:.{_COARSE_DIGITS}g}")
    slack = 4 * EPS * max(abs(value), abs(change))  # for a sum of rounded numbers
    near_a_round_number = any(abs(rounded - value) <= slack for rounded in roundings)
    return near_a_round_number or abs(change) < _FEW_ROUNDINGS * EPS * abs(value)
