"""Tables for the terminal. They fit 80 columns, and are plain text when piped."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cspsa.bench.report import summary
from cspsa.bench.report.profiles import FIGURES, SOLVED, Profile, profiles
from cspsa.bench.report.summary import (
    Comparison,
    Line,
    count_text,
    detail_text,
    error_text,
    label,
    time_text,
)
from cspsa.bench.runner.rows import SKIPPED, Row
from cspsa.bench.suites.solvers import RECOVERED
from cspsa.core.output.progress import reporting

# A rule of hyphens under the header and between sections, and nothing else.
_RULES = box.Box("    \n    \n -- \n    \n -- \n -- \n    \n    \n", ascii=True)
_GRID_COLUMNS = 6  # what fits in 80 characters


def console() -> Console:
    """Standard output, on which no name is read as markup."""
    return Console(markup=False, emoji=False, highlight=False)


def remark(text: str) -> None:
    """A line about the run, kept out of the results on standard output."""
    sys.stderr.write(f"{text}\n")


@contextmanager
def counting(total: int) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each cell. A terminal gets a bar, and a log ten lines."""

    def log(done: int) -> None:
        if 10 * done // total > 10 * (done - 1) // total:
            remark(f"{done:,} of {total:,} cells done")

    done = itertools.count(1)
    with reporting(total > 0 and (sys.stderr.isatty() or log), "cells", total) as report:
        yield lambda: report(next(done))


def table(*headers: str, numbers: Sequence[str] = ()) -> Table:
    """Columns in ``numbers`` are set right and kept whole. The others fold, and lose nothing."""
    made = Table(box=_RULES, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        whole = header in numbers
        made.add_column(
            header, justify="right" if whole else "left", no_wrap=whole, overflow="fold"
        )
    return made


def status_text(status: str, success: bool) -> Text:
    return Text(status, style="green" if success else "yellow")


def show(rows: Sequence[Row]) -> None:
    screen = console()
    for comparison in summary.comparisons(rows):
        screen.print(f"\n{comparison.suite.name}: {comparison.title}", style="bold")
        screen.print(f"error: {comparison.suite.error}", style="dim")
        if comparison.suite.crossed:
            _show_crossed(screen, comparison)
        else:
            screen.print(_ranked(comparison, comparison.ranking()))
    for profile in profiles(rows):
        screen.print(f"\n{profile.suite}: {profile.title}", style="bold")
        screen.print(SOLVED, style="dim")
        screen.print(_shares(profile))
    if diagrams := summary.phase_diagrams(rows):
        screen.print("\nsolvers: phase diagrams", style="bold")
        screen.print(f"recovered: share of the grid with an error below {RECOVERED:g}", style="dim")
        shares = table("method", "n", "recovered", numbers=("n", "recovered"))
        for diagram in sorted(diagrams, key=lambda diagram: -(diagram.recovered or 0)):
            share = "unfinished" if diagram.recovered is None else f"{diagram.recovered:.0%}"
            shares.add_row(label(diagram.method), f"{diagram.n:,}", share)
        screen.print(shares)
    screen.print(f"\nMedians over {summary.seeds_text(rows)}, at each method's largest budget.")
    for reason in summary.reasons(rows):
        screen.print(reason)


def _ranked(comparison: Comparison, lines: Iterable[Line]) -> Table:
    columns = comparison.columns()
    figures = comparison.suite.unit, "error", "time", *columns.values()
    ranked = table("method", *figures, "status", numbers=figures)
    for line in (line for line in lines if line.status != SKIPPED):  # those are listed at the end
        ranked.add_row(
            label(line.method),
            count_text(line.evaluations),
            error_text(line.error),
            time_text(line.seconds),
            *(detail_text(line.detail(name)) for name in columns),
            status_text(line.status, line.success),
        )
    return ranked


def _shares(profile: Profile) -> Table:
    shares = table("method", *FIGURES, numbers=FIGURES)
    for curve in profile.curves:
        shares.add_row(*curve.cells)
    return shares


def _show_crossed(screen: Console, comparison: Comparison) -> None:
    screen.print(comparison.suite.crossed, style="dim")
    ranking = comparison.ranking()
    pairs = {line.method: line for line in ranking if len(line.method) == 2}
    across, down = (sorted({method[part] for method in pairs}) for part in (0, 1))
    for start in range(0, len(across), _GRID_COLUMNS):
        columns = across[start : start + _GRID_COLUMNS]
        grid = table("")
        for name in columns:
            grid.add_column(_stacked(name), justify="right", overflow="fold")
        for name in down:
            grid.add_row(_stacked(name), *(_square(pairs.get((top, name))) for top in columns))
        screen.print(grid)
    if not all(line.success for line in pairs.values()):
        screen.print("* Not a success on every seed. The report gives the statuses.", style="dim")
    screen.print()
    screen.print("The best pair, beside any baseline:")
    best = list(pairs.values())[:1]
    screen.print(_ranked(comparison, best + [line for line in ranking if len(line.method) != 2]))


def _stacked(name: str) -> str:
    return label((name,)).replace("-", "-\n", 1)


def _square(line: Line | None) -> Text:
    if line is None:
        return Text("")
    error = ("" if line.success else "*") + error_text(line.error)
    return Text.assemble(
        (error, "" if line.success else "yellow"), (f"\n{time_text(line.seconds)}", "dim")
    )
