"""For few inputs: one probe of each, which also finds the scale of each if the user gave none.

An input's size at the start is the first guess. But a small one may only happen to be near zero, so
if it has far less effect than the others, its scale grows towards the common one.
"""

import numpy as np

from cspsa.blackbox import Steps, Stop
from cspsa.blackbox.protocol import ATTEMPTS
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.norms import inverse, norm
from cspsa.core.result import Status
from cspsa.fitting.descent import exploded
from cspsa.fitting.objective import Objective, Point

_PROBE = 0.03  # scales: long enough for noise of 0.1%, and short enough for a good slope
_RETAKE = 30.0  # a scale that has changed by this factor needs a new probe
_ROUNDS = 5
_LEAST_EFFECT = 0.01  # of the residuals' norm, over one scale
_ALIKE = 3.0  # scales within this factor of the median are taken to be the same


def first_points(objective: Objective) -> Steps[list[Point]]:
    """The start and its neighbours. The objective's scale may change."""
    box, common = objective.box, objective.scale
    free, chosen = np.flatnonzero(common), box.scale is not None
    own = common if chosen else np.where(box.x != 0, np.abs(box.x), common)
    widths = np.subtract(*objective.room[::-1]) * common
    objective.scale = np.minimum(own, widths)
    ceiling = np.minimum(np.maximum(own, common), widths)
    points: dict[int, Point] = {}
    wanted = free
    for _ in range(_ROUNDS):
        before = objective.scale.copy()
        points |= yield from _neighbours(objective, wanted, required=not points)
        if chosen:
            break
        probed = np.zeros(common.size)
        slopes = np.zeros(common.size)
        for index, point in points.items():
            probed[index] = abs(point.x[index] - box.x[index]) / _PROBE
            slopes[index] = (
                norm(point.residuals - objective.start.residuals) / _PROBE / probed[index]
            )
        ceiling = np.where(objective.scale < before, objective.scale, ceiling)
        effect = max((slopes * probed).max() / _ALIKE, _LEAST_EFFECT * objective.start.squares**0.5)
        enough = np.where(slopes > 0, effect * inverse(slopes), np.inf)
        objective.scale = np.clip(enough, objective.scale, ceiling)
        if not (wanted := np.flatnonzero(objective.scale > _RETAKE * probed)).size:
            break
    if not chosen:
        objective.scale[free] = _evened(objective.scale[free])
    return [objective.start, *points.values()]


def _neighbours(
    objective: Objective, index: IndexArray, *, required: bool
) -> Steps[dict[int, Point]]:
    """A probe that fails goes to the other side, and then nearer, with its input's scale."""
    found: dict[int, Point] = {}
    for attempt in range(2 * ATTEMPTS):
        if not index.size:
            break
        if attempt and attempt % 3 == 0:
            objective.scale[index] /= _RETAKE
        lower, upper = (side[index] for side in objective.room)
        up = (upper >= np.minimum(_PROBE, -lower)) & ((attempt % 3 != 1) | (lower > -_PROBE))
        lengths = np.clip(np.where(up, _PROBE, -_PROBE) * 0.98**attempt, lower, upper)
        steps = np.eye(objective.scale.size)[index] * lengths[:, np.newaxis]
        for k, point in zip(index.tolist(), (yield from objective.evaluate(*steps)), strict=True):
            if point is not None and not (attempt < ATTEMPTS and exploded(objective.start, point)):
                found[k] = point
        index = np.setdiff1d(index, list(found))
    if index.size and required:
        raise Stop(
            Status.FAILED,
            f"The function fails (NaN, inf or caught) whenever input {index[0]} moves from x0, "
            "however little. If that input must stay, give it equal bounds.",
        )
    return found


def _evened(scales: FloatArray) -> FloatArray:
    """Nearer their median, so that a start of similar sizes has plain distances."""
    middle = np.median(np.log(scales))
    gaps = np.log(scales) - middle
    return np.asarray(np.exp(middle + gaps - np.clip(gaps, -np.log(_ALIKE), np.log(_ALIKE))))
