"""Optimisers and their peers, each on the same budgets of evaluations."""

import importlib.util
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from cspsa.bench.peers import optimize as peers
from cspsa.bench.suites.contract import (
    Cell,
    Counted,
    Method,
    Problem,
    Score,
    Selection,
    Suite,
    Trial,
)
from cspsa.core.result import Status
from cspsa.optimize import MinimizeResult, minimize, optimizers
from cspsa.problems import optimization
from cspsa.problems.optimization import OptimizationProblem


class _Peer(NamedTuple):
    package: str
    run: Callable[..., peers.Run]
    settings: list[dict[str, float]]
    stops_itself: bool = False


def _lbfgsb(problem: OptimizationProblem, max_evals: int, *, seed: int) -> peers.Run:
    return peers.lbfgsb(problem, max_evals)


_GAINS = [{"a": a, "c": c} for a, c in itertools.product((1e-4, 1e-3, 0.01, 0.1, 1), (0.01, 1))]
_PEERS = {
    "L-BFGS-B": _Peer("scipy", _lbfgsb, [{}], stops_itself=True),
    "CMA-ES": _Peer("cma", peers.cma_es, [{"sigma": sigma} for sigma in (0.01, 0.1, 1)]),
    "noisyopt SPSA": _Peer("noisyopt", peers.noisyopt_spsa, _GAINS),
    "ZORO": _Peer("cspsa", peers.zoro, [{"step": step} for step in (0.005, 0.05, 0.5)]),
}
_NEED_EXACT_VALUES = ("L-BFGS-B", "ZORO")
_NOISY = ("noisy-sparse", "noisy-distance")


def _methods(selection: Selection, problem: str, n: int) -> Iterator[Method]:
    yield from (Method((name,)) for name in selection.chosen("optimizers", optimizers))
    for name in selection.chosen_peers(_PEERS):
        package = _PEERS[name].package
        skip = None
        if importlib.util.find_spec(package) is None:
            skip = f"{package} is not installed: it is in the peers extra"
        elif name in _NEED_EXACT_VALUES and problem in _NOISY:
            skip = "Its differences are set up for exact values, and this problem is noisy."
        yield Method((name,), skip=skip)


def _prepare(cell: Cell, build: Callable[[], OptimizationProblem]) -> Trial:
    problem, (name,) = build(), cell.method
    fun = Counted(problem.fun)
    if name in optimizers:

        def score(result: MinimizeResult) -> Score:
            return Score(result.status, result.message, problem.share_left(result.x), fun.calls)

        keywords: dict[str, Any] = {"max_evals": cell.budget, "rng": cell.method_seed}
        return Trial(partial(minimize, fun, problem.x0, method=name, **keywords), score)

    run = partial(_PEERS[name].run, max_evals=cell.budget, seed=cell.method_seed)
    # A fresh instance for each try, so that the timed run meets the same noise as every other.
    best = peers.best_setting(
        _PEERS[name].settings, lambda setting: problem.share_left(run(build(), **setting).x)
    )

    def score_peer(result: peers.Run) -> Score:
        early = _PEERS[name].stops_itself and fun.calls != cell.budget
        status = Status.STOPPED if early else Status.MAX_EVALS
        return Score(status, "", problem.share_left(result.x), fun.calls, best)

    return Trial(partial(run, replace(problem, fun=fun), **best), score_peer)


SUITE = Suite(
    name="optimize",
    summary="optimisers on one budget of evaluations",
    error="share of the starting excess that is left",
    unit="evaluations",
    problems={
        "distance": Problem(optimization.distance, 500, 10),
        "noisy-sparse": Problem(optimization.noisy_sparse, 500, 10),
        "absolute-sum": Problem(optimization.absolute_sum, 100),
        "equation-15": Problem(optimization.equation_15, 2_000, 3, default=False),
        "moving-support": Problem(optimization.moving_support, 2_000, 20, default=False),
        "noisy-distance": Problem(optimization.noisy_distance, 1_000, 10, default=False),
        "rosenbrock": Problem(optimization.rosenbrock, 50, default=False),
    },
    options={"optimizers": optimizers, "peers": _PEERS},
    registries=lambda parts: (optimizers,),
    methods=_methods,
    prepare=_prepare,
    warm_up=Cell(suite="optimize", problem="distance", n=60, s=3, method=("descent",), budget=200),
    budgets=(100, 300, 1_000),
)
