"""The measurements of docs/benchmarks/lstsq.md."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from cspsa.bench.baselines.coarse import coarse_solve
from cspsa.bench.claims.table import print_table, run_parts
from cspsa.core.arrays import FloatArray
from cspsa.core.regression import regressions
from cspsa.core.sampling import sampling_designs
from cspsa.least_squares import KernelProblem, LeastSquaresResult, from_kernel, lstsq
from cspsa.problems.integral import NAMES, equation

PAIR = ("heat", "deriv2")
PAPER_DESIGNS = ("uniform", "piecewise-constant", "piecewise-linear", "sobol")
PAPER_SAMPLES = 10**4

_SEEDS = range(1000, 1009)
_FEW_SEEDS = _SEEDS[:3]
_COVERAGE_SEEDS = range(5000, 5200)
_NOISE = 0.01

Rows = Iterator[Sequence[object]]


def solve(
    name: str, seed: int, *, n: int = 10**9, noise: float = 0.0, **keywords: Any
) -> LeastSquaresResult:
    problem = equation(name, n, noise=noise, seed=seed)
    return lstsq(*problem.arguments, penalty=problem.penalty, rng=seed, **keywords)


@cache
def _exact(name: str, size: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A triangular factor of G, its right-hand side, and the projected solution."""
    triangle = np.asarray(np.linalg.qr(np.column_stack(equation(name).factor(size)), mode="r"))
    return triangle[:, :-1], triangle[:, -1], equation(name).projected(size)


def _relative(estimate: FloatArray, truth: FloatArray) -> float:
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def error(name: str, coefficients: FloatArray) -> float:
    return _relative(coefficients, _exact(name, len(coefficients))[2])


def G_error(name: str, G: FloatArray) -> float:
    factor = _exact(name, len(G))[0]
    return _relative(G, factor.T @ factor)


def _sampling_error(name: str, result: LeastSquaresResult) -> float:
    size = result.basis.size
    factor, target, _ = _exact(name, size)
    order = 2 if equation(name).penalty == "second-difference" else 1
    penalty = np.sqrt(result.beta) * np.diff(np.eye(size), order, axis=0)
    stacked = np.vstack([factor, penalty]), np.pad(target, (0, len(penalty)))
    return float(np.linalg.norm(result.coefficients - np.linalg.lstsq(*stacked)[0]))


def _defaults() -> Rows:
    for name in NAMES:
        row: list[object] = [name]
        for noise in (0.0, _NOISE):
            errors = [
                error(name, solve(name, s, noise=noise, basis=100).coefficients) for s in _SEEDS
            ]
            coarse = [_coarse_error(name, noise, s) for s in (_SEEDS if noise else _SEEDS[:1])]
            row += [statistics.median(errors), max(errors), statistics.median(coarse)]
        yield row


def _coarse_error(name: str, noise: float, seed: int) -> float:
    problem = equation(name, noise=noise, seed=seed)
    found = coarse_solve(*problem.arguments, basis=100, penalty=problem.penalty)
    return error(name, found.coefficients)


def _blur(width: float) -> KernelProblem:
    """A Gaussian kernel, whose solution is f(t) = 1 + t."""

    def bell(z: FloatArray) -> FloatArray:
        return np.asarray(np.exp(-((z / width) ** 2) / 2) / np.sqrt(2 * np.pi))

    def rhs(u: FloatArray) -> Any:
        mass = special.ndtr((1 - u) / width) - special.ndtr(-u / width)
        return (1 + u) * mass + width * (bell(u) - bell(1 - u))

    return from_kernel(lambda u, t: bell(u - t) / width, rhs, (10**9, 10**9))


def _peaks() -> Rows:
    truth = 1 + (np.arange(100) + 0.5) / 100
    for width in (1e-2, 1e-3, 3e-4):
        problem = _blur(width)
        row: list[object] = [width]
        for design in ("auto", "stratified"):
            results = [lstsq(*problem, basis=100, sampling=design, rng=s) for s in _FEW_SEEDS]
            typical = statistics.median(_relative(r.coefficients, truth) for r in results)
            row.append(f"{typical:.3g}" + ("" if results[0].success else f" ({results[0].status})"))
        yield *row, _relative(coarse_solve(*problem, basis=100).coefficients, truth)


def _designs() -> Rows:
    for design in sampling_designs:
        row: list[object] = [design]
        for name in PAIR:
            results = [solve(name, seed, basis=100, sampling=design) for seed in _FEW_SEEDS]
            row.append(statistics.median(G_error(name, result.G) for result in results))
            row.append(statistics.median(error(name, result.coefficients) for result in results))
        yield row


def _regressions() -> Rows:
    cases = [("heat", "auto"), ("wing", "auto"), ("heat", "piecewise-linear")]
    samples = [
        (name, [solve(name, s, noise=1e-4, basis=50, sampling=design) for s in _FEW_SEEDS])
        for name, design in cases
    ]
    for regression in regressions:
        yield (
            regression,
            *(
                statistics.median(
                    error(name, r.refit(regression=regression).coefficients) for r in results
                )
                for name, results in samples
            ),
        )


def _variances() -> Rows:
    pieces = [(design, count) for count in (8, 32, 128) for design in PAPER_DESIGNS[1:3]]
    for design, count in [("uniform", 0), *pieces]:
        options = {"samples": PAPER_SAMPLES} | ({"partitions": count} if count else {})
        row: list[object] = [design, count or ""]
        for name in PAIR:
            results = [solve(name, s, basis=8, sampling=design, options=options) for s in _SEEDS]
            row.append(statistics.mean(G_error(name, result.G) ** 2 for result in results))
            row.append(f"{results[0].divergence:.4f}")
        yield row


def _coverage() -> Rows:
    settings = [("auto", 100, 10**6), *((design, 20, 10**5) for design in PAPER_DESIGNS)]
    for design, size, budget in settings:
        row: list[object] = [design, size, f"{budget:,}"]
        for name in PAIR:
            results = (
                solve(name, seed, basis=size, sampling=design, max_entries=budget)
                for seed in _COVERAGE_SEEDS
            )
            errors, radii = np.array([(_sampling_error(name, r), r.radius()) for r in results]).T
            row += [f"{np.mean(errors <= radii):.1%}", float(np.median(radii) / np.median(errors))]
        yield row


def _convergence(n: int = 2000, size: int = 20) -> Rows:
    problem, indices = equation("heat", n), np.arange(n)
    factor = problem.entries(indices[:, None], indices).reshape(n, size, -1).sum(axis=2)
    G, c = factor.T @ factor / n, problem.rhs(indices) @ factor / n
    for design in sampling_designs:
        row: list[object] = [design]
        for budget, runs in ((10**4, 1), (10**6, 1), (10**4, 100)):
            results = [
                solve("heat", 3000 + run, n=n, basis=size, sampling=design, max_entries=budget)
                for run in range(runs)
            ]
            row.append(_relative(np.mean([result.G for result in results], axis=0), G))
            row.append(_relative(np.mean([result.c for result in results], axis=0), c))
        yield row


def _paper_errors() -> Rows:
    for name in PAIR:
        for size in (50, 100):
            yield (
                name,
                size,
                *equation(name).errors(solve(name, _SEEDS[0], basis=size).coefficients, size),
            )


def _cost(run: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The median seconds, and the peak megabytes of a first run that also warms up."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), peak / 1e6


def _default_times(size: int) -> Rows:
    for name in PAIR:
        solve(name, 0, basis=2)  # builds the table of b
        for power in (6, 9, 12):
            run = partial(solve, name, _SEEDS[0], n=10**power, basis=size)
            with_radius = _cost(partial(lambda run: run().radius(), run), 5)[0]
            yield name, f"1e{power}", *_cost(run, 5), with_radius


def _paper_times(size: int) -> Rows:
    options = {"samples": PAPER_SAMPLES}
    for design in PAPER_DESIGNS:
        run = partial(solve, "heat", _SEEDS[0], basis=size, sampling=design, options=options)
        yield design, *_cost(run, 1)


def counts() -> None:
    by_problem = [f"{name}: {what}" for name in PAIR for what in ("{0}", "{1}")]

    def columns(first: str, second: str) -> list[str]:
        return [column.format(first, second) for column in by_problem]

    header = ["problem", "exact b", "worst", "coarse", "1% noise", "worst", "coarse"]
    print_table("Defaults", header, _defaults())
    print_table("Peaked kernels", ["width", "auto", "stratified", "coarse"], _peaks())
    print_table("Sampling designs", ["design", *columns("G", "solution")], _designs())
    header = ["regression", "heat, auto", "wing, auto", "heat, piecewise-linear"]
    print_table("Regressions", header, _regressions())
    header = ["design", "partitions", *columns("variance", "divergence")]
    print_table("Importance sampling", header, _variances())
    header = ["design", "s", "entries", *columns("covered", "ratio")]
    print_table("Coverage of the radius", header, _coverage())
    header = [f"{what}, {case}" for case in ("10⁴", "10⁶", "mean of 100") for what in "Gc"]
    print_table("Against the dense matrix", ["design", *header], _convergence())
    print_table("The paper's three errors", ["problem", "s", "e₁", "e₂", "e₃"], _paper_errors())


def times(size: int = 100) -> None:
    header = ["problem", "n", "seconds", "peak MB", "seconds with the radius"]
    print_table(f"Time and memory of the defaults, s = {size}", header, _default_times(size))
    title = f"The paper's setting: heat, s = {size}, {PAPER_SAMPLES:,} samples an entry"
    print_table(title, ["design", "seconds", "peak MB"], _paper_times(size))


if __name__ == "__main__":
    run_parts(__doc__, counts, times)
