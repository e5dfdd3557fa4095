"""The journal: an SQLite file that keeps each value as it arrives.

Format 1. ``PRAGMA application_id`` marks the file, and ``PRAGMA user_version`` is the format.

``problem(key, value)``
    The job, the seed, and digests of the starting point, bounds, scale and args.
``evaluations(point, repeat, shape, value, checksum)``
    The SHA-256 of a point, how many earlier evaluations had the same point, the value's shape as
    JSON, the value as little-endian float64, and the CRC-32 of those four.
"""

import hashlib
import itertools
import json
import sqlite3
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePath

import numpy as np

from cspsa.blackbox.box import BlackBox
from cspsa.blackbox.protocol import ATTEMPTS
from cspsa.blackbox.values import failed
from cspsa.core.arrays import FloatArray

FORMAT = 1
_APPLICATION_ID = 0x63737073  # "csps"

Key = tuple[bytes, int]


class JournalError(ValueError):
    """A journal cannot be used. The file is left as it was."""


def digest(array: FloatArray) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(array, dtype="<f8").data).digest()


class Journal:
    """Opens or creates the journal of ``box``, and gives ``box`` the seed that it keeps."""

    def __init__(self, path: Path, box: BlackBox, function: str | None) -> None:
        self._path = path
        self._values: dict[Key, FloatArray] = {}
        problem = _describe(box) | {"seed": str(box.seed), "function": function or ""}
        with self._explaining("cannot be opened"):
            self._db = sqlite3.connect(path, check_same_thread=False)
        try:
            with self._explaining("is corrupt, or is not a journal"):
                self._pragma("page_count")  # rolls back whatever a kill left half written
                new = path.stat().st_size == 0
                stored = problem if new else self._read()
            if new:
                self._create(problem)
            self._compare(stored, problem, box.seed_is_fixed)
        except BaseException:
            self.close()
            raise
        box.reseed(int(stored["seed"]))

    def get(self, key: Key) -> FloatArray | None:
        return self._values.get(key)

    def put(self, entries: Iterable[tuple[Key, FloatArray]]) -> None:
        """Commit values. Once this returns, they survive a kill or a power cut."""
        rows = [(*key, json.dumps(v.shape), v.astype("<f8").tobytes()) for key, v in entries]
        with self._explaining("cannot be written"), self._db:
            self._db.executemany(
                "INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?)",
                [(*row, _checksum(*row)) for row in rows],
            )

    def close(self) -> None:
        self._db.close()

    def _create(self, problem: Mapping[str, str]) -> None:
        # One transaction, so that a kill leaves either a whole journal or an empty file.
        with self._explaining("cannot be written"), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            self._db.execute(f"PRAGMA user_version = {FORMAT}")
            self._db.execute("CREATE TABLE problem (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
            self._db.execute(
                "CREATE TABLE evaluations (point BLOB, repeat INTEGER, shape TEXT, value BLOB, "
                "checksum INTEGER, PRIMARY KEY (point, repeat))"
            )
            self._db.executemany("INSERT INTO problem VALUES (?, ?)", problem.items())

    def _read(self) -> dict[str, str]:
        if self._pragma("page_count") == 0:
            raise self._error("is corrupt, or is not a journal")
        if self._pragma("application_id") != _APPLICATION_ID:
            raise self._error("is a database of another kind, not a journal")
        if (version := int(self._pragma("user_version"))) > FORMAT:
            raise self._error(
                f"has format {version}, newer than this cspsa reads ({FORMAT}). Upgrade cspsa"
            )
        if (verdict := self._pragma("integrity_check")) != "ok":
            raise self._error(f"is corrupt: {verdict}")
        for *row, checksum in self._db.execute("SELECT * FROM evaluations ORDER BY rowid"):
            if checksum != _checksum(*row):
                raise self._error("is corrupt: a value does not match its checksum")
            point, repeat, shape, value = row
            self._values[point, repeat] = np.frombuffer(value, "<f8").reshape(json.loads(shape))
        self._forget_outage()
        stored = dict(self._db.execute("SELECT key, value FROM problem"))
        if not str(stored.get("seed")).isdigit():
            raise self._error("is corrupt: it has no seed")
        return stored

    def _forget_outage(self) -> None:
        """Failures that ended the last run may have had a passing cause, so try them again."""
        last = itertools.takewhile(lambda key: failed(self._values[key]), reversed(self._values))
        if len(outage := list(last)) >= ATTEMPTS:
            for key in outage:
                del self._values[key]

    def _compare(self, stored: Mapping[str, str], problem: Mapping[str, str], seeded: bool) -> None:
        different = [key for key in problem if stored.get(key) != problem[key]]
        if serious := [key for key in different if key not in ("seed", "function")]:
            raise self._error(
                f"is from another problem, with a different {' and '.join(serious)}. "
                "Use a new path for a new problem"
            )
        if seeded and "seed" in different:
            raise self._error(
                f"is from a run with another seed. Pass rng={stored['seed']} or leave rng out "
                "to resume it, or use a new path"
            )
        # Only a warning, because mending the function is a common reason to resume.
        if "function" in different and problem["function"] and stored.get("function"):
            warnings.warn(
                f"journal {self._path} was written by a function with another name or other code. "
                "Its values are reused. If the function's values have changed, use a new path.",
                stacklevel=5,
            )

    def _pragma(self, name: str) -> int | str:
        value: int | str = self._db.execute(f"PRAGMA {name}").fetchone()[0]
        return value

    def _error(self, reason: str) -> JournalError:
        return JournalError(f"journal {self._path} {reason}.")

    @contextmanager
    def _explaining(self, reason: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            locked = "locked" in str(error)
            raise self._error("is in use" if locked else f"{reason}: {error}") from error


def function_identity(fun: object) -> str:
    """A function's name and a checksum of its code. The data that it uses cannot be seen."""
    named = fun if hasattr(fun, "__qualname__") else type(fun)
    code = getattr(fun, "__code__", None)
    text = repr((code.co_code, code.co_names, _plain(code.co_consts))) if code else ""
    return f"{getattr(named, '__qualname__', '')} {zlib.crc32(text.encode()):08x}"


def _checksum(*row: object) -> int:
    return zlib.crc32(json.dumps([f.hex() if isinstance(f, bytes) else f for f in row]).encode())


def _describe(box: BlackBox) -> dict[str, str]:
    bounds = None if box.bounds is None else (box.bounds.lower, box.bounds.upper)
    parts = {"x": (box.shape, box.x), "bounds": bounds, "scale": box.scale, "args": box.args}
    return {"job": box.job} | {
        name: hashlib.sha256(json.dumps(_plain(part)).encode()).hexdigest()
        for name, part in parts.items()
    }


def _plain(value: object) -> object:
    """``value`` as JSON that is the same in every process. Other objects leave only their type."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return [value.shape, digest(value).hex()]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return sorted(json.dumps(_plain(pair)) for pair in value.items())
    if isinstance(value, PurePath):
        return str(value)
    return value if isinstance(value, str | int | float | None) else type(value).__name__
