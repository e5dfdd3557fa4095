"""The measurements of docs/benchmarks/optimize.md."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import cspsa
from cspsa.bench.claims.table import print_table, run_parts
from cspsa.bench.peers import optimize as peers
from cspsa.problems import optimization, ujiindoorloc
from cspsa.problems.longitude import PAPER_METHODS, Error, Longitude
from cspsa.problems.optimization import OptimizationProblem

SEEDS = range(100, 110)
NOISY_SEEDS = range(1000, 1010)
SCHEMES = ("descent", "nesterov", "adaptive")
EQUATION_15_EXCESS = 1e-4

Maker = Callable[..., OptimizationProblem]
Runner = Callable[..., peers.Run]
Row = Sequence[object]

_COUNTS = ["method", "median evaluations", "most", "runs that got there"]
_NOISY = (optimization.noisy_inert, optimization.noisy_curved)
_NOISY_BUDGET = 2_000
_ZORO_STEPS = (0.3, 0.4, 0.5, 0.6, 0.7)  # ½ cancels the largest entries exactly


def _method(name: str, **options: Any) -> Runner:
    def run(problem: OptimizationProblem, *limits: Any, seed: int) -> peers.Run:
        return peers.ours(problem, *limits, method=name, options=options, rng=seed)

    return run


def _zoro(step: float) -> Runner:
    return partial(peers.zoro, step=step)


def _evaluations(
    run: Runner, make: Maker, budget: int, seed: int, *, share: float = 0, excess: float = 0
) -> float:
    """Evaluations until the excess is ``excess`` plus ``share`` of that at the start."""
    problem = make(seed=seed)
    target = problem.minimum + excess + share * problem.excess(problem.x0)
    return run(problem, budget, target, seed=seed).history.evaluations_to(target)


def _count_row(label: str, run: Runner, make: Maker, budget: int, **goal: float) -> Row:
    spent = np.array([_evaluations(run, make, budget, seed, **goal) for seed in SEEDS])
    reached = f"{np.isfinite(spent).sum()} of {spent.size}"
    figures = (np.median(spent), spent.max())
    return label, *(f"{n:,.0f}" if n <= budget else f"over {budget:,}" for n in figures), reached


def _named(label: str, setting: dict[str, float]) -> str:
    return ", ".join([label, *(f"{name} = {value:g}" for name, value in setting.items())])


def distance(methods: Iterable[str] = ("auto",)) -> None:
    """Evaluations to 1e-6 of the starting value."""
    count = partial(_count_row, make=optimization.distance, budget=20_000, share=1e-6)
    rows = (count(name, _method(name)) for name in methods)
    print_table("Distance, n = 10,000: to 1e-6 of the start", _COUNTS, rows)


def equation_15(methods: Iterable[str] = ("auto",)) -> None:
    """Evaluations to within 1e-4 of the minimum."""
    make = optimization.equation_15
    count = partial(_count_row, make=make, budget=100_000, excess=EQUATION_15_EXCESS)
    rows = (count(name, _method(name)) for name in methods)
    print_table("Eq. 15, n = 25,000: to within 1e-4 of the minimum", _COUNTS, rows)


def paper_schemes() -> None:
    """The paper's three schemes, and its baseline, on Eq. 15."""
    equation_15([*SCHEMES, "spsa"])


def moving_support(methods: Iterable[str] = ("auto",)) -> None:
    """Against ZORO's scheme, which is told s and given its best step."""
    make, budget = optimization.moving_support, 40_000
    best = peers.best_setting(
        [{"step": step} for step in _ZORO_STEPS],
        lambda step: _evaluations(_zoro(**step), make, budget, SEEDS[0], share=1e-3),
    )
    runs = {name: _method(name) for name in methods}
    runs[_named("ZORO's scheme", best)] = _zoro(**best)
    rows = (_count_row(label, run, make, budget, share=1e-3) for label, run in runs.items())
    print_table("The 20 largest squares of 2,000: to 1e-3 of the start", _COUNTS, rows)


def dense(methods: Iterable[str] = ("auto",)) -> None:
    """Against L-BFGS-B with finite differences, to the same values."""
    runs = {name: _method(name) for name in methods} | {"L-BFGS-B": peers.lbfgsb}
    rows = (
        _count_row(f"{label}, to {excess:g}", run, optimization.rosenbrock, 60_000, excess=excess)
        for excess in (10, 1e-6)
        for label, run in runs.items()
    )
    print_table("Rosenbrock, n = 50", _COUNTS, rows)


def _share_left(make: Maker, run: Runner, seed: int, setting: dict[str, float]) -> float:
    problem = make(seed=seed)
    return problem.share_left(run(problem, _NOISY_BUDGET, seed=seed, **setting).x)


def _noisy_table(grids: dict[str, tuple[Runner, list[dict[str, float]]]]) -> None:
    """Each method runs at the setting in its grid that does best on the first seed."""

    def rows() -> Iterator[Row]:
        for make, (label, (run, grid)) in itertools.product(_NOISY, grids.items()):
            best = peers.best_setting(grid, partial(_share_left, make, run, NOISY_SEEDS[0]))
            shares = [_share_left(make, run, seed, best) for seed in NOISY_SEEDS]
            diverged_last = np.where(np.isnan(shares), np.inf, shares)
            yield make.__name__, _named(label, best), float(np.median(diverged_last))

    print_table(
        f"Noise of 1e-3, n = 1,000, s = 10: after {_NOISY_BUDGET:,} evaluations",
        ["problem", "method", "true value over that at the start"],
        rows(),
    )


def noisy(methods: Iterable[str] = ("auto", "spsa")) -> None:
    """The true value left, on two functions that are not quadratics."""
    _noisy_table({name: (_method(name), [{}]) for name in methods})


def peers_noisy() -> None:
    """The same for SPSA and CMA-ES, at the best of a grid of their settings."""
    gains = itertools.product((0.003, 0.01, 0.03, 0.1, 0.3, 1.0), (0.01, 0.03, 0.3, 1.0))
    sigmas = (0.003, 0.01, 0.03, 0.1, 0.3, 1)
    _noisy_table(
        {
            "noisyopt's SPSA": (peers.noisyopt_spsa, [{"a": a, "c": c} for a, c in gains]),
            "CMA-ES": (peers.cma_es, [{"sigma": sigma} for sigma in sigmas]),
        }
    )


def _longitude_table(title: str, preprocess: bool, budget: int, methods: dict[str, Any]) -> None:
    problem = Longitude(ujiindoorloc.load(), preprocess=preprocess)

    def row(label: str, errors: list[dict[str, Error]]) -> Row:
        medians = np.median([[*each["training"], *each["test"]] for each in errors], axis=0)
        return label, *medians.tolist()

    def rows() -> Iterator[Row]:
        yield row("the median longitude", [problem.baseline()])
        for label, (name, options) in methods.items():
            fit = partial(cspsa.minimize, method=name, options=options, max_evals=budget)
            yield row(label, [problem.errors(fit(problem.fun, problem.x0, rng=s).x) for s in SEEDS])

    header = ["method", "training (m)", "training (%)", "test (m)", "test (%)"]
    print_table(f"Longitude, {title}: after {budget:,} evaluations", header, rows())


def longitude_as_in_the_paper() -> None:
    """The paper's two methods on the raw features, with a fixed gain and with a calibrated one."""
    methods = {}
    for name, options in PAPER_METHODS.items():
        methods[f"{name}, fixed gain"] = name, options
        calibrated = {key: value for key, value in options.items() if key not in ("step", "a")}
        methods[f"{name}, calibrated gain"] = name, calibrated
    _longitude_table("raw features", False, 5_000, methods)


def longitude_preprocessed(methods: Iterable[str] = ("auto",)) -> None:
    """The default optimiser on the prepared features."""
    _longitude_table("prepared features", True, 20_000, {name: (name, {}) for name in methods})


def counts() -> None:
    """Evaluation counts and accuracy."""
    for claim in (distance, equation_15, moving_support, dense, paper_schemes):
        claim()
    try:
        longitude_as_in_the_paper()
        longitude_preprocessed()
    except FileNotFoundError as error:
        print_table("Longitude", ["skipped"], [[error]])


def times(n: int = 25_000, methods: Iterable[str] = ("auto", *SCHEMES, "spsa")) -> None:
    """Seconds to within 1e-4 of the minimum of Eq. 15."""

    def seconds(name: str, seed: int) -> float:
        make, start = partial(optimization.equation_15, n), time.perf_counter()
        spent = _evaluations(_method(name), make, 100_000, seed, excess=EQUATION_15_EXCESS)
        return time.perf_counter() - start if np.isfinite(spent) else np.inf

    def row(name: str) -> Row:
        warm_up = optimization.equation_15(1000)
        cspsa.minimize(warm_up.fun, warm_up.x0, method=name, max_evals=400, rng=0)
        return name, float(np.median([seconds(name, seed) for seed in SEEDS]))

    title = f"Eq. 15, n = {n:,}: time to within 1e-4 of the minimum"
    print_table(title, ["method", "median time (s)"], map(row, methods))


if __name__ == "__main__":
    run_parts(__doc__, counts, noisy, peers_noisy, times)
