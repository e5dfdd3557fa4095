"""The variables' scales, from the start and the bounds. The convergence test corrects them."""

import math

import numpy as np

from cspsa.blackbox import BlackBox
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.optimize.contract import Task

# In decades. The middle half of the sizes of normal draws spans 0.6, and a variable of the same
# unit is 3 below the median about once in 2,000.
_MIDDLE_HALF, _OUTLYING = 1.0, 3.0
_ORDINARY = 2.0  # a median this far below 1 is a choice of unit, and not a start near zero


def first_scales(box: BlackBox, x: FloatArray) -> FloatArray:
    """The user's scales, or else a guess from the sizes in ``x``.

    Sizes that are alike share one scale: 1, or their median if that is tiny or there is an outlier.
    An outlier keeps its own size, and so do all if they are not alike. A zero gets the shared one.
    """
    if box.scale is not None:
        return box.scale
    if not (sized := x != 0).any():
        return np.ones(x.size)
    logs = np.log10(np.abs(x[sized]))
    low, middle, high = np.quantile(logs, [0.25, 0.5, 0.75])
    alike = high - low <= _MIDDLE_HALF
    scales = np.full(x.size, 10.0**middle if alike and middle < -_ORDINARY else 1.0)
    own = (
        (logs < middle - _OUTLYING - np.log10(logs.size))
        | (logs > middle + _ORDINARY)
        | (not alike)
    )
    if own.any() and alike:
        scales[:] = 10.0**middle
    scales[np.flatnonzero(sized)[own]] = 10.0 ** logs[own]
    return scales


def units(task: Task) -> FloatArray | float:
    """Each variable's unit: the user's scale, or else the width of its bounds if below 1.

    A prox measures plain distance, so under one all variables share the median unit.
    """
    box = task.box
    if box.scale is not None:
        sizes = box.scale
    elif box.bounds is not None:
        sizes = np.minimum(box.bounds.upper - box.bounds.lower, 1.0)
    else:
        return 1.0
    return sizes if task.prox is None else float(np.median(sizes)) or 1.0


def widest(task: Task) -> float:
    """The longest move, in `units`, that the bounds make worth trying."""
    if (bounds := task.box.bounds) is None:
        return math.inf
    room = bounds.upper - bounds.lower
    spans = np.divide(room, units(task), out=np.zeros_like(room), where=room > 0)
    return float(spans.max()) / 2 or 1.0


def moved_in_scales(
    task: Task,
    index: IndexArray,
    scale: FloatArray,
    x: FloatArray,
    move: FloatArray,
    t: float = 1.0,
) -> FloatArray:
    """The feasible point for x, after the variables at ``index`` go t·move of their scales."""
    point = x.copy()
    point[index] += t * scale[index] * move
    return task.project(point, 0.0)
