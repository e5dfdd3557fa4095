"""The measurements of docs/benchmarks/nonsmooth.md."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

import cspsa
from cspsa.bench.claims.table import print_table, run_parts
from cspsa.bench.peers import optimize as peers
from cspsa.core.arrays import FloatArray
from cspsa.problems.optimization import OptimizationProblem, absolute_sum

METHOD = "nonsmooth-spsa"
SEEDS = range(100, 110)
BUDGETS = (200, 2_000, 10_000)
_HEADER = [f"after {budget:,}" for budget in BUDGETS]

Row = Sequence[object]


def _transformed(
    seed: int, factor: float = 1, shift: float = 0, offset: float = 0
) -> OptimizationProblem:
    """factor·Σ|xᵢ − vᵢ| + shift, where v is ``offset`` times standard normal."""
    plain = absolute_sum(seed=seed)
    centre = offset * np.random.default_rng([seed, 1]).standard_normal(plain.x0.size)

    def fun(x: FloatArray) -> float:
        return factor * plain.fun(x - centre) + shift

    # The start stays where it is for a near minimum, and follows a far one.
    x0 = plain.x0 + (centre if offset > 10 else 0)
    return replace(plain, fun=fun, true_value=fun, x0=x0, minimum=shift)


def _shares(run: Callable[..., peers.Run], **transform: float) -> list[float]:
    """The median share left at each budget, each from a run of its own."""

    def share(budget: int, seed: int) -> float:
        problem = _transformed(seed, **transform)
        return problem.share_left(run(problem, budget, seed=seed).x)

    return [float(np.median([share(budget, seed) for seed in SEEDS])) for budget in BUDGETS]


def _ours(problem: OptimizationProblem, budget: int, *, seed: int) -> peers.Run:
    return peers.ours(problem, budget, method=METHOD, rng=seed)


def defaults() -> None:
    """The absolute sum in other units and places."""
    cases: dict[str, dict[str, float]] = {
        "as it is": {},
        "times 1e-6": {"factor": 1e-6},
        "times 1e6": {"factor": 1e6},
        "plus 100": {"shift": 100},
        "minimum at 3·normal": {"offset": 3},
        "minimum and start moved by 1,000·normal": {"offset": 1000},
    }
    rows = ([label, *_shares(_ours, **case)] for label, case in cases.items())
    print_table("Share of the starting value left, with defaults", ["function", *_HEADER], rows)


def against_peers() -> None:
    """Others on the same function. CMA-ES is told the true spread of the start."""
    runs: dict[str, Callable[..., peers.Run]] = {
        "noisyopt's SPSA, defaults": peers.noisyopt_spsa,
        "CMA-ES, sigma = 1": partial(peers.cma_es, sigma=1.0),
    }
    rows = ([label, *_shares(run)] for label, run in runs.items())
    print_table("Share left by other software", ["method", *_HEADER], rows)


def papers_setting() -> None:
    """δ = 0.001 and 100 steps."""

    def rows() -> Iterator[Row]:
        for label, extra in [("calibrated", {}), ("0.001", {"perturbation": 1e-3})]:
            options = {"delta": 1e-3, "max_iterations": 100, **extra}
            outcomes = []
            for seed in SEEDS:
                problem = absolute_sum(seed=seed)
                run = peers.ours(problem, 1000, method=METHOD, options=options, rng=seed)
                outcomes.append((run.nfev, problem.share_left(run.x)))
            yield label, *np.median(outcomes, axis=0).tolist()

    header = ["perturbation", "evaluations", "share left"]
    print_table("The paper's setting: δ = 0.001, 100 steps", header, rows())


def counts() -> None:
    """Accuracy against evaluations."""
    defaults()
    against_peers()
    papers_setting()


def times(sizes: Sequence[int] = (100, 10_000), budget: int = 10_000) -> None:
    """The whole run's time for each evaluation, the function included."""

    def microseconds(n: int, seed: int) -> float:
        problem, start = absolute_sum(n, seed=seed), time.perf_counter()
        result = cspsa.minimize(problem.fun, problem.x0, method=METHOD, max_evals=budget, rng=seed)
        return 1e6 * (time.perf_counter() - start) / int(result.nfev)

    rows = ((f"{n:,}", float(np.median([microseconds(n, s) for s in SEEDS]))) for n in sizes)
    print_table("Time for each evaluation of the absolute sum", ["n", "time (µs)"], rows)


if __name__ == "__main__":
    run_parts(__doc__, counts, times)
