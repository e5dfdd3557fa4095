"""The public sets for minimisers, with the budgets on which the suite and the claims run them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from cspsa.bench.suites.fit import GRADIENTS
from cspsa.problems import optimization
from cspsa.problems.fitting.public import missing_sets
from cspsa.problems.optimization import CARTIS_ROBERTS, HAARALA, MORE_WILD, OptimizationProblem

SHOT_BUDGETS = (200, 1_000, 4_000)
_ROTATED = dict.fromkeys(MORE_WILD, 1_000)


class ProblemSet(NamedTuple):
    """``build(name, seed=)`` makes a problem, and ``missing()`` says why none can be made.

    Without ``max_evals``, the budget is `GRADIENTS` times n + 1.
    """

    sizes: dict[str, int]
    build: Callable[..., OptimizationProblem]
    max_evals: int | None = None
    missing: Callable[[], str | None] = missing_sets

    def budget(self, n: int) -> int:
        return self.max_evals or GRADIENTS * (n + 1)


def _in_units(name: str, *, seed: int) -> OptimizationProblem:
    # The seed alone would give every problem of one size the same units.
    draw = seed * len(MORE_WILD) + list(MORE_WILD).index(name)
    return optimization.in_units(optimization.more_wild(name), seed=draw)


SETS = {
    "more-wild": ProblemSet(MORE_WILD, optimization.more_wild),
    "more-wild-additive": ProblemSet(MORE_WILD, partial(optimization.more_wild, noise="additive")),
    "more-wild-relative": ProblemSet(MORE_WILD, partial(optimization.more_wild, noise="relative")),
    "more-wild-units": ProblemSet(MORE_WILD, _in_units),
    "cartis-roberts": ProblemSet(
        CARTIS_ROBERTS, lambda name, seed: optimization.cartis_roberts(name)
    ),
    "rotated": ProblemSet(_ROTATED, optimization.rotated, 5_000),
    "embedded": ProblemSet(_ROTATED, partial(optimization.rotated, coordinates=True), 5_000),
    "haarala": ProblemSet(
        HAARALA, lambda name, seed: optimization.haarala(name), 20_000, lambda: None
    ),
}
