"""For few inputs: one probe of each, which also finds the scale of each if the user gave none.

An input's size at the start is the first guess. But a small one may only happen to be near zero, so
if it has far less effect than the others, its scale grows towards the common one. A large one may
be a position, such as a wavelength, so if it has far more effect and bends, its scale shrinks.
"""

import numpy as np

from cspsa.blackbox import Steps, Stop
from cspsa.blackbox.protocol import ATTEMPTS, FAILURES
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.norms import inverse, norm
from cspsa.core.result import Status
from cspsa.fitting.objective import Objective, Point
from cspsa.fitting.trust_region import exploded

_PROBE = 0.03  # scales: long enough for noise of 0.1%, and short enough for a good slope
_RETAKE = 30.0  # a scale that has changed by this factor needs a new probe
_ROUNDS = 8  # of correcting the scales, each at one probe for every input that changed
_DOMINANT = 8.0  # times the median effect, and the factor by which such a scale is tried smaller
_BENT = 0.1  # of the slope: a change that shows the scale to be too long
_LEAST_EFFECT = 0.01  # of the residuals' norm, over one scale
_ALIKE = 3.0  # scales within this factor of the median are taken to be the same


def first_points(objective: Objective) -> Steps[list[Point]]:
    """The start and its neighbours. The objective's scale may change."""
    x, common = objective.start.x, objective.scale
    free, chosen = np.flatnonzero(common), objective.box.scale is not None
    widths = np.subtract(*objective.step_bounds[::-1]) * common
    objective.scale = np.minimum(common if chosen else np.where(x != 0, np.abs(x), common), widths)
    ceiling = np.minimum(np.maximum(objective.scale, common), widths)
    points = yield from _neighbours(objective, free, required=True)
    if chosen:
        return [objective.start, *points.values()]
    suspect = x != 0
    for _ in range(_ROUNDS):
        probed, effects = _effects(objective, points)
        # Nothing but its effect tells the scale of a zero.
        most = _RETAKE * max(objective.start.squares**0.5, effects[x != 0].max(initial=0.0))
        if (blown := (x == 0) & (effects > _RETAKE * most)).any():
            objective.scale[blown] = ceiling[blown] = probed[blown] * most / effects[blown]
            points |= yield from _neighbours(objective, np.flatnonzero(blown), required=False)
            continue
        # A probe that crosses a peak changes the residuals by as much as they are.
        dominant = _PROBE * effects > objective.start.squares**0.5 / 2
        dominant &= effects > _DOMINANT * np.quantile(effects[free], 0.5, method="lower")
        if (index := np.flatnonzero(dominant & suspect)).size:
            suspect[index] = False
            if (bent := (yield from _shrink_if_bent(objective, points, index))).size:
                ceiling[bent], suspect[bent] = objective.scale[bent], True
                continue
        wanted = max(effects.max() / _ALIKE, _LEAST_EFFECT * objective.start.squares**0.5)
        enough = np.where(effects > 0, wanted * probed * inverse(effects), np.inf)
        objective.scale = np.clip(enough, objective.scale, np.maximum(ceiling, objective.scale))
        if not (index := np.flatnonzero(objective.scale > _RETAKE * probed)).size:
            break
        before = objective.scale.copy()
        points |= yield from _neighbours(objective, index, required=False)
        ceiling = np.where(objective.scale < before, objective.scale, ceiling)
    objective.scale[free] = _evened(objective.scale[free])
    return [objective.start, *points.values()]


def _effects(objective: Objective, points: dict[int, Point]) -> tuple[FloatArray, FloatArray]:
    """The scale at which each input was probed, and the change of the residuals over it."""
    start, (probed, effects) = objective.start, np.zeros((2, objective.scale.size))
    for index, point in points.items():
        probed[index] = abs(point.x[index] - start.x[index]) / _PROBE
        effects[index] = norm(point.residuals - start.residuals) / _PROBE
    return probed, effects


def _shrink_if_bent(
    objective: Objective, points: dict[int, Point], index: IndexArray
) -> Steps[IndexArray]:
    """Probe these inputs nearer. Keep that scale where the slope differs, as across a peak."""
    scale, start = objective.scale.copy(), objective.start
    objective.scale[index] /= _DOMINANT
    bent = []
    for k, near in (yield from _neighbours(objective, index, required=False)).items():
        slopes = [
            (p.residuals - start.residuals) / (p.x[k] - start.x[k]) for p in (near, points[k])
        ]
        if _BENT * norm(slopes[0]) < norm(slopes[0] - slopes[1]):
            points[k], scale[k] = near, objective.scale[k]
            bent.append(k)
    objective.scale = scale
    return np.array(bent, np.int64)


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
        lower, upper = (side[index] for side in objective.step_bounds)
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
            f"The function fails ({FAILURES}) whenever input {index[0]} moves "
            "from x0, however little. If that input must stay, give it equal bounds.",
        )
    return found


def _evened(scales: FloatArray) -> FloatArray:
    """Nearer their median, so that a start of similar sizes has plain distances."""
    middle = np.median(np.log(scales))
    gaps = np.log(scales) - middle
    return np.asarray(np.exp(middle + gaps - np.clip(gaps, -np.log(_ALIKE), np.log(_ALIKE))))
