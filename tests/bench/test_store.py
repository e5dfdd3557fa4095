import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest

from cspsa.bench.runner.rows import Row
from cspsa.bench.runner.store import Store
from cspsa.bench.suites.contract import Cell

CELL = Cell(suite="gradient", problem="it's; DROP TABLE results", n=9, method=("a", "b"))
ROW = Row(cell=CELL, status="converged", error=0.1, details={"gap": None}, time_limit=10)

KILLED_WHILE_WRITING = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1])
database.execute("PRAGMA cache_size = 1")  # so that pages reach the file before the commit
database.execute("UPDATE results SET result = ?", ["x" * 10**6])
os.kill(os.getpid(), 9)
"""


@pytest.fixture
def path(tmp_path):
    with Store(tmp_path / "results.sqlite") as store:
        store.save(ROW)
    return tmp_path / "results.sqlite"


def execute(statement):
    def change(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute(statement)

    return change


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_kill_in_the_middle_of_a_write_loses_no_earlier_row(path):
    before = path.read_bytes()
    subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, path])
    assert path.read_bytes() != before
    with Store(path) as store:
        assert store.current() == [ROW]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (execute("PRAGMA user_version = 2"), "has format 2"),
        (execute("PRAGMA application_id = 7"), "not a file of benchmark results"),
        (execute("UPDATE results SET result = '[1'"), "damaged row"),
        (execute("UPDATE results SET result = replace(result, '0.1', '\"x\"')"), "damaged row"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_text("my notes"), "another kind"),
        (lambda path: path.write_text("x"), "not a file of benchmark results"),
    ],
)
def test_a_newer_foreign_or_damaged_file_is_refused_untouched(path, spoil, reason):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=reason):
        Store(path)
    assert path.read_bytes() == before


def test_a_cell_runs_again_only_if_that_could_change_it(path):
    with Store(path) as store:
        assert store.has(CELL, 99, retry=True)
        assert not store.has(replace(CELL, seed=1), 10)
        assert not store.has(replace(CELL, method_code="edited"), 10)
        store.save(replace(ROW, status="timeout"))
        assert store.has(CELL, 10)
        assert not store.has(CELL, 11)
        assert not store.has(CELL, 10, retry=True)
        store.save(replace(ROW, status="skipped"))
        assert not store.has(CELL, 10)


def test_results_of_a_plugins_old_code_are_not_mixed_with_the_new(path):
    edited = replace(ROW, cell=replace(CELL, seed=1, method_code="edited"))
    with Store(path) as store:
        store.save(edited)
    with Store(path) as store:
        assert store.current() == [edited]
