"""Calling the user's function, and checking what it returns."""

import math
import numbers
import reprlib
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from cspsa.core.arrays import FloatArray


@dataclass(frozen=True)
class Call:
    """The user's function, as a task that maps a stack of points to one value each."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    catch: tuple[type[Exception], ...]
    batched: bool
    vector: bool
    partial: bool = False

    def __call__(self, points: FloatArray) -> list[FloatArray]:
        if not points.flags.writeable:  # as when Dask rebuilds an array from a received buffer
            points = points.copy()
        try:
            returned = self.fun(points if self.batched else points[0, ...], *self.args)
        except self.catch:
            return [np.array(math.nan)] * len(points)
        if not self.batched:
            return [checked_value(returned, self.vector, self.partial)]
        what = "with batched=True, fun's result"
        return checked_values(returned, len(points), self.vector, self.partial, what)


def checked_value(returned: object, vector: bool, partial: bool) -> FloatArray:
    """One value as a new array: 0-d, or of any shape if ``vector``. A failure is a 0-d NaN.

    With ``partial``, it is a failure only if no output is finite. The others are then NaN.
    """
    if isinstance(returned, np.ma.MaskedArray):
        returned = np.where(returned.mask, np.nan, returned.data)
    real = isinstance(returned, numbers.Real) and not isinstance(returned, bool)
    try:
        value = np.asarray(float(returned) if real else returned)  # type: ignore[arg-type]
    except ValueError:
        value = np.asarray(None)
    if value.dtype.kind not in "iuf":
        raise TypeError(
            f"a value of fun must be {'real numbers' if vector else 'a real number'}, not "
            f"{reprlib.repr(returned)} of type {type(returned).__name__}"
        )
    if value.size == 0 or (value.size > 1 and not vector):
        advice = ". Return one of its entries. Several outputs at once are for estimate_jacobian"
        raise ValueError(
            f"fun must return {'at least one number' if vector else 'a scalar'}, but it returned "
            f"an array of shape {value.shape}{advice if value.size else ''}"
        )
    if not (finite := np.isfinite(value)).all():
        if not (partial and finite.any()):
            return np.array(math.nan)
        value = np.where(finite, value, math.nan)
    return np.array(value.reshape(()) if value.size == 1 else value, dtype=np.float64)


def checked_values(
    returned: Any, count: int, vector: bool, partial: bool, what: str
) -> list[FloatArray]:
    """The values of ``count`` points, each as `checked_value` gives it."""
    if isinstance(returned, Mapping | Set):
        raise TypeError(f"{what} must be in the points' order, not a {type(returned).__name__}")
    if hasattr(returned, "columns") and hasattr(returned, "to_numpy"):  # iterating gives its labels
        returned = returned.to_numpy()
    try:
        length = len(returned)
    except TypeError:
        length = None
    if length != count:
        shape = getattr(returned, "shape", () if length is None else (length,))
        raise ValueError(
            f"{what} must hold one value for each of the {count} points, but has shape {shape}"
        )
    return [checked_value(value, vector, partial) for value in returned]


def failed(value: FloatArray) -> bool:
    return value.ndim == 0 and math.isnan(value)
