"""The probes' directions as a matrix that grows by rows.

A row of sensing is random signs at most columns, and is stored there at one bit to an entry: 300
rows of a million take 38 MB. Rows of any other kind are stored sparse.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.differences.directions import Direction, Line

ROWS_PER_BYTE = 8
_SIGNS = 2.0 * (np.arange(256)[:, np.newaxis] >> np.arange(ROWS_PER_BYTE) & 1) - 1
_GRID = 2.0**-20  # entries up to 1 on this grid are exact in single precision, as are differences


class PackedSigns:
    """Up to eight rows. Each is ±amplitude at random, except for given values at ``index``.

    Parameters
    ----------
    amplitudes : ndarray, shape (k,)
    index : ndarray of int, shape (p,)
        Ascending.
    values : ndarray, shape (k, p)
    """

    def __init__(
        self,
        n: int,
        amplitudes: FloatArray,
        index: IndexArray,
        values: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        self._bytes: NDArray[np.uint8] = np.frombuffer(rng.bytes(n), np.uint8)
        amplitudes, values = (np.trunc(v / _GRID) * _GRID for v in (amplitudes, values))
        self._table = amplitudes * _SIGNS[:, : amplitudes.size]  # each row's entry for each byte
        self._index = index
        self._offsets = (values - self._table[self._bytes[index]].T).astype(np.float32)
        self.squares = (n - index.size) * amplitudes**2 + np.einsum("kp,kp->k", values, values)

    def lines(self) -> list[Line]:
        return [SignLine(self, row) for row in range(self.squares.size)]

    def row(self, row: int) -> FloatArray:
        entries: FloatArray = self._table[:, row].take(self._bytes)
        entries[self._index] += self._offsets[row]
        return entries

    def columns(self, indices: IndexArray, places: IndexArray) -> FloatArray:
        """``places`` gives each column's position in ``indices``, and −1 for the others."""
        block: FloatArray = self._table.T.take(self._bytes[indices], axis=1)
        wanted = places[self._index]
        block[:, wanted[wanted >= 0]] += self._offsets[:, wanted >= 0]
        return block

    def dot(self, x: FloatArray, support: IndexArray) -> FloatArray:
        sums = np.bincount(self._bytes[support], x[support], len(self._table))
        return np.asarray(sums @ self._table + self._offsets @ x[self._index])

    def add_correlations(self, vector: FloatArray, total: FloatArray) -> None:
        # A byte can take 256 values, so its share of the product is a look-up.
        total += (self._table @ vector).take(self._bytes)
        total[self._index] += vector @ self._offsets


@dataclass(frozen=True, eq=False)
class SignLine:
    """One row of a `PackedSigns`, as a `Line`."""

    signs: PackedSigns
    row: int

    def __call__(self) -> Direction:
        return Direction(slice(None), self.signs.row(self.row))


class ProbeMatrix:
    """One row for each probe and one column for each coefficient.

    Attributes
    ----------
    row_squares : ndarray, shape (m,)
    """

    def __init__(self, n: int) -> None:
        self.row_squares: FloatArray = np.empty(0)
        self._n = n
        self._packed: list[tuple[slice, PackedSigns]] = []
        self._sparse = scipy.sparse.csr_array((0, n))
        self._sparse_rows: list[int] = []

    @property
    def entries(self) -> int:
        """How many are stored sparse."""
        return int(self._sparse.nnz)

    def extend(self, lines: Sequence[Line]) -> None:
        """Add rows. The lines of one `PackedSigns` must come together and in order."""
        squares, sparse = [], []
        for place, line in enumerate(lines, self.row_squares.size):
            if isinstance(line, SignLine):
                squares.append(line.signs.squares[line.row])
                if line.row == 0:
                    self._packed.append((slice(place, place + line.signs.squares.size), line.signs))
                continue
            index, values = line()
            columns = np.arange(self._n) if isinstance(index, slice) else index
            parts = values, columns.astype(np.int32), np.array([0, columns.size], np.int32)
            sparse.append(scipy.sparse.csr_array(parts, (1, self._n)))
            squares.append(values @ values)
            self._sparse_rows.append(place)
        if sparse:
            self._sparse = scipy.sparse.vstack([self._sparse, *sparse], format="csr")
        self.row_squares = np.append(self.row_squares, squares)

    def columns(self, indices: IndexArray) -> FloatArray:
        """No index may be given twice."""
        block = np.empty((self.row_squares.size, indices.size))
        block[self._sparse_rows] = self._sparse[:, indices].toarray()
        places = np.full(self._n, -1)
        places[indices] = np.arange(indices.size)
        for rows, signs in self._packed:
            block[rows] = signs.columns(indices, places)
        return block

    def dot(self, x: FloatArray) -> FloatArray:
        products, support = np.empty(self.row_squares.size), np.flatnonzero(x)
        products[self._sparse_rows] = self._sparse @ x
        for rows, signs in self._packed:
            products[rows] = signs.dot(x, support)
        return products

    def correlate(self, vector: FloatArray) -> FloatArray:
        products: FloatArray = vector[self._sparse_rows] @ self._sparse
        for rows, signs in self._packed:
            signs.add_correlations(vector[rows], products)
        return products
