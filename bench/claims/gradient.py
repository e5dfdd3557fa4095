"""The figures of docs/benchmarks/gradient.md. The argument is ``counts`` or ``times``."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import cspsa
from cspsa.bench.claims.table import print_table, run_parts
from cspsa.core.arrays import FloatArray
from cspsa.problems import gradients
from cspsa.problems.gradients import GradientProblem

Make = Callable[..., GradientProblem]
Row = list[object]

_FIRST_SEED = 1000  # the defaults were chosen on seeds below 100
_RTOL = 1e-4

_PROBLEMS: dict[str, tuple[Make, dict[str, Any]]] = {
    "sparse quadratic, s = 3": (partial(gradients.sparse_quadratic, s=3), {}),
    "sparse quadratic, s = 9": (partial(gradients.sparse_quadratic, s=9), {}),
    "sparse quadratic, s = 50": (partial(gradients.sparse_quadratic, s=50), {}),
    "the same, n = 10⁶": (partial(gradients.sparse_quadratic, 10**6, 50), {}),
    "full Hessian": (gradients.full_hessian, {}),
    "power law, `rtol=0.05`": (gradients.power_law, {"rtol": 0.05}),
    "noisy, `max_evals=250`": (gradients.noisy, {"max_evals": 250}),
    "dense, n = 500": (gradients.dense, {}),
}


class Run(NamedTuple):
    nfev: int
    batches: int
    error: float
    estimated: float
    false_success: bool


def _run(make: Make, seed: int, keywords: dict[str, Any]) -> Run:
    problem = make(seed=seed)
    session = cspsa.ask_tell(cspsa.estimate_gradient, problem.x, rng=seed, **keywords)
    batches = 0
    while not session.done:
        session.tell([problem.fun(point) for point in session.ask()])
        batches += 1
    result = session.result
    error = problem.error(result.gradient)
    wrong = result.success and error > 10 * keywords.get("rtol", _RTOL)
    return Run(result.nfev, batches, error, result.error, wrong)


def _runs(make: Make, seeds: int, **keywords: Any) -> FloatArray:
    """One row for each field of `Run`."""
    return np.array([_run(make, _FIRST_SEED + k, keywords) for k in range(seeds)], float).T


def _default_estimator() -> Iterator[Row]:
    for name, (make, keywords) in _PROBLEMS.items():
        seeds = 20 if "10⁶" in name else 100
        nfev, batches, error, estimated, wrong = _runs(make, seeds, **keywords)
        medians = [float(np.median(column)) for column in (nfev, batches, error)]
        honest = f"{np.mean(error < 3 * estimated):.0%}"
        yield [name, seeds, *medians, float(np.quantile(error, 0.95)), honest, int(wrong.sum())]


def _small_budgets() -> Iterator[Row]:
    for name, (make, keywords) in _PROBLEMS.items():
        if "10⁶" not in name:
            full = np.median(_runs(make, 5, **keywords)[0])
            budgets = [int(share * full) for share in (0.2, 0.4, 0.6, 0.8)]
            *_, error, estimated, wrong = np.hstack(
                [_runs(make, 25, **keywords | {"max_evals": budget}) for budget in budgets]
            )
            listed = ", ".join(map(str, budgets))
            yield [name, listed, f"{np.mean(error < 3 * estimated):.0%}", int(wrong.sum())]


def _algorithm_1() -> Iterator[Row]:
    for repeats in (25, 100, 400, 1600):
        row: Row = [repeats]
        for method, options in (
            ("compressive", {"design": "sp-exact", "m": 100}),
            ("compressive", {"design": "sp-averaged", "m": 100}),
            ("spsa", {}),
        ):
            keywords = {"method": method, "options": {"repeats": repeats, **options}}
            row.append(float(np.median(_runs(gradients.sparse_quadratic, 11, **keywords)[2])))
        yield row


def _overhead_and_memory() -> Row:
    import resource

    problem = gradients.sparse_quadratic(10**6, 50, seed=_FIRST_SEED)
    own, copies = [], []
    for seed in range(15):
        start = time.perf_counter()
        result = cspsa.estimate_gradient(problem.fun, problem.x, rng=seed)
        own.append((time.perf_counter() - start) / result.nfev)
        start = time.perf_counter()
        for _ in range(100):
            problem.x.copy()
        copies.append((time.perf_counter() - start) / 100)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    each, copy = min(own), min(copies)  # other load on the machine only ever adds time
    return [1e3 * each, 1e3 * copy, each / copy, peak]


def _threads() -> Iterator[Row]:
    problem = gradients.sparse_quadratic(s=50, seed=_FIRST_SEED)

    def slow(x: FloatArray) -> float:
        time.sleep(0.02)
        return problem.fun(x)

    seconds = []
    for count in (1, 8):
        with ThreadPoolExecutor(count) as threads:
            start = time.perf_counter()
            cspsa.estimate_gradient(slow, problem.x, workers=threads, rng=0)
            seconds.append(time.perf_counter() - start)
    yield [*seconds, seconds[0] / seconds[1]]


def counts() -> None:
    honesty = ["True error under 3 × `.error`", "False successes"]
    figures = ["Seeds", "Evaluations", "Batches", "Error", "Error, 95th percentile"]
    print_table("The default estimator", ["Problem", *figures, *honesty], _default_estimator())
    print_table("Budgets too small", ["Problem", "Budgets", *honesty], _small_budgets())
    print_table("Algorithm 1", ["Repeats", "`sp-exact`", "`sp-averaged`", "`spsa`"], _algorithm_1())


def times() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        row = fresh.submit(_overhead_and_memory).result()
    print_table("n = 10⁶", ["ms an evaluation", "ms to copy x", "Ratio", "Peak MB"], [row])
    print_table("A function that sleeps", ["1 thread, s", "8 threads, s", "Speed-up"], _threads())


if __name__ == "__main__":
    run_parts(__doc__, counts, times)
