"""The convergence test that every method's claim must pass.

A minimum is a claim about the function, so the test knows nothing of the method's model. It tries
to find a lower point, and the claim stands if it cannot:

1. A repeated value shows whether there is noise, under which nothing can be confirmed.
2. Each variable that has moved is probed alone, at whatever length its effect shows. That corrects
   a scale that is wrong by any number of decades.
3. A fresh quasi-Newton descent runs in those scales, and looks for slopes in other variables.
4. A measured Hessian looks for a saddle or a narrow valley, if it costs a third of the run or less.
5. At a kink, gradients from all around must enclose zero.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cspsa.blackbox import Steps, evaluate
from cspsa.core.arrays import FloatArray
from cspsa.core.result import Status
from cspsa.optimize.chart import scaled
from cspsa.optimize.contract import Iterating, Outcome, Task
from cspsa.optimize.convergence import curvature
from cspsa.optimize.convergence.lengths import natural_scales
from cspsa.optimize.convergence.material import Material, least_gain
from cspsa.optimize.convergence.sampling import encloses_zero
from cspsa.optimize.quasi_newton.stepper import Stepper
from cspsa.optimize.quasi_newton.tracker import Gradient, SupportTracker
from cspsa.support import FEW

_STEPS = 6  # enough to find the floor of a valley, and to follow it
_HANDFUL = 5  # variables, whose Hessian is worth its cost even after a short run
_SURVEY, _ALWAYS = 3, 200  # evaluations for each variable, and in all that are always worth it

_NOISY = Outcome(
    Status.NOISE_FLOOR,
    "The method has ended, but the function's noise hides whether this is a minimum.",
)
_KINKED = Outcome(
    Status.STALLED,
    "No step lowers the value, but the function has a kink or a jump here, at which a minimum "
    "could not be confirmed.",
)
_UNAFFORDABLE = Outcome(
    Status.MAX_EVALS, "The method has ended, but max_evals is too small to confirm a minimum."
)


class Finding(NamedTuple):
    """If ``lower``, go on from ``x`` in ``scale``. Otherwise ``doubt`` is None for a minimum."""

    x: FloatArray
    value: float
    scale: FloatArray
    lower: bool = False
    doubt: Outcome | None = None


def examine(start: Task, claim: Task, scale: FloatArray, tol: float) -> Iterating[Finding]:
    """Test ``claim.x``, which a method with this ``tol`` has reached from ``start.x``."""
    least, box = least_gain(start, claim, tol), claim.box
    if abs((yield from evaluate(claim.x))[0] - claim.value) > least:
        return Finding(claim.x, claim.value, scale, doubt=_NOISY)
    free = np.ones(box.n, bool) if box.bounds is None else box.bounds.lower < box.bounds.upper
    moved = np.flatnonzero(free & ((claim.x != start.x) | (box.n <= FEW)))
    # SPSA moves every variable. Probing each may then cost more than the run, and a search is used.
    if _SURVEY * moved.size > min(max(box.nfev, _ALWAYS), box.remaining / 2):
        moved = moved[:0]
    if claim.prox is None:
        scale = yield from natural_scales(start, claim, moved, scale, tol)
    chart, material = scaled(claim, scale), Material(start, claim, scale, tol)

    def refutes(z: FloatArray, value: float) -> bool:
        return material(chart.point(z), value)

    tracker = SupportTracker(chart.task, moved, start.value)
    z, value = yield from chart.lift(_descend(chart.task, tracker, tol, refutes, material.slight))
    doubt = _UNAFFORDABLE if tracker.out_of_budget else None
    if tracker.kinked and claim.prox is None and not (doubt or refutes(z, value)):
        sampling = encloses_zero(replace(chart.task, x=z, value=value), tracker.support, tol)
        z, value, enclosed = yield from chart.lift(sampling)
        doubt = None if enclosed else _KINKED
    return Finding(chart.point(z), value, scale, refutes(z, value), doubt)


def _descend(
    task: Task,
    tracker: SupportTracker,
    tol: float,
    refutes: Callable[[FloatArray, float], bool],
    slight: float,
) -> Steps[tuple[FloatArray, float]]:
    """The lowest point of a few quasi-Newton steps, or the first that ``refutes`` the claim."""
    stepper, x, value = Stepper(task, tol), task.x, task.value
    gradient: Gradient | None = yield from tracker.at(x, value, central=True)
    for _ in range(_STEPS + min(tracker.support.size, FEW)):
        if gradient is None:
            break
        stepper.observe(gradient, tracker.differences)
        point = yield from stepper.step()
        if point is not None and refutes(point.x, point.value):
            return point.x, point.value
        if point is not None and (value - point.value > slight or task.penalised):
            x, value = point.x, point.value
            gradient = yield from tracker.at(x, value)
        elif tracker.differences.order == 1 and not tracker.differences.flat:
            gradient = yield from tracker.sharpen()
        else:
            gradient = yield from tracker.overlooked()
    cost, smooth = curvature.cost(tracker.support.size), not (tracker.kinked or tracker.noisy)
    worth = np.clip(task.box.nfev / 3, curvature.cost(_HANDFUL), curvature.cost(FEW))
    if smooth and task.prox is None and cost <= worth:
        point = yield from curvature.second_order_point(task, stepper.gradient, stepper.differences)
        if point.value < value:
            return point.x, point.value
    return x, value
