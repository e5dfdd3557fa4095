"""The default optimiser: quasi-Newton steps on a tracked support.

It steps while that gains, then sharpens the gradient, then distrusts its memory, and only then
judges the point.
"""

from collections import deque
from dataclasses import dataclass

from cspsa.core.result import Status
from cspsa.differences.flat import look_afar
from cspsa.optimize.auto.averaging import Averaging, Iterating
from cspsa.optimize.auto.stepper import Stepper
from cspsa.optimize.auto.tracker import SupportTracker
from cspsa.optimize.contract import Iterate, Outcome, Search, Stopping, Task, optimizers

__all__ = ["Auto"]

# Along kinks, steps can gain next to nothing for ever: this share of the value in so many steps.
_CRAWL, _PATIENCE = 1e-7, 20
_NEGLIGIBLE = 1e-13  # of the fall so far. At a kink the promised gain is nearer 1e-8 of it

_CONVERGED = Outcome(Status.CONVERGED, "The gradient vanishes, as far as the values can show.")
_OUT_OF_BUDGET = Outcome(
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
        times its scale (or the distance travelled, if less), or gain less than the values can show.
    max_iterations : int, optional
    """

    @property
    def relative_tol(self) -> None:
        """Its own test is local already."""

    def optimize(self, task: Task) -> Search:
        tracker, stepper = SupportTracker(task), Stepper(task, self.tol)
        stepper.observe((yield from tracker.at(task.x, task.value)), tracker.differences)
        if tracker.differences.flat and task.prox is None:
            return Outcome(*(yield from look_afar(tracker.differences.base, task.rng)))
        while True:
            yield from _descend(task, tracker, stepper)
            if tracker.out_of_budget:
                return _OUT_OF_BUDGET
            if tracker.noisy:
                if (outcome := (yield from Averaging(task, tracker, stepper).run())) is not None:
                    return outcome
                gradient = yield from tracker.recalibrated()
            elif (larger := (yield from tracker.overlooked())) is not None:
                gradient = larger
            else:
                return _OUT_OF_BUDGET if tracker.out_of_budget else _verdict(task, tracker, stepper)
            stepper.observe(gradient, tracker.differences)


def _verdict(task: Task, tracker: SupportTracker, stepper: Stepper) -> Outcome:
    length, gain = stepper.promise()
    within_tol = length <= stepper.shortest and gain <= stepper.least_gain
    progress = task.value - tracker.differences.base.value
    unseen = gain <= max(tracker.unseen, _NEGLIGIBLE * progress)
    return _CONVERGED if within_tol or unseen else _STALLED


def _descend(task: Task, tracker: SupportTracker, stepper: Stepper) -> Iterating[None]:
    recent: deque[float] = deque(maxlen=_PATIENCE)
    while True:
        point = yield from stepper.step()
        if point is not None:
            yield Iterate(point.x, point.value, tracker.differences.noise)
            stepper.observe((yield from tracker.at(point.x, point.value)), tracker.differences)
            recent.append(point.value)
            worthwhile = _CRAWL * min(abs(point.value), task.value - point.value)
            crawling = len(recent) == _PATIENCE and 0 <= recent[0] - point.value < worthwhile
            if crawling and tracker.differences.order == 2 and not task.penalised:
                return
        elif (gradient := (yield from tracker.sharpen())) is not None:
            stepper.observe(gradient, tracker.differences)
        elif not stepper.restart():
            return
