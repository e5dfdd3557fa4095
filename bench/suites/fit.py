"""Nonlinear least squares from values alone: `cspsa.fit` and its peers, on one budget."""

from collections.abc import Callable, Iterator
from functools import partial

from cspsa.bench.peers import fitting as peers
from cspsa.bench.suites.contract import (
    PEERS,
    SOLVED_AT,
    TAU,
    WRONG,
    Cell,
    Method,
    Problem,
    Score,
    Selection,
    Suite,
    Trial,
)
from cspsa.problems import fitting
from cspsa.problems.fitting import FitProblem
from cspsa.problems.fitting.public import COLLECTIONS, missing_sets
from cspsa.problems.simulators import VECTOR
from cspsa.problems.simulators.simulator import missing

GRADIENTS = 100
"""The budget on the public sets, in units of n + 1 evaluations."""

# A calibration is meant to take a few dozen runs. This leaves room for one step by differences on
# the three smaller simulators.
_SIMULATOR_BUDGET = 400


def _methods(selection: Selection, problem: str, n: int) -> Iterator[Method]:
    absent = None
    if problem in VECTOR:
        absent = missing(VECTOR[problem].package)
    elif problem in _PUBLIC:
        absent = missing_sets()
    # The growing start runs only on request: its linear algebra outlasts the default time limit.
    suited = peers.PEERS if selection.names.get(PEERS) else peers.NARROW_PEERS
    for name in (peers.OURS, *selection.chosen_peers(suited)):
        yield Method((name,), skip=absent or peers.missing(name))


def _prepare(cell: Cell, build: Callable[[], FitProblem]) -> Trial:
    problem, (name,) = build(), cell.method
    target = problem.target(TAU)  # which also loads a simulator's model, before the clock starts
    assert cell.budget is not None

    def score(run: peers.Run) -> Score:
        x, status, message = run.answer
        details = {
            SOLVED_AT: run.evaluations_to(target),
            "distance_ratio": problem.distance_ratio(x),
            "left_out_error": problem.left_out_error(x),
        }
        found = Score(status, message, problem.share_left(x), run.nfev, details)
        if status.success and not fitting.is_settled(problem, x):
            complaint = "It claimed success away from a stationary point and the noise level."
            return found._replace(status=WRONG, message=complaint)
        return found

    return Trial(partial(peers.run, name, problem, cell.budget, seed=cell.method_seed), score)


def _of_own_size(build: Callable[..., FitProblem], name: str, n: int, *, seed: int) -> FitProblem:
    return build(name, seed=seed)


_PUBLIC = {
    f"{collection}/{name}": Problem(
        partial(_of_own_size, build, name),
        n,
        default=False,
        budgets=(GRADIENTS * (n + 1),),
        sized=False,
        collection=collection,
    )
    for collection, (sizes, build) in COLLECTIONS.items()
    for name, n in sizes.items()
}

SUITE = Suite(
    name="fit",
    summary="nonlinear least squares from values alone",
    error="share of the starting excess that is left",
    unit="evaluations",
    problems={
        "peaks": Problem(fitting.peaks, 9),
        "bratu": Problem(fitting.bratu, 64),
        **{
            name: Problem(
                partial(_of_own_size, fitting.calibration, name),
                entry.n,
                default=name == "species",
                budgets=(_SIMULATOR_BUDGET,),
                sized=False,
            )
            for name, entry in VECTOR.items()
        },
        **_PUBLIC,
    },
    options={"peers": peers.PEERS},
    registries=lambda parts: (None,),
    methods=_methods,
    prepare=_prepare,
    warm_up=Cell(suite="fit", problem="peaks", n=3, method=(peers.OURS,), budget=100),
    budgets=(1_000,),
    compiled=lambda parts: parts[0] in (peers.OURS, "minimize"),
    enough=TAU,
    columns={SOLVED_AT: "solved", "distance_ratio": "moved", "left_out_error": "left out"},
)
