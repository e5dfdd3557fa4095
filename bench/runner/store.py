"""The file of results: SQLite, with one transaction for each row.

A process that is killed at any moment leaves every earlier row whole. docs/benchmarking.md gives
the format.
"""

import dataclasses
import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from cspsa.bench.runner.rows import CRASHED, ERROR, SKIPPED, TIMEOUT, Row, place, row_from
from cspsa.bench.suites import NAMES
from cspsa.bench.suites.contract import Cell

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"cspB")
_LOCK_SECONDS = 30.0  # how long to wait for another run that writes to the same file


class Store:
    """Opens or creates the file. One that cannot be read in full is refused and left as it is.

    Attributes
    ----------
    rows : dict
        The row at each `place`, oldest first.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.rows: dict[Cell, Row] = {}
        with self._explained():
            self._database = sqlite3.connect(path, timeout=_LOCK_SECONDS, isolation_level=None)
            try:
                self._open()
            except BaseException:
                self._database.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def save(self, row: Row) -> None:
        cell = row.cell
        key = [cell.suite, cell.problem, cell.n, cell.s, cell.method, cell.budget, cell.seed]
        values = json.dumps(key), json.dumps(dataclasses.asdict(row), allow_nan=False)
        with self._explained():
            self._database.execute("INSERT OR REPLACE INTO results VALUES (?, ?)", values)
        self.rows.pop(place(cell), None)
        self.rows[place(cell)] = row

    def has(self, cell: Cell, time_limit: float, *, retry: bool = False) -> bool:
        """Whether running ``cell`` again could add nothing. With ``retry``, a failure might."""
        row = self.rows.get(place(cell))
        if row is None or row.cell != cell or row.status == SKIPPED:
            return False
        if row.status == TIMEOUT and (row.time_limit or 0) < time_limit:
            return False
        return not (retry and row.status in (TIMEOUT, CRASHED, ERROR))

    def current(self) -> list[Row]:
        """All rows but those from a plug-in that has run again since its file was edited."""
        cells = [row.cell for row in self.rows.values()]
        methods = {(cell.suite, cell.method): cell.method_code for cell in cells}
        problems = {(cell.suite, cell.problem): cell.problem_code for cell in cells}
        return [
            row
            for row, cell in zip(self.rows.values(), cells, strict=True)
            if methods[cell.suite, cell.method] == cell.method_code
            and problems[cell.suite, cell.problem] == cell.problem_code
        ]

    def _open(self) -> None:
        # The first read undoes any write that a kill cut short, so the size is taken after it.
        if self._pragma("page_count") == 0 and self._path.stat().st_size == 0:
            self._database.executescript(
                f"BEGIN IMMEDIATE; PRAGMA application_id = {_APPLICATION_ID};"
                f"PRAGMA user_version = {VERSION};"
                "CREATE TABLE IF NOT EXISTS results (cell TEXT PRIMARY KEY, result TEXT NOT NULL);"
                "COMMIT;"
            )
        if self._pragma("application_id") != _APPLICATION_ID:
            raise self._refusal("is not a file of benchmark results")
        if (version := self._pragma("user_version")) != VERSION:
            raise self._refusal(f"has format {version}, but this cspsa reads only format {VERSION}")
        if self._pragma("quick_check") != "ok":
            raise self._refusal("is damaged")
        for (text,) in self._database.execute(
            "SELECT result FROM results ORDER BY rowid"
        ).fetchall():
            try:
                row = row_from(json.loads(text))
            except (ValueError, TypeError, KeyError) as error:
                raise self._refusal(f"has a damaged row ({error})") from error
            if row.cell.suite not in NAMES:
                raise self._refusal(f"has results of an unknown suite, {row.cell.suite!r}")
            self.rows[place(row.cell)] = row

    def _pragma(self, name: str) -> object:
        return self._database.execute(f"PRAGMA {name}").fetchone()[0]

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self._path} {reason}. It was left as it is: choose another --output.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(f"{self._path} cannot be used: {error}") from error
        except sqlite3.Error as error:
            raise self._refusal(f"is damaged or of another kind ({error})") from error
