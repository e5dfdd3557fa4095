"""The folder of results: the store, and the CSV file and HTML page that are made from it."""

import csv
import io
import tempfile
from collections.abc import Sequence
from pathlib import Path

from cspsa.bench.ecg_output import _as_text
from cspsa.bench.report.page import page
from cspsa.bench.runner.rows import Row
from cspsa.bench.runner.store import VERSION, Store

STORE, TABLE, PAGE = "results.sqlite", "results.csv", "report.html"


def open_folder(folder: Path, *, create: bool = True) -> Store:
    """Refuse a folder in which the reports would replace anything but an earlier run's."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"--output must be a folder, but {folder} is a file")
    if not (folder / STORE).exists():
        if not create:
            raise FileNotFoundError(f"there are no results in {folder}")
        for file in (folder / TABLE, folder / PAGE):
            if file.exists():
                raise FileExistsError(f"{file} exists with no {STORE} beside it: change --output")
    folder.mkdir(parents=True, exist_ok=True)
    return Store(folder / STORE)


def write_reports(folder: Path, rows: Sequence[Row]) -> None:
    """Each file is whole before it replaces the earlier one."""
    for name, render in ((TABLE, _table), (PAGE, page)):
        content = render(rows).encode(errors="replace")
        with tempfile.TemporaryDirectory(dir=folder) as staging:
            Path(staging, name).write_bytes(content)
            Path(staging, name).replace(folder / name)


def _table(rows: Sequence[Row]) -> str:
    records = [_record(row) for row in rows]
    details = sorted({name for row in rows for name in row.details})
    facts = dict.fromkeys(name for row in rows for name in row.environment)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_safe, [*records[0], *details, *facts]))
    for row, record in zip(rows, records, strict=True):
        further = *map(row.details.get, details), *map(row.environment.get, facts)
        writer.writerow(map(_safe, [*record.values(), *further]))
    return text.getvalue()


def _record(row: Row) -> dict[str, object]:
    cell = row.cell
    return {
        "suite": cell.suite,
        "problem": cell.problem,
        "n": cell.n,
        "s": cell.s,
        "method": cell.method[0],
        "variant": "".join(cell.method[1:]),
        "budget": cell.budget,
        "seed": cell.seed,
        "status": row.status,
        "success": int(row.success),
        "error": row.error,
        "seconds": row.seconds,
        "evaluations": row.evaluations,
        "message": row.message,
        "time_limit": row.time_limit,
        "format": VERSION,
    }


def _safe(value: object) -> object:
    return _as_text(value) if isinstance(value, str) else value
