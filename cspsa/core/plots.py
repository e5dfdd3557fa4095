"""What the results' plots share. Import it only when drawing, since matplotlib is slow to load."""

from collections.abc import Sequence

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from cspsa.core.arrays import FloatArray


def axes(ax: Axes | None) -> Axes:
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def empty(ax: Axes, reason: str) -> Axes:
    ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def ranked_bars(
    ax: Axes | None,
    labels: Sequence[str],
    values: FloatArray,
    ranges: FloatArray | None,
    legend: str,
) -> Axes:
    """One bar for each input, the first on top. ``ranges`` has rows of low and high ends."""
    ax = axes(ax)
    place = np.arange(values.size)
    ax.barh(place, values, color=np.where(values < 0, "C1", "C0").tolist())
    if ranges is not None and (known := np.isfinite(ranges).all(axis=0)).any():
        ax.hlines(place[known], *ranges[:, known], color="k", label=legend)
        ax.legend(loc="lower right")
    ax.set_yticks(place, labels, parse_math=False)
    ax.yaxis.set_inverted(True)
    ax.set_ylabel("input")
    return ax
