"""The figures for `cspsa.estimate_jacobian`. Each part takes a few minutes at most."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

import cspsa
from cspsa.bench.claims.table import print_table, run_parts
from cspsa.bench.peers.jacobian import PEERS, forward_differences
from cspsa.bench.suites.contract import Counted
from cspsa.bench.suites.jacobian import SIMULATOR_RTOL
from cspsa.problems import jacobians
from cspsa.problems.simulators import VECTOR

Row = list[object]

_FIRST_SEED = 1000  # the defaults were chosen on seeds below 100
_SIDE, _STENCIL_SEEDS = 100, 5
_UNTOLD, _TOLD = "no pattern", "with the pattern"
_RSS_PER_MEGABYTE = 1e6 if sys.platform == "darwin" else 1e6 / 1024


def _simulator_row(name: str, seeds: int) -> Row:
    problem, runs = jacobians.simulator(name), []
    for seed in range(_FIRST_SEED, _FIRST_SEED + seeds):
        fun = Counted(problem.fun)
        result = cspsa.estimate_jacobian(fun, problem.x, rtol=SIMULATOR_RTOL, rng=seed)
        errors = problem.error(result.jacobian), problem.frobenius_error(result.jacobian)
        runs.append((fun.calls, *errors, result.error, result.success))
    calls, worst, *_, success = figures = np.array(runs, float).T
    wrong = success * (worst > 1.5 * SIMULATOR_RTOL)
    medians = np.median(figures[:-1], axis=1).tolist()
    counts = [f"{success.sum():.0f} of {seeds}", int(wrong.sum())]
    return [name, *problem.jacobian.shape, medians[0], int(calls.max()), *medians[1:], *counts]


def _simulators(seeds_of: dict[str, int]) -> None:
    header = ["Simulator", "Outputs", "n", "Evaluations", "Most", "Worst row", "Frobenius"]
    header += ["Reported", "Successes", "Of those, above 1.5 × `rtol`"]
    rows = (_simulator_row(name, seeds) for name, seeds in seeds_of.items())
    print_table(f"Simulators at `rtol={SIMULATOR_RTOL}`", header, rows)


def _stencil_run(method: str, seed: int) -> tuple[float, ...]:
    """Evaluations, the worst row's error, the process's peak in MB, seconds, and success."""
    problem = jacobians.stencil(_SIDE, seed=seed)
    fun, pattern = Counted(problem.fun), problem.pattern if method == _TOLD else None
    start = time.perf_counter()
    if method in PEERS:
        jacobian, success = PEERS[method](replace(problem, fun=fun)), True
    else:
        result = cspsa.estimate_jacobian(fun, problem.x, pattern=pattern, sparse=True, rng=seed)
        jacobian, success = result.jacobian, result.success
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _RSS_PER_MEGABYTE
    return fun.calls, problem.error(jacobian), peak, seconds, success


def _stencil(methods: Sequence[str]) -> None:
    def rows() -> Iterator[Row]:
        seeds = range(_FIRST_SEED, _FIRST_SEED + _STENCIL_SEEDS)
        for method in methods:
            # A process for each method, since a process's peak never falls.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                runs = [process.submit(_stencil_run, method, seed).result() for seed in seeds]
            calls, error, peak, seconds, success = np.array(runs, float).T
            figures = np.median(calls), calls.max(), np.median(error), peak.max()
            verdict = "-" if method in PEERS else f"{success.sum():.0f} of {len(seeds)}"
            yield [method, *map(float, figures), float(np.median(seconds)), verdict]

    header = ["Method", "Evaluations", "Most", "Worst row", "Peak MB", "Seconds", "Successes"]
    print_table(f"A shuffled five-point stencil on {_SIDE} by {_SIDE}", header, rows())


def species() -> None:
    _simulators({"species": 11})


def pressures() -> None:
    _simulators({"pressures": 3})


def unseen() -> None:
    _simulators({"voltages": 5, "temperatures": 1, "ammonia_species": 5})


def stencil() -> None:
    _stencil([_UNTOLD, _TOLD])


def peers() -> None:
    def rows() -> Iterator[Row]:
        for name in VECTOR:
            problem = jacobians.simulator(name)
            fun = Counted(problem.fun)
            found = forward_differences(replace(problem, fun=fun))
            yield [name, fun.calls, problem.error(found), problem.frobenius_error(found)]

    _stencil(list(PEERS))
    header = ["Simulator", "Evaluations", "Worst row", "Frobenius"]
    print_table("Forward differences, at the step of the reference", header, rows())


if __name__ == "__main__":
    run_parts(__doc__, species, pressures, unseen, stencil, peers)
