"""Plots of the spectrum, of the top inputs, and of the function along the leading directions."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from cspsa.core.arrays import FloatArray

if TYPE_CHECKING:
    from cspsa.subspace.result import SubspaceResult

_RANGE = "95% bootstrap range"
_REPLICATES = 200


def spectrum(result: "SubspaceResult", count: int, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    ax.set(xlabel="direction", ylabel="eigenvalue")
    values = result.eigenvalues[result.eigenvalues > 0][:count]
    if values.size == 0:
        return _empty(ax, "no eigenvalue above zero")
    place, d = np.arange(1, values.size + 1), result.dimension
    ax.semilogy(place[:d], values[:d], "o", color="C0", label=f"subspace (dimension {d})")
    if values.size > d:
        ax.semilogy(place[d:], values[d:], "o", color="0.5", fillstyle="none", label="left out")
    if result.used.size > 1:
        low, high = result.bootstrap(replicates=_REPLICATES).eigenvalues[:, : values.size]
        # A replicate that misses a rare direction has a zero, which a log axis cannot show.
        low = np.maximum(low, min(result._resolution or np.inf, values[-1]) / 10)
        ax.vlines(place, low, high, color="C0", alpha=0.35, linewidth=4, label=_RANGE)
    if result._resolution:
        ax.axhline(result._resolution, color="C3", linestyle="--", label="estimation error")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend()
    return ax


def inputs(result: "SubspaceResult", count: int, names: ArrayLike | None, ax: Axes | None) -> Axes:
    n, top = result.scores.size, result.ranking[:count]
    labels = np.arange(n) if names is None else np.asarray(names).ravel()
    if labels.size != n:
        raise ValueError(f"names must label all {n} inputs, but has {labels.size} entries")
    ax = _axes(ax)
    place = np.arange(top.size)
    ax.barh(place, result.scores.ravel()[top], color="C0")
    if result.used.size > 1 and top.size:
        low, high = result.bootstrap(replicates=_REPLICATES).scores.reshape(2, n)[:, top]
        ax.hlines(place, low, high, color="k", label=_RANGE)
        ax.legend(loc="lower right")
    ax.set_yticks(place, [str(label) for label in labels[top]], parse_math=False)
    ax.yaxis.set_inverted(True)
    ax.set(xlabel="mean squared derivative", ylabel="input")
    return ax if top.size else _empty(ax, "no score above zero")


def summary(coordinates: FloatArray, values: FloatArray, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    if coordinates.shape[1] == 1:
        ax.scatter(coordinates[:, 0], values)
        ax.set(xlabel="direction 1", ylabel="value")
    else:
        dots = ax.scatter(coordinates[:, 0], coordinates[:, 1], c=values)
        ax.figure.colorbar(dots, ax=ax, label="value")
        ax.set(xlabel="direction 1", ylabel="direction 2")
    return ax


def _empty(ax: Axes, reason: str) -> Axes:
    ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def _axes(ax: Axes | None) -> Axes:
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax
