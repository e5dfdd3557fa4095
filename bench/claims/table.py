"""Markdown tables, so that a measurement goes into the docs as it is printed."""

import sys
from collections.abc import Iterable, Sequence


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write each row as soon as it is measured."""
    sys.stdout.write(f"\n### {title}\n\n")
    _print_row(header)
    _print_row(["---"] * len(header))
    for row in rows:
        _print_row(row)


def _print_row(cells: Sequence[object]) -> None:
    sys.stdout.write("| " + " | ".join(map(_text, cells)) + " |\n")
    sys.stdout.flush()


def _text(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:,.0f}" if 1e3 <= abs(cell) < 1e7 else f"{cell:.3g}"
