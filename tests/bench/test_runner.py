"""Cells in child processes: failures become rows, and stopped runs resume."""

import os
import signal
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from cspsa.bench.runner.run import run_cells
from cspsa.bench.suites.contract import Cell
from cspsa.bench.suites.plugins import PluginFile

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses signals")

# Min-max methods, because their suite compiles nothing. Each run adds a line to the file `calls`.
PLUGIN = """
import ctypes, os, sys
from dataclasses import dataclass
from pathlib import Path
from cspsa.minimax.auto import Auto
from cspsa.minimax.contract import methods

HERE = Path(__file__).parent

def hang():
    ctypes.PyDLL(None).sleep(600)  # in C, holding the GIL

def pause():
    if (HERE / "pause").exists() and len((HERE / "calls").read_text().splitlines()) == 3:
        hang()

ACTS = {
    "fine": lambda: print('{"row": "noise"}'),
    "raises": lambda: 1 / 0,
    "exits": lambda: sys.exit(3),
    "crashes": lambda: ctypes.string_at(0),
    "hangs": hang,
    "pauses": pause,
}
for name, act in ACTS.items():
    @methods.register(name)
    @dataclass(frozen=True)
    class Method(Auto):
        def locate(self, points, rng, name=name, act=act):
            if len(points) == 50 or name == "hangs":
                with open(HERE / "calls", "a") as file:
                    file.write(f"{name} {os.getpid()}\\n")
                act()
                __import__("time").sleep(0.06)  # too slow to be timed twice
            return Auto.locate(self, points, rng)
"""


def cell(name, seed=0):
    return Cell(
        suite="minimax", problem="cloud", n=50, s=3, method=(name,), seed=seed, method_code="own"
    )


def run(folder, cells, **keywords):
    rows = []
    plugin = PluginFile(str(folder / "plugin.py"), PLUGIN)
    run_cells(cells, rows.append, plugins=[plugin], **{"time_limit": 1.5, **keywords})
    return rows


def calls(folder):
    return [line.split() for line in (folder / "calls").read_text().splitlines()]


def wait_until(condition):
    give_up = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.05)


def has_ended(pid):
    try:
        os.kill(int(pid), 0)
        stat = Path(f"/proc/{pid}/stat")
        return stat.exists() and stat.read_text().split()[2] == "Z"
    except OSError:
        return True


def test_every_failure_is_a_row_and_a_process_serves_until_it_is_lost(tmp_path):
    names = ["fine", "raises", "exits", "crashes", "hangs", "hangs"]
    cells = [cell(name, seed) for seed, name in enumerate(names)]
    unbuilt, *rows = run(tmp_path, [replace(cell("fine"), n=-1), *cells])
    statuses = ["converged", "error", "error", "crashed", "timeout", "timeout"]
    assert [row.status for row in rows] == statuses
    assert [row.success for row in rows] == [True] + [False] * 5
    assert [row.cell.seed for row in rows] == list(range(6))
    assert rows[0].error < 1e-9
    line = PLUGIN.splitlines().index('    "raises": lambda: 1 / 0,') + 1
    assert rows[1].message == f"ZeroDivisionError: division by zero (plugin.py, line {line})"
    assert unbuilt.message.startswith("In set-up, ValueError")
    assert f"signal {signal.SIGSEGV}" in rows[3].message
    ran, pids = zip(*calls(tmp_path), strict=True)
    assert ran == tuple(names[:5])  # what hangs in its warm-up is tried once
    assert len(set(pids[:4])) == 1
    assert all(map(has_ended, pids))


def test_nothing_runs_past_the_deadline(tmp_path):
    cells = [cell("hangs"), cell("fine")]
    rows = run(tmp_path, cells, time_limit=1000, deadline=time.monotonic() + 0.5)
    assert [row.status for row in rows] == ["skipped", "skipped"]


def test_a_crash_under_dask_costs_one_row_and_no_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        before = client.run(os.getpid)
        rows = run(tmp_path, map(cell, ["crashes", "hangs", "fine"]), workers=client)
        assert client.run(os.getpid) == before
        assert all(has_ended(pid) for _, pid in calls(tmp_path))
    statuses = {row.cell.method[0]: row.status for row in rows}
    assert statuses == {"crashes": "crashed", "hangs": "timeout", "fine": "converged"}


def test_a_killed_run_resumes_without_repeating_and_leaves_no_process(
    tmp_path, command, read_table
):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    (tmp_path / "pause").touch()
    (tmp_path / "calls").touch()
    line = "bench minimax --plugin plugin.py --methods pauses --problems cloud -n 50 --seeds 4"
    line = [*line.split(), "--time-limit", 3, "-o", "out"]
    with command(*line, wait=False, cwd=tmp_path) as first:
        wait_until(lambda: len(calls(tmp_path)) == 3)
        first.kill()
    with closing(sqlite3.connect(tmp_path / "out/results.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM results").fetchone() == (2,)
    (tmp_path / "pause").unlink()
    assert command(*line, cwd=tmp_path).returncode == 0
    assert len(calls(tmp_path)) == 5
    rows = read_table(tmp_path / "out")
    assert [(row["seed"], row["status"]) for row in rows] == [(s, "converged") for s in "0123"]
    wait_until(lambda: has_ended(calls(tmp_path)[0][1]))
