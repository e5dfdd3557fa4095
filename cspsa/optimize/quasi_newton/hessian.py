"""Steps from a measured Hessian, for a few variables.

Gradients alone miss two false minima: a saddle, and a valley so narrow that no step down the
gradient gains more than the rounding. Where the Hessian is singular too, random probes decide.

With H = VΛVᵀ, the steps tried are ``−V(|Λ| + μ)⁻¹Vᵀg`` for two small μ, and the eigenvector of
the least eigenvalue if that is negative.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from cspsa.blackbox import Steps, evaluate
from cspsa.core.arrays import FloatArray
from cspsa.optimize.contract import Task
from cspsa.optimize.quasi_newton.line_search import Path, PathPoint, line_search
from cspsa.optimize.quasi_newton.stepper import Stepper
from cspsa.optimize.scales import moved_in_scales
from cspsa.support import SIGNIFICANT

MOST_VARIABLES = 24  # for which a Hessian costs 600 evaluations

_STEP = 1e-4  # scales: rounding and the quartic term are both near 1e-8 of a unit curvature
_ACROSS = 1e-2  # scales: the move along a direction of no or negative curvature
_DAMPINGS = (1e-12, 1e-9)  # of the largest curvature, since its least is mostly error
_SINGULAR = 1e-7  # likewise
_POLLS = 3  # random directions, where the Hessian is singular


def cost(size: int) -> int:
    return size * (size + 1)


def second_order_point(task: Task, stepper: Stepper) -> Steps[PathPoint]:
    """The lowest that is found from where ``stepper`` has its gradient."""
    differences, index = stepper.differences, stepper.gradient.support
    base, noise = differences.base, differences.noise
    slopes, inward = stepper.gradient.values * base.scale[index], np.zeros(index.size)
    if (bounds := task.box.bounds) is not None:
        near = _STEP * base.scale
        inward = (1.0 * (base.x - bounds.lower <= near) - (bounds.upper - base.x <= near))[index]
    inside = np.eye(index.size)[inward == 0]
    found = [origin := PathPoint(0.0, base.value, base.x)]
    moved = partial(moved_in_scales, task, index, base.scale, base.x)

    def search(direction: FloatArray, slope: float, t: float, shortest: float) -> Steps[None]:
        path = Path(origin, partial(moved, direction), slope, noise)
        found.append((yield from line_search(path, t, shortest, 1)) or origin)

    if (matrix := (yield from _hessian(moved, inside, base.value))) is None:
        return origin
    curvatures, vectors = np.linalg.eigh(matrix, UPLO="U")
    axes, largest = vectors.T @ inside, float(np.abs(curvatures).max(initial=0.0))
    along = axes @ slopes
    if largest and curvatures[0] < 0:  # downhill, with the mean slope over the first move
        downhill = axes[0] * (-1 if along[0] > 0 else 1)
        yield from search(downhill, _ACROSS * float(curvatures[0]) / 2, _ACROSS, _STEP)
    for damping in _DAMPINGS if largest else ():
        step = -along / (np.abs(curvatures) + damping * largest)
        length = float(np.abs(step @ axes).max()) or 1.0
        yield from search(step @ axes, float(along @ step), min(1.0, 1 / length), _STEP / length)

    # A variable that merely rests on a bound may leave it together with others.
    flat = axes[np.abs(curvatures) <= _SINGULAR * largest]
    resting = inward * (np.abs(slopes) <= SIGNIFICANT * differences.error)
    for _ in range(_POLLS if len(flat) or resting.any() else 0):
        mixed = task.rng.standard_normal(len(flat)) @ flat
        leaving = resting * task.rng.uniform(size=index.size)
        for move, t in itertools.product((leaving + mixed, leaving - mixed), (_ACROSS, _STEP)):
            value = float((yield from evaluate(x := moved(move, t)))[0])
            found.append(PathPoint(t, value, x) if value < base.value - noise else origin)
    return min(found, key=lambda point: point.value)


def _hessian(
    moved: Callable[[FloatArray, float], FloatArray], rows: FloatArray, value: float
) -> Steps[FloatArray | None]:
    """Its upper triangle along ``rows``, or None if the function fails."""
    if not (pairs := list(itertools.combinations_with_replacement(range(len(rows)), 2))):
        return np.zeros((0, 0))
    moves = [np.maximum(rows[i], rows[j]) for i, j in pairs]
    values = yield from evaluate(*(moved(move, t) for move in moves for t in (_STEP, -_STEP)))
    if np.isnan(values).any():
        return None
    # Along eᵢ + eⱼ the second derivative is Hᵢᵢ + 2Hᵢⱼ + Hⱼⱼ. The diagonal is taken along eᵢ.
    along_pairs = np.zeros((len(rows), len(rows)))
    along_pairs[tuple(np.transpose(pairs))] = (values - value).reshape(-1, 2).sum(axis=1) / _STEP**2
    own = np.diag(along_pairs)
    return np.asarray((along_pairs - own - own[:, np.newaxis]) / 2 + np.diag(1.5 * own))
