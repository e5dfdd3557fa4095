"""The figures for `cspsa.minimize` on public sets. Parts named ``peers_…`` are the slow ones."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cspsa.bench.claims import optimize as synthetic_claims
from cspsa.bench.claims.table import print_table, run_parts
from cspsa.bench.peers import optimize as peers
from cspsa.bench.report.profiles import MARKS
from cspsa.bench.suites.contract import TAU
from cspsa.bench.suites.optimize import is_wrong
from cspsa.bench.suites.optimize_sets import SETS, SHOT_BUDGETS
from cspsa.core.result import Status
from cspsa.problems import optimization
from cspsa.problems.optimization import HAARALA, MORE_WILD, OptimizationProblem

Row = list[object]

OURS = "auto"
_FIRST_SEED = 1000  # the defaults were chosen on lower ones
_SEEDS, _SHOT_SEEDS = 3, 20
_UNIT_SEEDS = math.ceil(1_000 / len(MORE_WILD))
_NOISY_SETS = ("more-wild-additive", "more-wild-relative")
_SECONDS = 10.0  # of processor time, for one run of a peer on a set
_GAP = 1e-3  # at which a non-smooth problem counts as solved
_NAMED = 8  # problems with a false success. More would not fit in a row of a table.
_DETERMINISTIC = ("L-BFGS-B", "NEWUOA", "Py-BOBYQA")
_STOPPED = f"Stopped at {_SECONDS:g} s"


class Outcome(NamedTuple):
    """One run. ``solved_at`` is the evaluation that met `TAU`, and ``gap`` the answer's excess."""

    name: str
    n: int
    solved_at: float
    gap: float
    success: bool
    wrong: bool
    capped: bool


def _seeds(count: int) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + count)


def _installed(names: Iterable[str] = peers.UNTUNED) -> list[str]:
    return [name for name in names if peers.missing(name) is None]


def _run(
    method: str,
    problem: OptimizationProblem,
    budget: int,
    seed: int,
    seconds: float = math.inf,
    target: float = -math.inf,
) -> peers.Run:
    """Only a peer is held to ``seconds``, or stopped at ``target``."""
    seed += 2**31  # so that a method never repeats the problem's random numbers
    if method in peers.UNTUNED:
        return peers.UNTUNED[method](problem, budget, target, seconds=seconds, seed=seed)
    return peers.ours(problem, budget, method=method, rng=seed)


def _outcome(
    method: str, name: str, problem: OptimizationProblem, budget: int, seed: int
) -> Outcome:
    target = problem.target(TAU)
    # Py-BOBYQA's noise mode restarts until its budget is spent, at milliseconds an evaluation.
    early = method == "Py-BOBYQA" and problem.noisy
    run = _run(method, problem, budget, seed, _SECONDS, target if early else -math.inf)
    return Outcome(
        name=name,
        n=problem.x0.size,
        solved_at=run.history.evaluations_to(target),
        gap=problem.excess(run.x),
        success=run.status is Status.CONVERGED,
        wrong=is_wrong(problem, run),
        capped=run.message == peers.OUT_OF_TIME,
    )


def _outcomes(method: str, collection: str, seeds: int = _SEEDS) -> list[Outcome]:
    """Where neither the method nor the set draws anything, one seed stands for all."""
    members = SETS[collection]
    if method in _DETERMINISTIC and collection in ("more-wild", "cartis-roberts", "haarala"):
        seeds = 1
    return [
        _outcome(method, name, members.build(name, seed=seed), members.budget(n), seed)
        for seed in _seeds(seeds)
        for name, n in members.sizes.items()
    ]


_VERDICTS = ["Runs", "Successes", "False", _STOPPED, "False on"]


def _verdicts(runs: Sequence[Outcome]) -> Row:
    wrong = [run.name for run in runs if run.wrong]
    names = list(dict.fromkeys(wrong))
    which = ", ".join(names) if len(names) <= _NAMED else f"{len(names)} problems"
    successes, capped = sum(run.success for run in runs), sum(run.capped for run in runs)
    return [len(runs), successes, len(wrong), capped, which or "-"]


def _share(runs: Iterable[Outcome], gradients: float) -> float:
    return float(np.mean([run.solved_at <= gradients * (run.n + 1) for run in runs]))


def _median_cost(runs: Sequence[Outcome], budget: int) -> str:
    median = np.median([run.solved_at for run in runs])
    return f"{median:,.0f}" if median <= budget else f"over {budget:,}"


def _profiles(methods: Sequence[str], collections: Sequence[str], seeds: int = _SEEDS) -> None:
    def row(method: str, collection: str) -> Row:
        runs = _outcomes(method, collection, seeds)
        shares = [f"{_share(runs, mark):.0%}" for mark in MARKS]
        return [collection, method, *shares, *_verdicts(runs)]

    header = ["Set", "Method", *(f"{mark}(n + 1)" for mark in MARKS), *_VERDICTS]
    rows = (row(method, collection) for method in methods for collection in collections)
    print_table(f"Solved to τ = {TAU:g}", header, rows)


def _units(methods: Sequence[str], seeds: int) -> None:
    """A zero in the start says nothing of its variable's unit, so the shares leave those out."""
    without_zeros = {name for name in MORE_WILD if optimization.more_wild(name).x0.all()}

    def row(method: str) -> Row:
        changed = _outcomes(method, "more-wild-units", seeds)
        shares = (
            _share((run for run in runs if run.name in without_zeros), MARKS[-1])
            for runs in (changed, _outcomes(method, "more-wild"))
        )
        return [method, *(f"{share:.0%}" for share in shares), *_verdicts(changed)]

    title = (
        f"Moré–Wild in random units. Shares are of the {len(without_zeros)} starts with no zeros"
    )
    header = ["Method", "Solved", "In the original units", *_VERDICTS]
    print_table(title, header, map(row, methods))


def _low_rank(methods: Sequence[str], collection: str, seeds: int = _SEEDS) -> None:
    budget = SETS[collection].max_evals
    assert budget is not None

    def row(method: str) -> Row:
        runs = _outcomes(method, collection, seeds)
        solved = np.mean([run.solved_at <= budget for run in runs])
        return [method, _median_cost(runs, budget), f"{solved:.0%}", *_verdicts(runs)]

    title = f"Moré–Wild, {collection} in n = 1,000: to τ = {TAU:g}, within {budget:,} evaluations"
    print_table(title, ["Method", "Median evaluations", "Solved", *_VERDICTS], map(row, methods))


def _full_rank(methods: Sequence[str], budget: int = 30_000) -> None:
    makers: dict[str, Any] = {
        "quadratic, n = 100": partial(optimization.distance, 100, 100),
        "quadratic, n = 1,000": partial(optimization.distance, 1_000, 1_000),
        "Rosenbrock, n = 50": optimization.rosenbrock,
    }

    def rows() -> Iterator[Row]:
        for name, make in makers.items():
            for method in methods:
                runs = [_outcome(method, name, make(seed=s), budget, s) for s in _seeds(_SEEDS)]
                yield [name, method, _median_cost(runs, budget), *_verdicts(runs)]

    header = ["Problem", "Method", "Median evaluations", *_VERDICTS]
    print_table(f"Full rank: to τ = {TAU:g}", header, rows())


def _shots(methods: Sequence[str]) -> None:
    def row(method: str) -> Row:
        ratios, successes, wrong = [], 0, 0
        for budget in SHOT_BUDGETS:
            for seed in _seeds(_SHOT_SEEDS):
                problem = optimization.shot_noise(seed=seed)
                run = _run(method, problem, budget, seed)
                ratios.append(-problem.true_value(run.x))
                successes += run.status is Status.CONVERGED
                wrong += is_wrong(problem, run)
        by_budget = np.reshape(ratios, (len(SHOT_BUDGETS), -1))
        errors = by_budget.std(axis=1, ddof=1) / math.sqrt(_SHOT_SEEDS)
        means = (f"{a:.3f} ± {b:.3f}" for a, b in zip(by_budget.mean(axis=1), errors, strict=True))
        return [method, *means, len(ratios), successes, wrong]

    title = f"Shot noise: the answer's true ratio, as a mean of {_SHOT_SEEDS} seeds ± its error"
    header = ["Method", *(f"{budget:,} evaluations" for budget in SHOT_BUDGETS), *_VERDICTS[:3]]
    print_table(title, header, map(row, methods))


def _nonsmooth(methods: Sequence[str]) -> None:
    def row(method: str) -> Row:
        runs = _outcomes(method, "haarala")
        gaps = [np.median([run.gap for run in runs if run.name == name]) for name in HAARALA]
        solved = sum(gap <= _GAP for gap in gaps)
        return [method, *(f"{gap:.1e}" for gap in gaps), solved, *_verdicts(runs)]

    title = f"Haarala's ten, n = 50: median gaps after {SETS['haarala'].max_evals:,} evaluations"
    print_table(title, ["Method", *HAARALA, f"Within {_GAP:g}", *_VERDICTS], map(row, methods))


def smooth() -> None:
    _profiles([OURS], ["more-wild"])


def noisy() -> None:
    _profiles([OURS], _NOISY_SETS)


def large() -> None:
    _profiles([OURS], ["cartis-roberts"])


def units() -> None:
    _units([OURS], _UNIT_SEEDS)


def rotated() -> None:
    _low_rank([OURS], "rotated")


def embedded() -> None:
    _low_rank([OURS], "embedded")


def full_rank() -> None:
    _full_rank([OURS])


def shots() -> None:
    _shots([OURS, "spsa"])


def nonsmooth() -> None:
    _nonsmooth([OURS])


def synthetic() -> None:
    """The default's rows of `cspsa.bench.claims.optimize`, on that module's own seeds."""
    synthetic_claims.distance()
    synthetic_claims.equation_15()
    synthetic_claims.moving_support()
    synthetic_claims.dense()


def peers_smooth() -> None:
    _profiles(_installed(), ["more-wild"])


def peers_noisy() -> None:
    """Py-BOBYQA is stopped once it meets τ, so its successes are those that it claimed before."""
    _profiles(_installed(), _NOISY_SETS)


def peers_large() -> None:
    """Py-BOBYQA would spend every run's seconds on a small part of its budget."""
    _profiles(_installed(["L-BFGS-B", "NEWUOA", "CMA-ES"]), ["cartis-roberts"], seeds=1)


def peers_units() -> None:
    _units(_installed(["L-BFGS-B", "NEWUOA", "CMA-ES"]), _SEEDS)


def peers_rotated() -> None:
    """NEWUOA and Py-BOBYQA need 2,001 evaluations before their first step, and minutes a run."""
    _low_rank(_installed(["L-BFGS-B", "CMA-ES"]), "rotated", seeds=1)


def peers_full_rank() -> None:
    _full_rank(["L-BFGS-B"])


def peers_shots() -> None:
    _shots(_installed())


def peers_nonsmooth() -> None:
    _nonsmooth(_installed())


if __name__ == "__main__":
    run_parts(
        __doc__,
        *(smooth, noisy, large, units, rotated, embedded, full_rank, shots, nonsmooth, synthetic),
        *(peers_smooth, peers_noisy, peers_large, peers_units, peers_rotated, peers_full_rank),
        *(peers_shots, peers_nonsmooth),
    )
