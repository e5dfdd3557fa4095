"""Summarise a journal, and export it as CSV. A run may be writing to it meanwhile."""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from cspsa.core.output.folders import staged
from cspsa.core.output.text import printable

if TYPE_CHECKING:
    from cspsa.blackbox.journal.reader import JournalContents

SUMMARY = "summarise a journal of evaluations, or export it as CSV"

_MOST_CELLS = 100_000_000  # about 2 GB of text
_FIRST_COLUMN = "evaluation"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="what was given as journal")
    about = "write a row for each evaluation to this file, or with - to standard output"
    add("--csv", type=Path, metavar="OUTPUT", help=about)
    add("--no-points", action="store_true", help="leave the points out of the CSV")


def run(arguments: argparse.Namespace) -> int:
    from cspsa.blackbox.journal.reader import read_journal

    output, points = arguments.csv, not arguments.no_points
    if output is None and not points:
        raise ValueError("--no-points needs --csv")
    journal = read_journal(arguments.file)
    if output == Path("-"):
        sys.stdout.writelines(_csv_lines(journal, points))
        return 0
    facts = dict(_facts(journal))
    if output is not None:
        _write(output, _csv_lines(journal, points))
        facts["Exported to"] = str(output)
    sys.stdout.writelines(f"{name:<12} {printable(fact)}\n" for name, fact in facts.items())
    return 0


def _facts(journal: "JournalContents") -> Iterator[tuple[str, str]]:
    import numpy as np

    count, shape, points = len(journal.values), journal.values.shape[1:], journal.points
    values = journal.values.reshape(count, math.prod(shape))
    missing = np.isnan(values)
    yield "Job", f"{journal.job}, with seed {journal.seed}"
    yield "Format", str(journal.format)
    if releases := Counter(journal.versions):
        yield "Written by", ", ".join(f"cspsa {name} ({k:,})" for name, k in releases.items())
    yield "Evaluations", f"{count:,}, of which {missing.all(axis=1).sum():,} failed"
    shaped = f", with shape {points.shape}" if points.known else ""
    yield "Points", f"{points.known:,} are known{shaped}"
    if journal.asked:
        yield "Asked", f"{len(journal.asked):,} points await their values"
    if shape:
        yield "Values", f"each with shape {shape}"
    if not missing.any(axis=1).all():
        sizes = np.hypot.reduce(values, axis=1, initial=0) if shape else values[:, 0]
        k = int(np.nanargmin(sizes))
        yield "Least norm" if shape else "Least value", f"{sizes[k]:.10g}, at evaluation {k}"


def _csv_lines(journal: "JournalContents", points: bool) -> Iterator[str]:
    """Numbers have the digits that give them back exactly. What is not known is left empty."""
    count, shape = len(journal.values), journal.values.shape[1:]
    n = math.prod(journal.points.shape) if points and journal.points.known else 0
    outputs = [f"value{j}" for j in range(math.prod(shape))] if shape else ["value"]
    if (cells := count * (n + len(outputs))) > _MOST_CELLS:
        raise ValueError(
            f"the CSV would have {cells:,} cells, and the limit is {_MOST_CELLS:,}. "
            "Pass --no-points, or use cspsa.read_journal"
        )
    yield ",".join([_FIRST_COLUMN, *outputs, *(f"x{j}" for j in range(n))]) + "\n"
    for k, value in enumerate(journal.values):
        point = journal.points[k] if n else None
        entries = [math.nan] * n if point is None else point.ravel().tolist()
        numbers = [k, *value.ravel().tolist(), *entries]
        yield ",".join("" if math.isnan(number) else repr(number) for number in numbers) + "\n"


def _write(output: Path, lines: Iterator[str]) -> None:
    """The whole file or none of it, and in the place of nothing but an earlier export."""
    if not output.parent.is_dir():
        raise ValueError(f"the folder {output.parent} does not exist")
    if output.exists() and not _is_export(output):
        raise ValueError(f"{output} exists, and is not an earlier export. Choose another name")
    with staged(output.parent, output.name) as (export,), export.open("w", newline="") as file:
        file.writelines(lines)


def _is_export(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f"{_FIRST_COLUMN},value".encode().startswith(file.read(len(_FIRST_COLUMN) + 6))
