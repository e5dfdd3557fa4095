"""The measurements of docs/benchmarks/subspace.md."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cspsa.bench.claims.table import print_table, run_parts
from cspsa.core.arrays import FloatArray
from cspsa.problems.subspace import SubspaceProblem, figure8, figure9, rarely_active, ridge
from cspsa.subspace import SubspaceResult, active_subspace

Maker = Callable[..., SubspaceProblem]

PROBLEMS: dict[str, Maker] = {
    "Figure 8": figure8,
    "Figure 9": figure9,
    "ridge": ridge,
    "rarely active": rarely_active,
}
_SEEDS = range(100, 110)
_FEW_SEEDS = range(100, 103)  # for methods that take seconds
_OVERHEAD = 10  # at each point, a fixed plan also pays for the value, the step and the check
_HEADER = ["evaluations", "dimension", "error", "reported", "angle", "successes"]


def paper(design: str) -> dict[str, Any]:
    """The keywords of Algorithm 1's probes at the sizes of Figures 8 and 9."""
    return {"method": "compressive", "options": {"design": design, "m": 100, "repeats": 100}}


def solve(problem: SubspaceProblem, seed: int = 0, **keywords: Any) -> SubspaceResult:
    return active_subspace(problem.fun, problem.points, rng=seed, **keywords)


def _medians(make: Maker, seeds: Sequence[int], **keywords: Any) -> list[Any]:
    """The columns of `_HEADER`. The angle is that of as many eigenvectors as there should be."""
    rows, successes = [], 0
    for seed in seeds:
        problem = make(seed=seed)
        found = solve(problem, seed, **keywords)
        error = problem.error(found.eigenvalues, found.eigenvectors)
        angle = problem.angle(found.eigenvectors[:, : problem.directions.shape[1]])
        rows.append((found.nfev, found.dimension, error, found.error, angle))
        successes += found.success
    nfev, dimension, *errors = np.median(rows, axis=0).tolist()
    return [round(nfev), dimension, *errors, f"{successes}/{len(seeds)}"]


def _spoiled(make: Maker, noise: float | None, *, seed: int) -> SubspaceProblem:
    """The problem with noise in its values, or else with values in single precision."""
    problem, rng = make(seed=seed), np.random.default_rng([seed, 1])

    def fun(x: FloatArray) -> FloatArray:
        value = np.asarray(problem.fun(x))
        if noise is None:
            return value.astype(np.float32).astype(np.float64)
        return rng.normal(value, noise, value.shape)

    return replace(problem, fun=fun)


def _paper_figures() -> Iterator[list[Any]]:
    for name in ("Figure 8", "Figure 9"):
        for design in ("sp-averaged", "sp-exact"):
            yield [name, design, *_medians(PROBLEMS[name], _FEW_SEEDS, **paper(design))]
    yield ["Figure 9", "sgl", *_medians(figure9, _FEW_SEEDS, method="sgl")]
    auto = _medians(figure9, _FEW_SEEDS)
    yield ["Figure 9", "auto", *auto]
    options = {"samples": -(-auto[0] // len(figure9().points)) - _OVERHEAD}
    yield ["Figure 9", "sgl", *_medians(figure9, _FEW_SEEDS, method="sgl", options=options)]


def _imprecise() -> Iterator[list[Any]]:
    for name in ("Figure 8", "ridge"):
        for noise in (None, 1e-6, 1e-4):
            make = partial(_spoiled, PROBLEMS[name], noise)
            values = "float32" if noise is None else f"noise {noise:g}"
            yield [name, values, *_medians(make, _FEW_SEEDS)]


def counts() -> None:
    """Accuracy and evaluations, as medians over seeds."""
    rows = ([name, *_medians(make, _SEEDS)] for name, make in PROBLEMS.items())
    print_table("The default method", ["problem", *_HEADER], rows)
    print_table("The paper's methods", ["problem", "method", *_HEADER], _paper_figures())
    print_table("Imprecise values", ["problem", "values", *_HEADER], _imprecise())


def _cost(make: Maker, repeats: int) -> tuple[float, float]:
    problem, seconds = make(), []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        solve(problem)
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e3 * statistics.median(seconds[1:]), peak / 1e6


def times(repeats: int = 5) -> None:
    """The median time of ``repeats`` runs after a warm-up, and the peak of allocated memory."""
    rows = ((name, *_cost(make, repeats)) for name, make in PROBLEMS.items())
    print_table("Time and memory of the default", ["problem", "time (ms)", "peak (MB)"], rows)


if __name__ == "__main__":
    run_parts(__doc__, counts, times)
