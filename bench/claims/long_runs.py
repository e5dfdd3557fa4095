"""The measurements of docs/benchmarks/long-runs.md. They need Linux on x86-64."""

import multiprocessing
import os
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import cspsa
from cspsa.bench.claims import soak as faults
from cspsa.bench.claims.table import print_table, run_parts
from cspsa.core.arrays import FloatArray
from cspsa.problems import fitting, gradients, optimization, subspace

Row = list[object]

_STOP, _SEED = 400, 1000
_CASES: dict[str, tuple[str, Callable[[], Any]]] = {
    "Rosenbrock, n = 30": ("minimize", partial(optimization.rosenbrock, 30)),
    "Eq. 15, n = 2,000": ("minimize", partial(optimization.equation_15, 2_000)),
    "power law, n = 1,000": ("estimate_gradient", partial(gradients.power_law, 1_000)),
    "dense, n = 500": ("estimate_gradient", gradients.dense),
    "ridge, n = 200": ("active_subspace", partial(subspace.ridge, 200, 30)),
    "Figure 9, n = 1,000": ("active_subspace", partial(subspace.figure9, 1_000)),
    "peaks, n = 60": ("fit", partial(fitting.peaks, 60)),
    "Bratu, n = 900": ("fit", partial(fitting.bratu, 900)),
}


def _resume(case: str, journal: Path | None, stop: float) -> tuple[int, int, str]:
    """The calls that were made, the result's count, and its status."""
    job, make = _CASES[case]
    problem, calls = make(), 0

    def fun(x: FloatArray) -> Any:
        nonlocal calls
        if calls == stop:
            raise InterruptedError
        calls += 1
        return problem.fun(x)

    x = next(getattr(problem, name) for name in ("x", "x0", "points") if hasattr(problem, name))
    try:
        with warnings.catch_warnings(action="ignore"):
            result = getattr(cspsa, job)(fun, x, journal=journal, rng=_SEED)
    except InterruptedError:
        return calls, calls, "stopped"
    return calls, result.nfev, result.status.value


def call_under(kernels: str, *arguments: Any) -> tuple[int, int, str]:
    with (
        mock.patch.dict(os.environ, OPENBLAS_CORETYPE=kernels),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
    ):
        return process.submit(_resume, *arguments).result()


def processors() -> None:
    def row(case: str) -> Row:
        straight = call_under("Haswell", case, None, np.inf)[0]
        with tempfile.TemporaryDirectory() as folder:
            journal = Path(folder, "run.db")
            first = call_under("Haswell", case, journal, min(_STOP, straight * 3 // 4))[0]
            calls, nfev, status = call_under("Sandybridge", case, journal, np.inf)
            again = call_under("Sandybridge", case, journal, np.inf)[0]
        unused = first + calls - nfev
        return [_CASES[case][0], case, first, unused, first + calls, straight, status, again]

    header = ["Job", "Problem", "Stopped at", "Unused", "Calls in all", "Straight run", "Status"]
    title = "Begun with Haswell's kernels, and resumed with Sandy Bridge's"
    print_table(title, [*header, "Calls once finished"], map(row, _CASES))


def soak(count: int = 200) -> None:
    trials = []
    for seed in range(_SEED, _SEED + count):
        with tempfile.TemporaryDirectory() as folder:
            trials.append(faults.trial(seed, Path(folder)))
    struck = Counter(fault for trial in trials for fault in trial.faults)
    flaws = [(k, flaw) for k, trial in enumerate(trials, _SEED) for flaw in trial.flaws]
    totals = sum(t.stored for t in trials), sum(t.cut_off for t in trials), len(flaws)
    header = [*faults.FAULTS, "Values stored", "Cut off by SIGKILL", "Flaws"]
    print_table(f"{count} runs", header, [[*(struck[name] for name in faults.FAULTS), *totals]])
    if flaws:
        print_table("Flaws", ["Seed", "Flaw"], flaws)


def _sleeping(x: FloatArray) -> float:
    time.sleep(0.5)
    return float(x @ x)


def _seconds_on_dask(grows: bool, n: int) -> float:
    from distributed import Client, LocalCluster

    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1 if grows else 32,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=quiet,
        ) as cluster,
        Client(cluster) as client,
    ):
        threading.Timer(1.0, cluster.scale, [32]).start()
        began, options = time.perf_counter(), {"step": 1e-6}
        cspsa.estimate_gradient(
            _sleeping, np.ones(n), method="finite-difference", options=options, workers=client
        )
        return time.perf_counter() - began


def dask(n: int = 1_000) -> None:
    fixed, growing = _seconds_on_dask(False, n), _seconds_on_dask(True, n)
    title = f"Seconds for {n:,} differences of half a second each"
    header = ["32 threads", "1 thread, and 32 after a second", "Relative speed"]
    print_table(title, header, [[fixed, growing, f"{fixed / growing:.0%}"]])


def cost(n: int = 10_000) -> None:
    sparse, decaying = gradients.sparse_quadratic(n, 30), gradients.power_law(n)
    valley = optimization.equation_15(n)
    jobs: dict[str, Callable[..., Any]] = {
        "sparse gradient": partial(cspsa.estimate_gradient, sparse.fun, sparse.x),
        "decaying gradient": partial(cspsa.estimate_gradient, decaying.fun, decaying.x, rtol=0.01),
        "Gaussian probes": partial(cspsa.measure, sparse.fun, sparse.x, m=300, design="gaussian"),
        "minimize": partial(cspsa.minimize, valley.fun, valley.x0),
    }

    def timed(job: Callable[..., Any], journal: Path | None) -> tuple[float, int]:
        began = time.perf_counter()
        nfev = job(journal=journal, rng=_SEED).nfev
        return time.perf_counter() - began, nfev

    def rows() -> Iterator[Row]:
        for name, job in jobs.items():
            with tempfile.TemporaryDirectory() as folder:
                files = [Path(folder, f"{k}.db") for k in range(5)]
                added = [timed(job, file)[0] - timed(job, None)[0] for file in files]
                nfev, size = timed(job, files[0])[1], files[0].stat().st_size
            yield [name, nfev, 1e3 * float(np.median(added)) / nfev, size / 1e6]

    header = ["Run", "Evaluations", "Added to each (ms)", "File (MB)"]
    print_table(f"The journal at n = {n:,}", header, rows())


if __name__ == "__main__":
    run_parts(__doc__, processors, soak, dask, cost)
