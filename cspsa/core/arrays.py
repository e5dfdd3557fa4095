"""Names for the array types that recur in signatures, and a name for an array's content."""

import hashlib

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IndexArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
Seed = int | np.integer | np.random.Generator | None

EPS = float(np.finfo(np.float64).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)


def digest(array: FloatArray) -> bytes:
    """The SHA-256 of its entries as little-endian float64."""
    return hashlib.sha256(np.ascontiguousarray(array, dtype="<f8").data).digest()
