"""The default optimiser: quasi-Newton steps on a tracked support.

It steps while that gains, then sharpens the gradient, then distrusts its memory, and only then
judges the point.
"""

from dataclasses import dataclass

from cspsa.core.result import Status
from cspsa.optimize.auto.averaging import Averaging, Iterating
from cspsa.optimize.auto.stepper import Stepper
from cspsa.optimize.auto.tracker import Tracker
from cspsa.optimize.contract import Iterate, Outcome, Search, Stopping, Task, optimizers

__all__ = ["Auto"]

_UNSEEN = 100.0  # deviations of rounding: a gain that a line search cannot be sure of
_NEGLIGIBLE = 1e-13  # of the fall so far. At a kink the promised gain is nearer 1e-8 of it

_CONVERGED = Outcome(Status.CONVERGED, "The gradient vanishes, as far as the values can show.")
_STARVED = Outcome(
    Status.MAX_EVALS, "The budget does not allow a search for further variables. Raise max_evals."
)
_STALLED = Outcome(
    Status.STALLED,
    "No step lowers the value, though the gradient does not vanish. The function probably has a "
    'kink or a jump here: try method="nonsmooth-spsa" from this point.',
)


@optimizers.register("auto")
@dataclass(frozen=True, kw_only=True)
class Auto(Stopping):
    """Needs no step size, no sparsity and no noise level.

    Parameters
    ----------
    tol : float
        The run has converged when a Newton step would move no variable by more than this many
        times its scale, or would gain less than the values can show.
    max_iterations : int, optional
    """

    def optimize(self, task: Task) -> Search:
        tracker, stepper = Tracker(task), Stepper(task, self.tol)
        stepper.observe((yield from tracker.at(task.x, task.value)), tracker.meter)
        while True:
            yield from _descend(tracker, stepper)
            if tracker.starved:
                return _STARVED
            if not tracker.noisy:
                progress = task.value - tracker.meter.frame.value
                unseen = max(_UNSEEN * tracker.meter.noise, _NEGLIGIBLE * progress)
                return _CONVERGED if stepper.settled(unseen) else _STALLED
            if (outcome := (yield from Averaging(task, tracker, stepper).run())) is not None:
                return outcome
            stepper.observe((yield from tracker.recalibrated()), tracker.meter)


def _descend(tracker: Tracker, stepper: Stepper) -> Iterating[None]:
    while True:
        point = yield from stepper.step()
        if point is not None:
            yield Iterate(point.x, point.value, tracker.meter.noise)
            stepper.observe((yield from tracker.at(point.x, point.value)), tracker.meter)
        elif (gradient := (yield from tracker.sharpen())) is not None:
            stepper.observe(gradient, tracker.meter)
        elif not stepper.restart():
            return
