"""The default optimiser's loop: step while that gains, then sharpen the gradient, then judge."""

from cspsa.core.result import Status
from cspsa.optimize.auto.averaging import Averaging
from cspsa.optimize.auto.stepper import Stepper
from cspsa.optimize.auto.tracker import Tracker
from cspsa.optimize.contract import Iterate, Outcome, Search, Task

_UNSEEN = 100.0  # deviations of rounding: a gain that a line search cannot be sure of

CONVERGED = Outcome(Status.CONVERGED, "The gradient vanishes, as far as the values can show.")
STALLED = Outcome(
    Status.STALLED,
    "No step lowers the value, though the gradient does not vanish. The function probably has a "
    'kink or a jump here: try method="nonsmooth-spsa" from this point.',
)


class Descent:
    def __init__(self, task: Task, tol: float) -> None:
        self._task = task
        self._tol = tol
        self._tracker = Tracker(task)
        self._stepper = Stepper(task, tol)

    def run(self) -> Search:
        task, tracker, stepper = self._task, self._tracker, self._stepper
        stepper.observe((yield from tracker.at(task.x, task.value)), tracker.meter)
        while True:
            point = yield from stepper.step()
            if point is not None:
                yield Iterate(point.x, point.value, tracker.meter.noise)
                stepper.observe((yield from tracker.at(point.x, point.value)), tracker.meter)
            elif (gradient := (yield from tracker.sharpen())) is not None:
                stepper.observe(gradient, tracker.meter)
            elif not stepper.restart():
                break
        if tracker.noisy:
            return (yield from Averaging(task, tracker, stepper, self._tol).run())
        return CONVERGED if stepper.settled(_UNSEEN) else STALLED
