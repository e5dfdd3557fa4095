"""The homotopy: follow the lasso's piecewise linear solution from lam = ‖Aᵀy‖∞ down to the answer.

The textbook method takes one product with Aᵀ for each breakpoint. Here the path runs on a working
set, and one product checks a whole stretch of it and nominates the next columns.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cspsa.core import checks
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.sparse import (
    Form,
    Iterate,
    Rounds,
    SolutionPath,
    SparseProblem,
    sparse_solvers,
    to_the_end,
)
from cspsa.solvers.sparse._pivots import SLACK, TIE
from cspsa.solvers.sparse._support import keep_best
from cspsa.solvers.sparse._tracker import Tracker, within

# After this many rounds the working set only grows, so that the rounds must end.
_EVICTING_ROUNDS = 30
_MAX_REPAIRS = 5  # each starts from a cleaner residual

Breakpoint = tuple[float, IndexArray, FloatArray]


@sparse_solvers.register("homotopy")
@dataclass(frozen=True)
class Homotopy:
    """Exact ℓ₁ recovery of real data.

    Parameters
    ----------
    max_steps : int, optional
        Stop after this many linear pieces of the path, and return the breakpoint reached. Unless
        that is the answer, the status is ``max-iterations``.
    path : bool
        Keep the breakpoints, as ``result.path``.

    With either option every piece is checked against all columns, at one product a piece.
    """

    max_steps: int | None = None
    path: bool = False

    forms: ClassVar[frozenset[Form]] = frozenset(Form)
    takes_nonnegative: ClassVar[bool] = True
    screens: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.max_steps is not None:
            checks.integer("max_steps", self.max_steps)
        if not isinstance(self.path, bool | np.bool_):
            raise TypeError(f"path must be True or False, not {self.path!r}")

    @property
    def traces(self) -> bool:
        return self.path or self.max_steps is not None

    def solve(self, problem: SparseProblem) -> Iterate:
        return to_the_end(self.rounds(problem))

    def rounds(self, problem: SparseProblem, largest_support: float = math.inf) -> Rounds:
        tracker = Tracker(problem, largest_support)
        if not self.traces:
            tracker.start_from_guess()
            yield from _race(tracker)
            return _answer(tracker, tracker.pivots)
        breakpoints = yield from _trace(tracker, self.max_steps or tracker.max_pivots)
        if tracker.ended and tracker.end == 0:  # the last pieces may be at rounding level
            yield from _race(tracker)
        path = _as_path(breakpoints, problem.A.shape[1]) if self.path else None
        return _answer(tracker, len(breakpoints) - 1, path)

    def along(self, problems: Sequence[SparseProblem]) -> Iterator[Iterate]:
        """One factorisation is carried down the whole grid."""
        tracker = None
        for problem in problems:
            if self.traces:
                yield self.solve(problem)
                continue
            if tracker is None:
                tracker = Tracker(problem)
                tracker.start_from_guess()
            else:
                tracker.go_on_to(problem)
            for _ in _race(tracker):
                pass
            yield _answer(tracker, tracker.pivots)


def _answer(tracker: Tracker, steps: int, path: SolutionPath | None = None) -> Iterate:
    problem, x = tracker.problem, tracker.problem.zeros()
    support, values = tracker.point(tracker.end)
    x[support] = values
    if problem.form is Form.SPARSITY and (tracker.ended or support.size > problem.target):
        x = keep_best(problem, x)
    return Iterate(x, steps, tracker.failure, SLACK, tracker.dual(tracker.end)[0], path)


def _race(tracker: Tracker) -> Generator[FloatArray, None, None]:
    """Reach the answer in few products. Only the last piece need lie on the true path.

    Where the answer's lam is known, leaps reach it with a third of the work of single breakpoints.
    """
    rounds, repairs, checked, stored = 0, 0, -1, tracker.problem.A.stores_columns
    leaping = tracker.problem.form is Form.LAM and stored
    while not tracker.exhausted:
        if leaping:
            tracker.leap()
        else:
            tracker.follow(tracker.max_pivots if tracker.is_whole else tracker.stretch)
        dual, bound = tracker.dual(tracker.end if tracker.ended else tracker.forecast())
        yield dual
        scores = tracker.scores(dual, bound)
        if tracker.ended and within(scores, bound):
            return
        evict = stored and rounds < _EVICTING_ROUNDS and tracker.pivots > checked
        rounds, checked = rounds + 1, tracker.pivots
        if tracker.admit(scores, bound, evict=evict):
            tracker.retreat(scores.max(), bound)
            if not leaping:
                tracker.settle()
        elif not tracker.ended:
            tracker.cut = scores.max()
        else:  # rounding hid an event within the working set
            if repairs == _MAX_REPAIRS:
                return
            repairs += 1
            tracker.settle()
    tracker.end, tracker.ended = tracker.lam, False


def _trace(tracker: Tracker, max_steps: int) -> Generator[FloatArray, None, list[Breakpoint]]:
    """Follow the true path. A column within bounds at both ends of a piece is so throughout."""
    breakpoints = [(tracker.lam, *tracker.point(tracker.lam))]
    tracker.follow(1)
    while not tracker.exhausted:
        moved = tracker.end < breakpoints[-1][0] * (1 - TIE)
        if not tracker.is_whole and (moved or tracker.ended):
            dual, bound = tracker.dual(tracker.end)
            yield dual
            if tracker.admit(tracker.scores(dual, bound), bound, evict=False):
                tracker.follow(0)
                continue
        if moved or (tracker.ended and tracker.end < breakpoints[-1][0]):
            breakpoints.append((tracker.end, *tracker.point(tracker.end)))
        if tracker.ended or len(breakpoints) > max_steps:
            return breakpoints
        # The event at this end may prove to be rounding. The next one is not yet checked.
        tracker.follow(1, horizon=tracker.end)
    tracker.end, tracker.ended = tracker.lam, False
    return breakpoints


def _as_path(breakpoints: list[Breakpoint], n: int) -> SolutionPath:
    support = np.unique(np.concatenate([active[x != 0] for _, active, x in breakpoints]))
    values = np.zeros((len(breakpoints), support.size))
    for row, (_, active, x) in zip(values, breakpoints, strict=True):
        row[np.searchsorted(support, active[x != 0])] = x[x != 0]
    return SolutionPath(np.array([lam for lam, _, _ in breakpoints]), support, values, n)
