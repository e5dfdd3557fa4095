"""Jacobians, with and without their pattern, beside plain and grouped differences."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import cspsa
from cspsa.bench.peers.jacobian import GROUPED, PEERS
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
from cspsa.bench.suites.gradient import RTOL, checked_score
from cspsa.core.result import Status
from cspsa.problems import jacobians
from cspsa.problems.jacobians import JacobianProblem
from cspsa.problems.simulators import VECTOR
from cspsa.problems.simulators.simulator import missing

SIMULATOR_RTOL = 0.05
"""What a ranking or a fit needs. Single precision puts `RTOL` out of reach on some simulators."""

_AUTO, _TOLD = "auto", "told-pattern"


def _methods(selection: Selection, problem: str, n: int) -> Iterator[Method]:
    simulator = VECTOR.get(problem)
    for name in (*selection.chosen("methods", (_AUTO, _TOLD)), *selection.chosen_peers(PEERS)):
        if simulator is None:
            yield Method((name,))
        elif name not in (_TOLD, GROUPED):  # a simulator has no pattern to tell
            yield Method((name,), skip=missing(simulator.package))


def _stencil(n: int, *, seed: int) -> JacobianProblem:
    return jacobians.stencil(jacobians.side_of(n), seed=seed)


def _simulator(name: str, n: int, *, seed: int) -> JacobianProblem:
    """There is one instance. The seed varies only the method."""
    return jacobians.simulator(name)


def _prepare(cell: Cell, build: Callable[[], JacobianProblem]) -> Trial:
    problem, (name,) = build(), cell.method
    problem.fun(problem.x)  # loads a simulator's model, which is not to be timed
    fun = Counted(problem.fun)

    def score_peer(jacobian: Any) -> Score:
        details = {"frobenius_error": problem.frobenius_error(jacobian)}
        return Score(Status.COMPLETED, "", problem.error(jacobian), fun.calls, details)

    if name in PEERS:
        return Trial(partial(PEERS[name], replace(problem, fun=fun)), score_peer)

    rtol, pattern = SIMULATOR_RTOL if cell.problem in VECTOR else RTOL, problem.pattern

    def run() -> Any:
        return cspsa.estimate_jacobian(
            fun,
            problem.x,
            rtol=rtol,
            pattern=pattern if name == _TOLD else None,
            sparse=pattern is not None,
            rng=cell.method_seed,
        )

    def score(result: Any) -> Score:
        measured = score_peer(result.jacobian)
        details = {**measured.details, "estimated_error": result.error}
        return checked_score(result, measured.error, fun.calls, details, rtol)

    return Trial(run, score)


SUITE = Suite(
    name="jacobian",
    summary="Jacobians of functions with many outputs",
    error="relative error of the worst row",
    unit="evaluations",
    problems={
        "stencil": Problem(_stencil, 900),
        **{
            name: Problem(
                partial(_simulator, name),
                entry.n,
                default=name == "species",
                sized=False,
                enough=SIMULATOR_RTOL,
            )
            for name, entry in VECTOR.items()
        },
    },
    options={"methods": (_AUTO, _TOLD), "peers": PEERS},
    registries=lambda parts: (None,),
    methods=_methods,
    prepare=_prepare,
    warm_up=Cell(suite="jacobian", problem="stencil", n=144, method=(_AUTO,)),
    compiled=lambda parts: parts[0] not in PEERS,
    enough=RTOL,
)
