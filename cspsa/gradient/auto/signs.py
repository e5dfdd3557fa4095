"""The growing matrix of random-sign probes, as the decoder sees it."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from cspsa.core.arrays import FloatArray, IndexArray

Slab = NDArray[np.uint8]
"""Eight probes: bit k of byte j is the sign of variable j in probe k."""

SLAB = 8
_SIGNS = 2.0 * (np.arange(256)[:, np.newaxis] >> np.arange(SLAB) & 1) - 1


def probe_signs(slab: Slab, k: int) -> FloatArray:
    return _SIGNS[:, k].take(slab)


class Rows(Protocol):
    """One row for each probe and one column for each coefficient."""

    bytes_per_row: int

    def append(self, slab: Slab) -> None: ...

    def correlate(self, residual: FloatArray) -> FloatArray:
        """Each column's product with ``residual``, for columns of unit mean square."""
        ...

    def columns(self, index: IndexArray) -> FloatArray: ...


class PackedRows:
    """One bit to an entry: 300 probes of a million variables take 38 MB."""

    def __init__(self, n: int) -> None:
        self.bytes_per_row = n // SLAB + 1
        self._slabs: list[Slab] = []

    def append(self, slab: Slab) -> None:
        self._slabs.append(slab)

    def correlate(self, residual: FloatArray) -> FloatArray:
        # A byte can take 256 values, so its share of the product is a look-up.
        total = np.zeros(self._slabs[0].size)
        for slab, share in zip(self._slabs, residual.reshape(-1, SLAB), strict=True):
            total += (_SIGNS @ share).take(slab)
        return total

    def columns(self, index: IndexArray) -> FloatArray:
        chosen = np.stack([slab[index] for slab in self._slabs], axis=1)
        return _SIGNS[chosen].reshape(index.size, SLAB * len(self._slabs)).T


class BasisRows:
    """The products of the probes with a basis, stored in full."""

    def __init__(self, basis: LinearOperator) -> None:
        self.bytes_per_row = 16 * basis.shape[1]  # appending holds two copies
        self._basis = basis
        self._rows = np.empty((0, basis.shape[1]))

    def append(self, slab: Slab) -> None:
        self._rows = np.vstack([self._rows, self._basis.rmatmat(_SIGNS[slab]).T])

    def correlate(self, residual: FloatArray) -> FloatArray:
        sizes = np.sqrt(np.einsum("ij,ij->j", self._rows, self._rows) / residual.size)
        products: FloatArray = residual @ self._rows / np.where(sizes > 0, sizes, 1.0)
        return products

    def columns(self, index: IndexArray) -> FloatArray:
        return self._rows[:, index]
