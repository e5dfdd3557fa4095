"""A second opinion for optimisers whose test of convergence is relative to their start.

After a steep start, or beside one stiff variable, such a test passes far from a minimum.
"""

import numpy as np

from cspsa.blackbox import Steps
from cspsa.differences.base_point import BasePoint
from cspsa.optimize.auto.stepper import Stepper
from cspsa.optimize.auto.tracker import SupportTracker
from cspsa.optimize.contract import Task

_STEPS = 6  # enough to find the floor of a valley, and to follow it
_SLACK = 100.0  # a first-order method's last step understates its distance by the conditioning
_LEAST_ALLOWED = 1e-3


def is_stationary(task: Task, tol: float) -> Steps[bool]:
    """Whether a few quasi-Newton steps from ``task.x`` fail to get far from it."""
    base = BasePoint(task.box, task.x, task.value)
    travelled = np.abs(base.unscaled(task.x - task.box.x)).max()
    allowed = max(_SLACK * tol, _LEAST_ALLOWED) * min(1.0, travelled)
    tracker, stepper = SupportTracker(task), Stepper(task, tol)
    x, value = task.x, task.value
    for _ in range(_STEPS):
        stepper.observe((yield from tracker.at(x, value)), tracker.differences)
        point = yield from stepper.step()
        if point is None and (gradient := (yield from tracker.sharpen())) is not None:
            stepper.observe(gradient, tracker.differences)
            point = yield from stepper.step()
        if point is None:
            break
        x, value = point.x, point.value
        if np.abs(base.unscaled(x - task.x)).max() > allowed:
            return False
    return not tracker.out_of_budget
