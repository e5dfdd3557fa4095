"""What the claims share: a command line, and Markdown tables that go into the docs as printed."""

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    """Run the part that the command line names, or else all of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("part", nargs="?", choices=[part.__name__ for part in parts])
    chosen = parser.parse_args().part
    for part in parts:
        if chosen in (None, part.__name__):
            part()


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
