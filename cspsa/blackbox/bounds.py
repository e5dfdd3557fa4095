"""Box bounds, in the forms that SciPy's users know."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cspsa.core.arrays import BoolArray, FloatArray, IndexArray

_FORMS = "(lower, upper), one (min, max) pair for each variable, or scipy.optimize.Bounds"


@dataclass(frozen=True, eq=False)
class Bounds:
    """Flat lower and upper limits, infinite where there is none."""

    lower: FloatArray
    upper: FloatArray

    def clip(self, point: FloatArray) -> FloatArray:
        return np.clip(point, self.lower, self.upper)

    def blocks(
        self, x: FloatArray, move: FloatArray, index: IndexArray | slice = slice(None)
    ) -> BoolArray:
        """Which of the variables at ``index`` sit on a bound that ``move`` would cross."""
        return ((x <= self.lower[index]) & (move < 0)) | ((x >= self.upper[index]) & (move > 0))


def parse_bounds(bounds: Any, points: FloatArray, shape: tuple[int, ...], name: str) -> Bounds:
    """Read ``bounds`` for variables of ``shape``, and check that they hold the flat ``points``."""
    limits = read_bounds(bounds, shape)
    lower, upper = limits.lower, limits.upper
    if (outside := np.argwhere((points < lower) | (points > upper))).size:
        i = outside[0, -1]
        name += f"[{outside[0, 0]}]" if points.ndim == 2 else ""
        raise ValueError(
            f"{name} is outside the bounds: variable {i} is {points[tuple(outside[0])]:g}, "
            f"not in [{lower[i]:g}, {upper[i]:g}]"
        )
    return limits


def read_bounds(bounds: Any, shape: tuple[int, ...]) -> Bounds:
    try:
        low, high = _sides(bounds, math.prod(shape))
        lower, upper = _side(low, -np.inf, shape), _side(high, np.inf, shape)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"bounds must be {_FORMS}, for variables of shape {shape}: {error}"
        ) from None
    if (wrong := np.flatnonzero(lower > upper)).size:
        i = wrong[0]
        raise ValueError(
            f"bounds are in the wrong order: variable {i} has lower bound {lower[i]:g} "
            f"and upper bound {upper[i]:g}"
        )
    return Bounds(lower, upper)


def _sides(bounds: Any, n: int) -> tuple[Any, Any]:
    if hasattr(bounds, "lb"):
        return bounds.lb, bounds.ub
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    # With two variables both forms are 2 by 2. Only a tuple of arrays or lists is (lower, upper).
    two_sides = isinstance(bounds, tuple) and not all(isinstance(side, tuple) for side in bounds)
    if len(bounds) == 2 and (n != 2 or two_sides or np.ndim(bounds[0]) == 0):
        return bounds[0], bounds[1]
    if len(bounds) not in (1, n):
        raise ValueError(f"got {len(bounds)} pairs")
    low, high = zip(*bounds, strict=True)
    return low, high


def _side(side: Any, unbounded: float, shape: tuple[int, ...]) -> FloatArray:
    limits = np.asarray(side)
    if limits.dtype == object:
        limits = np.reshape([unbounded if v is None else v for v in limits.flat], limits.shape)
    if limits.dtype.kind not in "iuf" or np.isnan(limits).any():
        raise ValueError("each limit must be a number or None")
    if limits.size == np.prod(shape):
        limits = limits.reshape(shape)
    return np.broadcast_to(limits, shape).astype(np.float64).ravel()
