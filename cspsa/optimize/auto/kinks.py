"""BFGS across kinks, after Lewis and Overton, "Nonsmooth optimization via quasi-Newton methods".

An exact line search ends on a kink, where no gradient leads on. One that asks only for the weak
Wolfe conditions steps over it, and the jump of the gradient then enters the Hessian as a very large
curvature, which keeps later steps along the ridge. That needs the whole matrix, and no forgetting.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cspsa.blackbox import Steps, evaluate
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.norms import norm
from cspsa.differences.base_point import BasePoint
from cspsa.differences.stencils import FiniteDifferences
from cspsa.optimize.auto.conjugate import ConjugateDirections
from cspsa.optimize.contract import Iterate, Iterating, Task
from cspsa.optimize.quasi_newton.line_search import weak_wolfe_search
from cspsa.optimize.scales import moved_in_scales

MOST_VARIABLES = 400  # each step takes a whole gradient, and updates a dense matrix
_STEP = 1e-9  # scales: so short that a difference seldom crosses a kink, and still good to 1e-7
_JITTER = 1e-3  # scales, to start where there is a gradient
_NUDGE, _NUDGES = 30 * _STEP, 2  # scales, and how often in one descent
_FIRST_MOVE = 0.1  # scales
_WORTHWHILE = 1e-9  # of the fall so far: a descent that gains less is not followed by another


def across_kinks(task: Task, fall: float) -> Iterating[Task]:
    """Descents from points near the lowest, until one gains nothing. Returns the lowest."""
    while True:
        before = task
        task = yield from _descend(task)
        fall += before.value - task.value
        if before.value - task.value <= _WORTHWHILE * abs(fall):
            return task


def _descend(lowest: Task) -> Iterating[Task]:
    """One run of BFGS from near ``lowest``, until its line search keeps failing."""
    base = BasePoint(lowest.box, lowest.x, lowest.value)
    free, scale = np.flatnonzero(base.scale), np.array(base.scale)
    moved = partial(moved_in_scales, lowest, free, scale)

    x = moved(lowest.x, _JITTER * lowest.rng.uniform(-1, 1, free.size))
    if math.isnan(value := float((yield from evaluate(x))[0])):
        return lowest
    gradient = yield from _gradient(lowest, x, value, scale, free)
    conjugate = ConjugateDirections(
        np.eye(free.size) * math.sqrt(_FIRST_MOVE / (norm(gradient) or 1.0))
    )
    nudges = 0
    while True:
        slopes = conjugate.rows @ gradient
        direction = conjugate.move(-slopes)
        shortest = _STEP / (np.abs(direction).max() or 1.0)
        path = partial(moved, x, direction)
        found = yield from weak_wolfe_search(path, value, -float(slopes @ slopes), shortest)
        if found is None:  # perhaps only because a difference has crossed a kink
            x = moved(x, _NUDGE * lowest.rng.uniform(-1, 1, free.size))
            nudges += 1
            if nudges > _NUDGES or math.isnan(value := float((yield from evaluate(x))[0])):
                return lowest
            gradient = yield from _gradient(lowest, x, value, scale, free)
            continue
        t, value, x = found
        if value < lowest.value:
            lowest = replace(lowest, x=x, value=value)
            yield Iterate(x, value)
        gradient = yield from _gradient(lowest, x, value, scale, free)
        change = conjugate.rows @ gradient - slopes
        if slopes @ change < 0:
            conjugate.update(-t * slopes, change, slopes)


def _gradient(
    task: Task, x: FloatArray, value: float, scale: FloatArray, free: IndexArray
) -> Steps[FloatArray]:
    """The gradient by forward differences. It is zero where a bound blocks it."""
    base = BasePoint(task.box, x, value, scale=scale, keep_positive=False)
    gradient = yield from FiniteDifferences(base, _STEP, 0.0).partials(free)
    if (bounds := task.box.bounds) is not None:
        gradient[bounds.blocks(x[free], -gradient, free)] = 0.0
    return gradient
