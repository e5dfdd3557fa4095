"""Data profiles: the share of a collection's problems that each method solves within a budget.

As Moré and Wild have it, the budget is in units of n + 1 evaluations, the cost of one gradient by
forward differences. A suite has profiles if its problems name a ``collection``, and its scores give
`SOLVED_AT`.
"""

import math
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from cspsa.bench.catalogue import TAU
from cspsa.bench.report.summary import Line, collections, grouped, label
from cspsa.bench.runner.rows import SKIPPED, Row
from cspsa.bench.suites import load_suite
from cspsa.bench.suites.contract import SOLVED_AT, WRONG, Parts

MARKS = (5, 20, 100)
"""The budgets at which tables give the shares."""
FIGURES = ("problems", *(f"{mark}(n + 1)" for mark in MARKS), "false successes")
"""The columns of a profile's table, after the method."""
SOLVED = f"share of problems solved to {TAU:g} within so many evaluations"


@dataclass(frozen=True)
class Curve:
    """One method. ``lines`` has its seeds on each problem that it ran, at its largest budget."""

    method: Parts
    lines: dict[str, Line]

    @property
    def costs(self) -> list[float]:
        """The budgets at which the share rises, in ascending order."""
        every = {_cost(row) for line in self.lines.values() for row in line.rows}
        return sorted(every - {math.inf})

    @property
    def wrong(self) -> int:
        """The number of runs that claimed a success which was false."""
        return sum(row.status == WRONG for line in self.lines.values() for row in line.rows)

    @property
    def cells(self) -> list[str]:
        """Its row of the table: the method, and `FIGURES`."""
        shares = (f"{self.share(mark):.0%}" for mark in MARKS)
        return [label(self.method), str(len(self.lines)), *shares, str(self.wrong)]

    def share(self, budget: float) -> float:
        """Every problem has the same weight, however many seeds it has."""
        return statistics.fmean(
            statistics.fmean(_cost(row) <= budget for row in line.rows)
            for line in self.lines.values()
        )


@dataclass(frozen=True)
class Profile:
    """Every method on one collection, the best first."""

    suite: str
    title: str
    problems: list[str]
    curves: list[Curve]


def profiles(rows: Iterable[Row]) -> list[Profile]:
    found = []
    for (suite, name), group in collections(row for row in rows if row.status != SKIPPED).items():
        problems = list(dict.fromkeys(row.cell.problem for row in group))
        whole = sum(each.collection == name for each in load_suite(suite).problems.values())
        count = f"{len(problems)} of {whole}" if len(problems) < whole else whole
        curves = sorted(_curves(group), key=lambda curve: -sum(map(curve.share, MARKS)))
        found.append(Profile(suite, f"{name}, {count} problems", problems, curves))
    return found


def _curves(rows: list[Row]) -> Iterator[Curve]:
    """The rows come with their budgets ascending, so the last of a problem's is the largest."""
    for method, own in grouped(rows, lambda row: row.cell.method).items():
        runs = grouped(own, lambda row: (row.cell.problem, row.cell.budget))
        yield Curve(method, {problem: Line(seeds) for (problem, _), seeds in runs.items()})


def _cost(row: Row) -> float:
    solved_at = row.details.get(SOLVED_AT)
    return math.inf if solved_at is None else solved_at / (row.cell.n + 1)
