"""Stationarity at a kink, by gradient sampling.

A point is stationary if the convex hull of the gradients around it holds zero. Otherwise the hull's
shortest element points uphill, so the next sample is taken in the opposite direction: it either
lowers the value, or has a gradient that brings the hull nearer to zero. See Burke, Lewis and
Overton, "A robust gradient sampling algorithm for nonsmooth, nonconvex optimization" (2005).
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from cspsa.blackbox import Steps, evaluate
from cspsa.core.arrays import EPS, FloatArray, IndexArray
from cspsa.core.norms import norm
from cspsa.differences.base_point import BasePoint
from cspsa.differences.stencils import FiniteDifferences
from cspsa.optimize.contract import Task
from cspsa.optimize.quasi_newton.line_search import Path, PathPoint, line_search
from cspsa.optimize.scales import moved_in_scales

_RADIUS, _SLACK = 1e-6, 100.0  # samples lie within so many scales, or so many times tol if more
_STEP = 1e-3  # of the radius, so that a difference seldom crosses a kink
_STRAIGHT = 1e-3  # of a step's effect: above the rounding of the shortest step
_JITTER = 0.1  # of the radius, so that a sample does not land on a kink
_ENCLOSED = 1e-6  # of a typical gradient
_MOST_VARIABLES = 100  # the cost grows as their square


def encloses_zero(
    task: Task, support: IndexArray, tol: float
) -> Steps[tuple[FloatArray, float, bool]]:
    """The lowest point that was found, and whether it is stationary.

    Gradients along a sharp and curved ridge can enclose zero at one radius, so it takes two.
    Variables outside the ``support`` may be part of a tie, and are sampled if they do anything.
    """
    radius, base = max(_RADIUS, _SLACK * tol), BasePoint(task.box, task.x, task.value)
    if (others := base.without(support).scale).any():
        move = radius * others * task.rng.standard_normal(others.size)
        ends = yield from evaluate(*(task.project(task.x + way, 0.0) for way in (move, -move)))
        if (ends != task.value).any():
            support = np.flatnonzero(base.scale)
    x, value, enclosed = yield from _sample(task, support, radius)
    if not enclosed:
        return x, value, False
    return (yield from _sample(replace(task, x=x, value=value), support, radius / _SLACK))


def _sample(
    task: Task, support: IndexArray, radius: float
) -> Steps[tuple[FloatArray, float, bool]]:
    box, x, value = task.box, task.x, task.value
    # A kink shortens a scale, but a step near the rounding of x gives no gradient.
    scales = BasePoint(box, x, value).scale
    scales = BasePoint(box, x, value, scale=np.maximum(scales, np.abs(x))).scale
    gradients = _outward_normals(task, support, radius * scales[support])
    direction, first, steepest = np.zeros(support.size), len(gradients), 0.0
    moved = partial(moved_in_scales, task, support, scales)

    for _ in range(3 * support.size + 10 if 0 < support.size <= _MOST_VARIABLES else 0):
        jitter = task.rng.standard_normal(support.size)
        near = moved(x, radius * (direction + _JITTER * jitter / norm(jitter)))
        there = float((yield from evaluate(near))[0])
        if np.isnan(there) or box.remaining < support.size + 10:
            break
        if there < value and direction.any():
            slope = (there - value) / radius
            origin, noise = PathPoint(0.0, value, x), EPS * abs(value)
            path = Path(origin, partial(moved, x, direction), slope, noise)
            far = yield from line_search(path, 4 * radius, 2 * radius, 0)
            if far is not None:
                x, value, direction = far.x, far.value, 0 * direction
                del gradients[first:]
                continue
        base = BasePoint(box, near, there, scale=scales, keep_positive=False)
        if (gradient := (yield from _of_one_piece(task, base, support, _STEP * radius))) is None:
            continue
        gradients.append(gradient)
        typical = float(np.median([norm(gradient) for gradient in gradients[first:]]))
        shortest = _shortest(np.array(gradients), first, typical or 1.0)
        steepest = max(steepest, abs(there - value) / radius)
        if norm(shortest) <= _ENCLOSED:  # unless a sample lay beyond a jump
            rounding = _SLACK * EPS * abs(value) / radius
            return x, value, steepest <= _SLACK * max(map(norm, gradients[first:])) + rounding
        direction = -shortest / norm(shortest)
    return x, value, False


def _of_one_piece(
    task: Task, base: BasePoint, support: IndexArray, step: float
) -> Steps[FloatArray | None]:
    """The gradient, or None if a difference crossed a kink: a mixture can enclose anything."""
    gradient = yield from FiniteDifferences(base, step, 0.0).partials(support)
    point = base.x.copy()
    point[support] += step * base.scale[support]
    point = task.project(point, 0.0)
    rise = float((yield from evaluate(point))[0]) - base.value
    miss = abs(rise - gradient @ base.unscaled(point - base.x)[support])
    allowed = _STRAIGHT * step * norm(gradient) + support.size * _SLACK * EPS * abs(base.value)
    return gradient if miss <= allowed else None


def _outward_normals(task: Task, support: IndexArray, near: FloatArray) -> list[FloatArray]:
    if (bounds := task.box.bounds) is None:
        return []
    x = task.x[support]
    sides = 1.0 * (x >= bounds.upper[support] - near) - (x <= bounds.lower[support] + near)
    return list(np.diag(sides)[sides != 0])


def _shortest(vectors: FloatArray, normals: int, typical: float) -> FloatArray:
    """The shortest vector in the gradients' hull plus the normals' cone, over ``typical``.

    The first so many ``normals`` of the rows are outward normals, and the others gradients.
    """
    sampled = np.arange(len(vectors)) >= normals
    columns = vectors.T / np.where(sampled, typical, 1.0)
    # The w ≥ 0 that minimises ‖Gw‖² + (Σw − 1)², summed over gradients, is the weights, scaled.
    weights = nnls(
        np.vstack([columns, sampled]),
        np.eye(1, len(columns) + 1, len(columns))[0],
        maxiter=50 * len(vectors),
    )[0]
    return np.asarray(columns @ weights / weights[sampled].sum())
