"""The front end of `minimax_center`: it checks the input, and measures and judges the answer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cspsa.core import checks
from cspsa.core.arrays import FloatArray, IndexArray, Seed
from cspsa.core.result import Result, Status
from cspsa.minimax.contract import Candidate, Method, methods
from cspsa.minimax.distance import Distortion

# Rows this close to the radius, as a share of it, fix it. The gap widens the band, up to a limit.
_EXTREME_BAND = (1e-9, 1e-2)
# An interior-point solver leaves a row with a small multiplier many gaps inside the boundary.
_GAPS_IN_BAND = 1e3
_EXACT_INTEGERS = 2**53  # float64 rounds larger ones
_HARMLESS_ROUNDING = 1e-7  # of the rows' range: well within the default rtol


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CenterResult(Result):
    """What `minimax_center` returns.

    Attributes
    ----------
    center : ndarray, shape (d,)
    radius : float
        The largest distance from ``center`` to a row, measured after the method has ended.
    lower_bound : float
        No centre has a smaller radius. It is −∞ for a distortion function of your own.
    extreme : ndarray of int
        The indices of the rows that fix the radius, in ascending order.
    iterations : int
        Pivots for ``auto``, interior-point steps for ``cvxpy``, and steps for ``spsa``.
    nfev : int
        How often the search measured the distances to all rows. It is 0 for ``cvxpy``.
    """

    center: FloatArray
    radius: float
    lower_bound: float
    extreme: IndexArray
    iterations: int
    nfev: int

    _shown = ("radius", "gap", "extreme")

    @property
    def gap(self) -> float:
        """(radius − lower_bound) / radius: the most by which the radius can be too large."""
        return _relative_gap(self.radius, self.lower_bound)


def minimax_center(
    points: ArrayLike,
    *,
    method: str | Method = "auto",
    options: Mapping[str, Any] | None = None,
    rng: Seed = None,
) -> CenterResult:
    """Find the point whose largest distance to the rows of ``points`` is least.

    Parameters
    ----------
    points : array_like, shape (n, d)
        One finite point in each row.
    method : {"auto", "cvxpy", "spsa"}
        ``auto`` is exact and fast. ``cvxpy`` is the exact reference. ``spsa`` is the approximate
        method of Gerencsér, Kozmann and Vágó, and takes any distortion function.
    options : dict, optional
        Every method takes ``norm``: 2 (the default), 1 or ``numpy.inf``. The exact ones take
        ``rtol``, the gap that counts as success. ``spsa`` takes ``max_evals``, ``optimizer``
        and ``distortion``, a function ``(points, center)`` that returns one number for each row.
    rng : int or numpy.random.Generator, optional
        The source of randomness for ``spsa``.

    Returns
    -------
    CenterResult
        With ``center``, ``radius``, ``lower_bound`` and ``extreme``.

    Examples
    --------
    >>> import cspsa
    >>> ball = cspsa.minimax_center([[0, 0], [6, 0], [0, 8], [1, 1]])
    >>> ball.center.round(9).tolist(), round(ball.radius, 9), ball.extreme.tolist()
    ([3.0, 4.0], 5.0, [0, 1, 2])
    """
    return find_center(
        as_rows("points", points), choose_method(method, options), checks.generator(rng)
    )


def as_rows(name: str, value: ArrayLike) -> FloatArray:
    """``value`` as a finite matrix."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: drop or fill those rows first")
    rows = checks.real_array(name, value, finite=False)
    if rows.ndim != 2:
        raise ValueError(
            f"{name} must have shape (n, d), with one in each row, not {rows.shape}. "
            "Use reshape(-1, 1) for n numbers, or reshape(1, -1) for a single row."
        )
    if not np.isfinite(rows).all():
        bad = np.flatnonzero(~np.isfinite(rows).all(axis=1))
        others = f" and {len(bad) - 1} more" if len(bad) > 1 else ""
        raise ValueError(f"{name} has NaN or infinite values in row {bad[0]}{others}")
    _check_integers(name, np.asarray(value))
    return rows


def _check_integers(name: str, rows: NDArray[Any]) -> None:
    """Refuse integers, such as times in nanoseconds, whose differences float64 would lose."""
    if rows.dtype.kind not in "iu":
        return
    lows, highs = rows.min(axis=0).tolist(), rows.max(axis=0).tolist()
    ranges = [(low, high) for low, high in zip(lows, highs, strict=True) if low < high]
    size = max((max(-low, high) for low, high in ranges), default=0)
    width = max((high - low for low, high in ranges), default=0)
    if size > _EXACT_INTEGERS and math.ulp(size) > _HARMLESS_ROUNDING * width:
        raise ValueError(
            f"{name} has integers so large that float64 would round away their differences: "
            "subtract each column's least value first"
        )


def choose_method(method: str | Method, options: Mapping[str, Any] | None) -> Method:
    """The method with its options set."""
    if method in ("auto", "cvxpy") and isinstance(options, Mapping) and "distortion" in options:
        raise ValueError(f"method {method!r} takes only a norm: a distortion needs method='spsa'")
    return methods.create(method, options)


def find_center(points: FloatArray, method: Method, rng: np.random.Generator) -> CenterResult:
    """`minimax_center` for input that is already checked."""
    found = method.locate(points, rng)
    distances = method.measure()(points, found.center)
    radius = float(distances.max())
    lower_bound = min(found.lower_bound, radius)
    gap = _relative_gap(radius, lower_bound)
    status, message = _judge(found, radius, gap, method.measure())
    band = float(np.clip(_GAPS_IN_BAND * gap, *_EXTREME_BAND))
    return CenterResult(
        status=status,
        message=message,
        center=found.center,
        radius=radius,
        lower_bound=lower_bound,
        extreme=np.flatnonzero(distances >= radius - band * abs(radius)),
        iterations=found.iterations,
        nfev=found.nfev,
    )


def _relative_gap(radius: float, lower_bound: float) -> float:
    if radius == lower_bound:
        return 0.0
    return (radius - lower_bound) / radius if radius > 0 else math.inf


def _judge(found: Candidate, radius: float, gap: float, norm: Distortion) -> tuple[Status, str]:
    certified = f"The radius is within a share of {gap:.1e} of the least possible."
    if found.rtol is not None and gap <= found.rtol:
        return Status.CONVERGED, certified
    if found.failure is not None:
        return found.failure
    if found.rtol is None:
        known = certified if math.isfinite(gap) else "No lower bound is known for this distortion."
        return Status.COMPLETED, f"{known} A larger max_evals may lower the radius."
    resolution = norm(np.spacing(found.center)[np.newaxis], np.zeros_like(found.center))[0]
    if gap * radius <= found.rtol * radius + resolution:
        return Status.NOISE_FLOOR, (
            f"{certified} This far from the origin, float64 cannot place the centre more finely. "
            f"To reach rtol={found.rtol:g}, subtract one of the points from all of them."
        )
    return Status.INACCURATE, f"{certified} That misses rtol={found.rtol:g}: raise it."
