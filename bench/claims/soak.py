"""Runs that meet a cluster's faults at random moments, and an audit of what they leave behind.

A trial resumes one job until it ends. Each attempt is a process of its own, and all but the last
meet a fault. The function marks the start and end of every call with an empty file, which neither
a kill nor a full disk can lose, and those marks are compared with the journal.
"""

import multiprocessing
import os
import resource
import signal
import sqlite3
import subprocess
import sys
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import cspsa
from cspsa.blackbox.journal.reader import contents_of
from cspsa.core.arrays import FloatArray, digest

FAULTS = ("kill", "sigterm", "reader", "full disk", "crash", "hang")
_WORKERS = ("caller", "sandbox", "processes", "threads")
_ISOLATED = ("sandbox", "processes")
_N, _UNDER_WAY = 60, {"caller": 1, "sandbox": 2, "processes": 4, "threads": 6}
_TIMEOUT, _PATIENCE = 1.0, 60.0  # seconds: for an evaluation, and for an attempt
_REFUSED = 3  # the exit status after a JournalError


def _residuals(x: FloatArray) -> FloatArray:
    return np.array([x[3] ** 2 - 2, x[3] * x[40] - 1, np.exp(x[17] / 3) - 2, x[17] - x[55]])


def _squares(x: FloatArray) -> FloatArray:
    return np.asarray(np.square(_residuals(x)).sum())


_JOBS: dict[str, tuple[Callable[[FloatArray], FloatArray], FloatArray]] = {
    "estimate_gradient": (_squares, np.ones(_N)),
    "estimate_jacobian": (_residuals, np.ones(_N)),
    "minimize": (_squares, np.ones(_N)),
    "fit": (_residuals, np.ones(_N)),
    "active_subspace": (_squares, np.linspace(0.5, 1.5, 4 * _N).reshape(_N, 4).T),
}


@dataclass(frozen=True)
class _Simulator:
    """After ``calls`` calls, one of them meets a ``fault`` that is a worker's."""

    job: str
    marks: Path
    fault: str | None
    calls: int

    def __call__(self, x: FloatArray) -> FloatArray:
        name = digest(x).hex()
        self._mark("begun", name)
        if self.fault in ("crash", "hang") and len(_marked(self.marks, "begun")) > self.calls:
            with suppress(FileExistsError):
                (self.marks / "struck").touch(exist_ok=False)
                self._mark("victim", name)
                self._mark("process", subprocess.Popen(["sleep", "600"]).pid)
                if self.fault == "crash":
                    os.kill(os.getpid(), signal.SIGKILL)
                time.sleep(600)
        self._mark("process", os.getpid())
        time.sleep(0.002)
        value = _JOBS[self.job][0](x)
        self._mark("ended", name)
        return value

    def _mark(self, kind: str, name: object) -> None:
        (self.marks / f"{kind} {name} {uuid.uuid4().hex}").touch()


@dataclass
class Trial:
    """``faults`` lists those that struck before the job was done, and ``flaws`` what went wrong."""

    faults: list[str] = field(default_factory=list)
    flaws: list[str] = field(default_factory=list)
    stored: int = 0
    cut_off: int = 0  # values that the function had returned as SIGKILL came


def trial(seed: int, folder: Path, faults: tuple[str, ...] | None = None) -> Trial:
    rng, found = np.random.default_rng(seed), Trial()
    job = list(_JOBS)[seed % len(_JOBS)]
    faults = faults or tuple(map(str, rng.choice(FAULTS, rng.integers(1, 4))))
    journal, victims = folder / "run.db", Counter[str]()
    for k, fault in enumerate([*faults, None]):
        workers = str(rng.choice(_ISOLATED if fault in ("crash", "hang") else _WORKERS))
        (marks := folder / f"attempt-{k}").mkdir()
        simulator = _Simulator(job, marks, fault, int(rng.integers(12)))
        before = _stored(journal)
        code, struck = _attempt(simulator, journal, workers, seed, rng.uniform(0, 0.004))
        found.faults += [fault] if fault and struck else []
        victims += _marked(marks, "victim")
        ended, gained = _marked(marks, "ended"), _stored(journal) - before
        lost = (ended - gained).total()
        found.cut_off += lost
        checks = {
            f"it ended with status {code}": code in _STATUSES.get(fault, (0,)),
            f"{lost} values were lost": lost <= _UNDER_WAY[workers] * (code < 0),
            "a stored value has gone": not before - _stored(journal),
            "a value was stored without its evaluation": not gained - ended - victims,
            "a process lives on": _all_end(map(int, _marked(marks, "process"))),
        }
        found.flaws += [f"{job}, {fault}, {workers}: {a}" for a, ok in checks.items() if not ok]
    contents, (fun, _) = cspsa.read_journal(journal), _JOBS[job]
    found.stored = len(contents.values)
    for point, value in zip(contents.points, contents.values, strict=True):
        excused = point is None or (np.isnan(value).all() and digest(point).hex() in victims)
        if not (excused or np.array_equal(value, fun(np.asarray(point)))):
            found.flaws.append(f"{job}: a wrong value is stored")
    # A value that was paid for twice would leave more of them in the journal than the run has used.
    if not (marks / f"succeeded {found.stored}").exists():
        found.flaws.append(f"{job}: the last attempt was no success with every stored value")
    return found


_STATUSES: dict[str | None, tuple[int, ...]] = {
    "kill": (0, -signal.SIGKILL),
    "sigterm": (0, -signal.SIGTERM),  # which may come when the job has returned
    "full disk": (0, _REFUSED),
}


def _attempt(
    simulator: _Simulator, journal: Path, workers: str, seed: int, delay: float
) -> tuple[int, bool]:
    """The exit status, and whether the fault struck."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, *(getattr(cspsa, job).__module__ for job in _JOBS)])
    child = context.Process(target=_work, args=(simulator, journal, workers, seed))
    child.start()
    while child.is_alive() and len(_marked(simulator.marks, "begun")) <= simulator.calls:
        time.sleep(0.001)
    time.sleep(delay)
    struck = (simulator.marks / "struck").exists()
    if child.is_alive() and simulator.fault in _FROM_OUTSIDE:
        with suppress(psutil.NoSuchProcess):
            _FROM_OUTSIDE[simulator.fault](psutil.Process(child.pid), journal)
            struck = True
    child.join(_PATIENCE)
    child.kill()
    child.join()
    return child.exitcode or 0, struck or (simulator.marks / "struck").exists()


def _work(simulator: _Simulator, journal: Path, workers: str, seed: int) -> None:
    warnings.simplefilter("error")
    choices: dict[str, dict[str, Any]] = {
        "caller": {},
        "sandbox": {"timeout": _TIMEOUT},
        "processes": {"workers": 2, "timeout": _TIMEOUT},
        "threads": {"workers": ThreadPoolExecutor(3)},
    }
    job, x = getattr(cspsa, simulator.job), _JOBS[simulator.job][1]
    try:
        result = job(simulator, x, journal=journal, rng=seed, catch=Exception, **choices[workers])
    except cspsa.JournalError:
        sys.exit(_REFUSED)
    if result.success:
        (simulator.marks / f"succeeded {result.nfev}").touch()


def _terminate(process: psutil.Process, _: Path) -> None:
    """As a scheduler does, to every process of the job."""
    for member in [process, *process.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            member.terminate()


def _read(_: psutil.Process, journal: Path) -> None:
    with closing(sqlite3.connect(journal, timeout=_PATIENCE, isolation_level=None)) as database:
        database.execute("BEGIN")
        database.execute("SELECT count(*) FROM evaluations").fetchone()
        cspsa.read_journal(journal)
        time.sleep(0.3)


def _fill_disk(process: psutil.Process, journal: Path) -> None:
    """No file can grow past the journal's size."""
    process.rlimit(resource.RLIMIT_FSIZE, (journal.stat().st_size, resource.RLIM_INFINITY))


_FROM_OUTSIDE: dict[str | None, Callable[[psutil.Process, Path], None]] = {
    "kill": lambda process, _: process.kill(),
    "sigterm": _terminate,
    "reader": _read,
    "full disk": _fill_disk,
}


def _marked(marks: Path, kind: str) -> Counter[str]:
    return Counter(name.split()[1] for name in os.listdir(marks) if name.startswith(f"{kind} "))


def _stored(journal: Path) -> Counter[str]:
    evaluations = contents_of(journal).evaluations if journal.exists() else {}
    return Counter(name.hex() for name, _ in evaluations)


def _all_end(numbers: Iterable[int]) -> bool:
    def lives(number: int) -> bool:
        with suppress(psutil.NoSuchProcess):
            return bool(psutil.Process(number).status() != psutil.STATUS_ZOMBIE)
        return False

    deadline, left = time.monotonic() + 5, list(numbers)
    while (left := list(filter(lives, left))) and time.monotonic() < deadline:
        time.sleep(0.02)
    return not left
