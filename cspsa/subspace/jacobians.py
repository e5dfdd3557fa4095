"""What passes from the measurements to the spectrum: Jacobians in factored form, with errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cspsa.core.arrays import FloatArray, IndexArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Jacobians:
    """The scaled Jacobians at N points. Columns ``support`` of the i-th are rows[i]·basisᵀ.

    Attributes
    ----------
    used : ndarray, shape (N,)
        The positions of these points among those given.
    values : ndarray, shape (N, q)
    support : ndarray, shape (s,)
    basis : ndarray, shape (s, r)
        Orthonormal columns.
    rows : ndarray, shape (N, q, r)
    errors, sizes : ndarray, shape (N, q)
        The norms of each gradient's error and of the true gradient, from held-out slopes.
    floors : ndarray, shape (N, q)
        The error that noise and rounding account for.
    """

    used: IndexArray
    values: FloatArray
    support: IndexArray
    basis: FloatArray
    rows: FloatArray
    errors: FloatArray
    sizes: FloatArray
    floors: FloatArray


def stacked(rows: Sequence[FloatArray]) -> FloatArray:
    """One row for each point. With no points, the shape is (0, 1)."""
    return np.stack(rows) if rows else np.empty((0, 1))
