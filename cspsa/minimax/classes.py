"""Min-max classification: k typical signals, each the min-max centre of those nearest to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cspsa.core import checks
from cspsa.core.arrays import BoolArray, FloatArray, IndexArray, Seed
from cspsa.core.result import Result, Status
from cspsa.minimax.center import CenterResult, as_rows, choose_method, find_center
from cspsa.minimax.contract import Method
from cspsa.minimax.distance import distance_table
from cspsa.minimax.outliers import Fences, group_medians

_MAX_ROUNDS = 100  # separate classes settle in two or three, and one cloud cut up in tens
_HOLDING_BAND = 1e-3  # of the radius: wider than any exact method leaves its boundary signals
# By default a group needs this many signals, and this share of all, to found a class.
_MIN_SIZE, _MIN_SHARE = 3, 0.005


class Assignment(NamedTuple):
    """For each signal: its class, its distance from that centre, and whether it is an outlier."""

    labels: IndexArray
    distances: FloatArray
    is_outlier: BoolArray


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ClassesResult(Result):
    """What `minimax_classes` returns. Class 0 is fitted to the most signals.

    Attributes
    ----------
    centers : ndarray, shape (k, d)
        The typical signals.
    radii : ndarray, shape (k,)
        The largest distance in each class, among the signals that its centre was fitted to.
    labels : ndarray of int, shape (n,)
        The nearest centre to each signal, outliers included.
    distances : ndarray, shape (n,)
        The distance to that centre.
    outliers : ndarray of int
        The indices of the outliers, in ascending order.
    """

    centers: FloatArray
    radii: FloatArray
    labels: IndexArray
    distances: FloatArray
    outliers: IndexArray
    _fences: Fences

    _shown = ("radii", "outliers")

    def assign(self, signals: ArrayLike) -> Assignment:
        """Classify new signals by the rules that gave ``labels`` and ``outliers``.

        Parameters
        ----------
        signals : array_like, shape (m, d) or (d,)

        Returns
        -------
        Assignment
            Three arrays of shape (m,), or three scalars for a single signal of shape (d,).
        """
        single = np.ndim(signals) == 1
        rows = as_rows("signals", np.reshape(signals, (1, -1)) if single else signals)
        if rows.shape[1] != self.centers.shape[1]:
            raise ValueError(
                f"each signal must have {self.centers.shape[1]} numbers, like those that were "
                f"fitted, not {rows.shape[1]}"
            )
        table = distance_table(self._fences.distortion, rows, self.centers)
        found = Assignment(table.argmin(axis=1), table.min(axis=1), self._fences.sort(rows)[1])
        return Assignment._make(field[0] for field in found) if single else found


def minimax_classes(
    signals: ArrayLike,
    k: int = 1,
    *,
    threshold: float = 6.0,
    drop_outliers: bool = True,
    min_size: int | None = None,
    method: str | Method = "auto",
    options: Mapping[str, Any] | None = None,
    rng: Seed = None,
) -> ClassesResult:
    """Fit k typical signals, give each signal the nearest one, and name the outliers.

    Parameters
    ----------
    signals : array_like, shape (n, d)
        One finite signal in each row.
    k : int
        The number of classes.
    threshold : float
        A signal is an outlier if its distance from its group's median is this many robust
        standard deviations above the usual distance. With ``numpy.inf`` none is.
    drop_outliers : bool
        Whether the centres are fitted without the outliers. They are named either way.
    min_size : int, optional
        Similar signals found a class only if there are about this many. Fewer are outliers.
        The default is 0.5% of the signals, and at least 3.
    method, options
        How each centre is found, and by which distance: see `minimax_center`.
    rng : int or numpy.random.Generator, optional
        Draws the sample that seeds the classes when n is over 1,000, and drives ``spsa``.

    Returns
    -------
    ClassesResult
        With ``centers``, ``radii``, ``labels``, ``distances``, ``outliers`` and ``assign``.

    Examples
    --------
    >>> from cspsa.minimax import minimax_classes
    >>> signals = [[0], [1], [2], [3], [4], [20], [21], [22], [23], [500]]
    >>> fit = minimax_classes(signals, 2)
    >>> fit.centers.round(9).tolist(), fit.outliers.tolist()
    ([[2.0], [21.5]], [9])
    >>> int(fit.assign([19]).labels)
    1
    """
    rows = as_rows("signals", signals)
    k = checks.integer("k", k)
    if k > len(rows):
        raise ValueError(f"k={k} is too many: there are only {len(rows)} signals")
    if threshold != math.inf:
        checks.positive("threshold", threshold)
    if min_size is None:
        min_size = max(_MIN_SIZE, math.ceil(_MIN_SHARE * len(rows)))
    min_size = min(checks.integer("min_size", min_size), len(rows) // k)
    solver, generator = choose_method(method, options), checks.generator(rng)
    distortion = solver.measure()

    medians = group_medians(rows, k, min_size, distortion, generator)
    fences = Fences.around(medians, rows, distortion, threshold)
    groups, is_outlier = fences.sort(rows)
    fitted = ~is_outlier if drop_outliers else np.ones(len(rows), dtype=bool)
    fits, settled = _alternate(rows[fitted], groups[fitted], k, solver, generator)

    centers = np.array([fit.center for fit in fits])
    table = distance_table(distortion, rows, centers)
    order = np.argsort(-np.bincount(table.argmin(axis=1)[fitted], minlength=k), kind="stable")
    labels, distances = table[:, order].argmin(axis=1), table.min(axis=1)
    status, message = _judge(fits, settled, int(is_outlier.sum()), len(rows))
    return ClassesResult(
        status=status,
        message=message,
        centers=centers[order],
        radii=np.array([distances[fitted & (labels == j)].max(initial=0.0) for j in range(k)]),
        labels=labels,
        distances=distances,
        outliers=np.flatnonzero(is_outlier),
        _fences=fences,
    )


def _alternate(
    signals: FloatArray, labels: IndexArray, k: int, method: Method, rng: np.random.Generator
) -> tuple[list[CenterResult], bool]:
    """Refit the centres and reassign the signals in turn. Neither raises the largest distance."""
    fits = [find_center(signals[labels == j], method, rng) for j in range(k)]
    for _ in range(_MAX_ROUNDS):
        table = distance_table(method.measure(), signals, np.array([fit.center for fit in fits]))
        before, labels = labels, _nearest_leaving_none_empty(table)
        if np.array_equal(labels, before):
            return fits, True
        for j, fit in enumerate(fits):
            if not _still_holds(fit, table[:, j], before == j, labels == j):
                fits[j] = find_center(signals[labels == j], method, rng)
    return fits, False


def _still_holds(fit: CenterResult, distances: FloatArray, old: BoolArray, new: BoolArray) -> bool:
    """A centre stays right if no signal left from its boundary, and none joined from outside."""
    boundary = distances >= fit.radius - _HOLDING_BAND * abs(fit.radius)
    return not (boundary & (old != new)).any()


def _nearest_leaving_none_empty(table: FloatArray) -> IndexArray:
    """The nearest centres. One that is nearest to nothing takes the worst-served signal."""
    labels: IndexArray = table.argmin(axis=1)
    distances = table.min(axis=1)
    k = table.shape[1]
    for empty in np.flatnonzero(np.bincount(labels, minlength=k) == 0):
        has_company = np.bincount(labels, minlength=k)[labels] > 1
        labels[np.where(has_company, distances, -np.inf).argmax()] = empty
    return labels


def _judge(fits: list[CenterResult], settled: bool, outliers: int, n: int) -> tuple[Status, str]:
    for fit in fits:
        if not fit.success:
            return fit.status, f"One centre is not certain. {fit.message}"
    if not settled:
        return Status.MAX_ITERATIONS, (
            f"Signals were still changing class after {_MAX_ROUNDS} rounds. Try a smaller k."
        )
    if not outliers:
        return Status.COMPLETED, "No signal is an outlier."
    advice = " If many of them look alike, raise k." if outliers > 1 else ""
    return Status.COMPLETED, f"Outliers: {outliers} of {n} signals.{advice}"
