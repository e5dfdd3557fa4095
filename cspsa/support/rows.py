"""The probes' directions as a matrix that grows by rows.

A row of sensing is random signs at most columns, and is stored there at one bit to an entry: 300
rows of a million take 38 MB. The remaining entries, and rows of any other kind, are stored sparse.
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

PackedSigns = NDArray[np.uint8]
"""Eight rows: bit k of byte j is the sign of column j in row k."""


def packed_signs(n: int, rng: np.random.Generator) -> PackedSigns:
    return np.frombuffer(rng.bytes(n), np.uint8)


@dataclass(frozen=True, eq=False)
class SignLine:
    """The line amplitude·signs, with ``values`` in place of that at ``index``."""

    signs: PackedSigns
    bit: int
    amplitude: float
    index: IndexArray
    values: FloatArray

    def __call__(self) -> Direction:
        entries = (self.amplitude * _SIGNS[:, self.bit]).take(self.signs)
        entries[self.index] = self.values
        return Direction(slice(None), entries)

    def corrections(self) -> Direction:
        signs = _SIGNS[self.signs[self.index], self.bit]
        return Direction(self.index, self.values - self.amplitude * signs)


class ProbeMatrix:
    """One row for each probe and one column for each coefficient.

    Attributes
    ----------
    row_squares : ndarray, shape (m,)
    """

    def __init__(self, n: int) -> None:
        self.row_squares: FloatArray = np.empty(0)
        self._n = n
        self._sparse = scipy.sparse.csc_array((0, n))
        # For each block of signs: the rows that use it, and the value of each row for each byte.
        self._blocks: list[tuple[PackedSigns, IndexArray, FloatArray]] = []

    @property
    def entries(self) -> int:
        """How many are stored in full."""
        return int(self._sparse.nnz)

    def extend(self, lines: Sequence[Line]) -> None:
        start, squares, rows = self.row_squares.size, [], []
        users: dict[int, list[tuple[int, SignLine]]] = {}
        for row, line in enumerate(lines, start):
            index, values = line.corrections() if isinstance(line, SignLine) else line()
            if isinstance(line, SignLine):
                plain = self._n - line.index.size
                squares.append(plain * line.amplitude**2 + line.values @ line.values)
                if line.amplitude:
                    users.setdefault(id(line.signs), []).append((row, line))
            else:
                squares.append(values @ values)
            columns = np.arange(self._n) if isinstance(index, slice) else index
            pointers = np.array([0, columns.size], np.int32)
            rows.append(
                scipy.sparse.csr_array((values, columns.astype(np.int32), pointers), (1, self._n))
            )
        for block in users.values():
            table = np.column_stack([line.amplitude * _SIGNS[:, line.bit] for _, line in block])
            self._blocks.append((block[0][1].signs, np.array([row for row, _ in block]), table))
        if rows:
            new = scipy.sparse.vstack(rows, format="csr").tocsc()
            self._sparse = scipy.sparse.vstack([self._sparse, new], format="csc")
            self.row_squares = np.append(self.row_squares, squares)

    def columns(self, indices: IndexArray) -> FloatArray:
        block: FloatArray = self._sparse[:, indices].toarray(order="C")
        for signs, rows, table in self._blocks:
            block[rows] += table[signs[indices]].T
        return block

    def dot(self, x: FloatArray) -> FloatArray:
        products: FloatArray = self._sparse @ x
        support = np.flatnonzero(x)
        for signs, rows, table in self._blocks:
            products[rows] += np.bincount(signs[support], x[support], 256) @ table
        return products

    def correlate(self, vector: FloatArray) -> FloatArray:
        # A byte can take 256 values, so its share of the product is a look-up.
        products: FloatArray = vector @ self._sparse
        for signs, rows, table in self._blocks:
            products += (table @ vector[rows]).take(signs)
        return products
