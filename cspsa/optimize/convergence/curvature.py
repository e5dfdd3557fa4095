"""Newton steps from a measured Hessian, for a few variables.

Gradients alone miss two false minima: a saddle, and a valley so narrow that no step down the
gradient gains more than the rounding.
"""

import itertools
from functools import partial

import numpy as np

from cspsa.blackbox import Steps, evaluate
from cspsa.core.arrays import FloatArray
from cspsa.differences.stencils import FiniteDifferences
from cspsa.optimize.contract import Task
from cspsa.optimize.quasi_newton.line_search import Path, Point, line_search
from cspsa.optimize.quasi_newton.tracker import Gradient

_STEP = 1e-4  # scales: rounding and the quartic term are both near 1e-8 of a unit curvature
_ACROSS = 1e-2  # scales: the move along a direction of negative curvature
_DAMPINGS = (1e-12, 1e-9)  # of the largest curvature, since its least is mostly error


def cost(size: int) -> int:
    return size * (size + 1)


def second_order_point(
    task: Task, gradient: Gradient, differences: FiniteDifferences
) -> Steps[Point]:
    """The lowest that is found from the base point. Variables next to a bound are held."""
    base, index, slopes = differences.base, gradient.support, gradient.values
    lowest = origin = Point(0.0, base.value, base.x)
    if (bounds := task.box.bounds) is not None:
        inside = np.minimum(base.x - bounds.lower, bounds.upper - base.x) > _STEP * base.scale
        index, slopes = index[inside[index]], slopes[inside[index]]

    def moved(move: FloatArray, t: float = 1.0) -> FloatArray:
        x = base.x.copy()
        x[index] += t * base.scale[index] * move
        return task.project(x, 0.0)

    pairs = list(itertools.combinations_with_replacement(range(index.size), 2))
    moves = [np.where(np.isin(np.arange(index.size), pair), _STEP, 0.0) for pair in pairs]
    values = yield from evaluate(*(moved(move, sign) for move in moves for sign in (1, -1)))
    if not pairs or np.isnan(values).any():
        return origin
    bends = np.zeros((index.size, index.size))
    bends[tuple(np.transpose(pairs))] = (values - base.value).reshape(-1, 2).sum(axis=1)
    own = np.diag(bends)
    hessian = (bends - own - own[:, np.newaxis]) / 2 + np.diag(1.5 * own)
    curvatures, axes = np.linalg.eigh(hessian / _STEP**2, UPLO="U")
    slopes = axes.T @ (slopes * base.scale[index])

    if curvatures[0] < 0:  # downhill along that axis, with the mean slope over the first move
        across = partial(moved, axes[:, 0] * (-1 if slopes[0] > 0 else 1))
        fall = Path(origin, across, _ACROSS * float(curvatures[0]) / 2, differences.noise)
        lowest = (yield from line_search(fall, _ACROSS, _ACROSS, 1)) or origin
    for damping in _DAMPINGS if curvatures.any() else ():
        step = -slopes / (np.abs(curvatures) + damping * np.abs(curvatures).max())
        direction, slope = axes @ step, float(slopes @ step)
        length = float(np.abs(direction).max()) or 1.0
        path = Path(origin, partial(moved, direction), slope, differences.noise)
        point = yield from line_search(path, min(1.0, 1 / length), _STEP / length, 1)
        if point is not None and point.value < lowest.value:
            lowest = point
    return lowest
