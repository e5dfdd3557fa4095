"""Sizes of vectors."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from cspsa.core.arrays import FloatArray


def norm(vector: FloatArray) -> float:
    """The 2-norm, safe for entries whose squares overflow or underflow."""
    return float(scipy.linalg.norm(vector, check_finite=False))


def rms(vector: FloatArray) -> float:
    return norm(vector.ravel()) / math.sqrt(vector.size or 1)


def column_rms(table: FloatArray) -> FloatArray:
    """The root mean square of each column, safe for entries whose squares overflow."""
    sizes: FloatArray = np.hypot.reduce(table, axis=0, initial=0.0) / max(len(table), 1) ** 0.5
    return sizes


def inverse(sizes: FloatArray) -> FloatArray:
    """1/sizes, and 0 where a size is 0."""
    inverted: FloatArray = np.divide(1.0, sizes, out=np.zeros(sizes.shape), where=sizes > 0)
    return inverted


def fast_norm(vector: NDArray[Any]) -> float:
    """The 2-norm with the least call overhead, for entries whose squares are in range."""
    return math.sqrt(np.vdot(vector, vector).real)
