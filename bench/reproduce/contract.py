"""What an experiment is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from numpy.typing import ArrayLike

_Size = TypeVar("_Size")


@dataclass(frozen=True)
class Setting:
    """The paper's sizes or small ones, and the first seed."""

    quick: bool = False
    seed: int = 0

    def size(self, full: _Size, quick: _Size) -> _Size:
        return quick if self.quick else full

    def seeds(self, count: int) -> range:
        """``count`` seeds, or one in quick mode."""
        return range(self.seed, self.seed + self.size(count, 1))


class Curve(NamedTuple):
    """One line of a plot. ``look`` is a format string of matplotlib, without a colour."""

    label: str
    x: ArrayLike
    y: ArrayLike
    look: str = "o-"


class Panel(NamedTuple):
    """One pair of axes. ``log`` names those that are logarithmic."""

    title: str
    x: str
    y: str
    curves: Sequence[Curve]
    log: str = "xy"


@dataclass(frozen=True)
class Outcome:
    """The sizes that were run, a table with one dictionary for each row, and the plots."""

    conditions: str
    rows: Sequence[dict[str, object]]
    panels: Sequence[Panel]


def curves(rows: Sequence[dict[str, object]], x: str, y: str, by: str) -> list[Curve]:
    """Column ``y`` against column ``x``, with a curve for each value in column ``by``."""
    points: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        label = row[by] if isinstance(row[by], str) else f"{by} = {row[by]}"
        across, up = row[x], row[y]
        if isinstance(across, int | float) and isinstance(up, int | float):
            points.setdefault(str(label), []).append((across, up))
    return [
        Curve(label, [p[0] for p in pairs], [p[1] for p in pairs])
        for label, pairs in points.items()
    ]
