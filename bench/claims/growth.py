"""The figures of docs/benchmarks/growth.md: each main path at one and ten times its size."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import cspsa
from cspsa.bench.claims.table import print_table, run_parts
from cspsa.problems import gradients, integral, lasso, optimization, subspace

Job = Callable[[], object]


def _gradient(make: Callable[[int], gradients.GradientProblem], size: int) -> Job:
    problem = make(size)
    return partial(cspsa.estimate_gradient, problem.fun, problem.x, rng=0)


def _noisy_gradient(n: int) -> Job:
    return lambda: _gradient(gradients.noisy, n)()  # the noise is a stream, so start it afresh


def _measure(n: int) -> Job:
    problem = gradients.sparse_quadratic(n)
    return partial(cspsa.measure, problem.fun, problem.x, m=100, design="dct", rng=0)


def _recover(n: int) -> Job:
    problem = lasso.lasso(100, n, 5)
    return partial(cspsa.recover, problem.A, problem.y, lam=problem.lam)


def _minimize(n: int) -> Job:
    problem = optimization.equation_15(n)
    return partial(cspsa.minimize, problem.fun, problem.x0, rng=0)


def _nonsmooth(n: int) -> Job:
    problem = optimization.absolute_sum(n)
    return partial(
        cspsa.minimize, problem.fun, problem.x0, method="nonsmooth-spsa", max_evals=2000, rng=0
    )


def _subspace(n: int, count: int) -> Job:
    problem = subspace.figure8(n, count=count)
    return partial(cspsa.active_subspace, problem.fun, problem.points, rng=0)


def _lstsq(entries: int) -> Job:
    arguments = integral.equation("heat", 10**9).arguments
    return partial(cspsa.lstsq, *arguments, basis=100, max_entries=entries, rng=0)


def _minimax(count: int) -> Job:
    return partial(cspsa.minimax_center, np.random.default_rng(0).standard_normal((count, 99)))


_PATHS: list[tuple[str, str, int, Callable[[int], Job]]] = [
    (
        "`estimate_gradient`, s = 50",
        "n",
        25_000,
        partial(_gradient, partial(gradients.sparse_quadratic, s=50)),
    ),
    (
        "`estimate_gradient`, n = 25,000",
        "s",
        50,
        partial(_gradient, partial(gradients.sparse_quadratic, 25_000)),
    ),
    ("`estimate_gradient`, noisy", "n", 10_000, _noisy_gradient),
    ("`estimate_gradient`, dense", "n", 500, partial(_gradient, gradients.dense)),
    ("`measure`, `dct`", "n", 25_000, _measure),
    ("`recover`", "n", 25_000, _recover),
    ("`minimize`, Eq. 15", "n", 25_000, _minimize),
    ("`nonsmooth-spsa`", "n", 100, _nonsmooth),
    ("`active_subspace`", "n", 25_000, partial(_subspace, count=25)),
    ("`active_subspace`", "points", 25, partial(_subspace, 25_000)),
    ("`lstsq`", "entries", 10**6, _lstsq),
    ("`minimax_center`", "points", 100_000, _minimax),
]


def _cost(job: Job) -> tuple[float, float]:
    """The least of three times in ms, and the peak allocation in MB."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e3 * min(seconds), peak / 1e6


def _rows() -> Iterator[list[object]]:
    for path, what, size, make in _PATHS:
        (ms, mb), (more_ms, more_mb) = _cost(make(size)), _cost(make(10 * size))
        yield [path, f"{what} = {size:,}", ms, more_ms / ms, mb, more_mb / mb]


def times() -> None:
    header = ["Path", "Usual size", "ms", "Times that, at 10×", "Peak MB", "Times that, at 10×"]
    print_table("Ten times the size", header, _rows())


if __name__ == "__main__":
    run_parts(__doc__, times)
