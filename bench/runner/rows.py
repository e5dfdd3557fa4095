"""The result of one cell, and its form as JSON."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cspsa.bench.suites.contract import Cell
from cspsa.core.result import Status

TIMEOUT, CRASHED, ERROR, SKIPPED = "timeout", "crashed", "error", "skipped"
_SUCCESSES = frozenset(status.value for status in Status if status.success)


@dataclass(frozen=True, kw_only=True)
class Row:
    """``error``, ``seconds`` and ``evaluations`` are None where the cell gave no answer."""

    cell: Cell
    status: str
    message: str = ""
    error: float | None = None
    seconds: float | None = None
    evaluations: int | None = None
    details: Mapping[str, float | None] = field(default_factory=dict)
    time_limit: float | None = None
    environment: Mapping[str, str] = field(default_factory=dict)

    @property
    def success(self) -> bool:
        return self.status in _SUCCESSES


def finite(value: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(value) if math.isfinite(value) else None


def cell_from(record: Mapping[str, Any]) -> Cell:
    return Cell(**{**record, "method": tuple(record["method"])})


def row_from(record: Mapping[str, Any]) -> Row:
    """The inverse of `dataclasses.asdict`. It raises TypeError or KeyError for anything else."""
    row = Row(**{**record, "cell": cell_from(record["cell"])})
    cell = row.cell
    texts = (row.status, row.message, cell.suite, cell.problem, cell.problem_code, cell.method_code)
    numbers = (row.error, row.seconds, row.evaluations, row.time_limit, cell.s, cell.budget)
    expected: list[tuple[Any, tuple[object, ...]]] = [
        (str, (*texts, *cell.method, *dict(row.environment).values())),
        (int | float | None, (*numbers, *dict(row.details).values())),
        (int, (cell.n, cell.seed)),
    ]
    if not all(isinstance(value, kind) for kind, values in expected for value in values):
        raise TypeError("a value has the wrong type")
    return row


def place(cell: Cell) -> Cell:
    """The cell whatever the code of its plug-ins: a new result there replaces the old one."""
    return dataclasses.replace(cell, problem_code="", method_code="")
