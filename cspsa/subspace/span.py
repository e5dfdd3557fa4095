"""The support and the span of the gradients so far."""

from functools import partial

import numpy as np
from scipy.linalg import lapack, qr

from cspsa.core.arrays import EPS, FloatArray, IndexArray
from cspsa.core.norms import inverse
from cspsa.differences.directions import Direction, Line


class Span:
    """Orthonormal columns ``basis``, stored on ``support`` alone. Both only ever grow."""

    def __init__(self) -> None:
        self.support: IndexArray = np.empty(0, np.int64)
        self.basis: FloatArray = np.empty((0, 0))

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])

    def lines(self, start: int) -> list[Line]:
        """The columns from ``start`` on, as directions to probe."""
        return [partial(Direction, self.support, column) for column in self.basis.T[start:]]

    def absorb(self, index: IndexArray, rows: FloatArray, slack: FloatArray) -> FloatArray:
        """Grow until each of ``rows``, given at ``index``, is within its ``slack`` of the span.

        Returns the rows' coefficients, with shape (q, rank).
        """
        nonzero = rows.any(axis=0)
        index, rows = index[nonzero], rows[:, nonzero]
        new = np.setdiff1d(index, self.support)
        self.support = np.append(self.support, new)
        self.basis = np.pad(self.basis, ((0, new.size), (0, 0)))
        order = np.argsort(self.support)
        aligned = np.zeros((len(rows), self.support.size))
        aligned[:, order[np.searchsorted(self.support, index, sorter=order)]] = rows

        rounding = 100 * EPS * np.hypot.reduce(aligned, axis=1, initial=0.0)
        whitened = aligned * inverse(np.maximum(slack, rounding))[:, np.newaxis]
        if whitened.size:
            _, singular, directions = np.linalg.svd(self._outside(whitened), full_matrices=False)
            fresh = self._outside(directions[singular > 1])  # a second pass restores orthogonality
            columns = np.linalg.qr(fresh.T)[0]
            # LAPACK's signs vary with the processor, and a journal's probes must not.
            columns *= np.where(np.cos(self.support) @ columns < 0, -1.0, 1.0)
            self.basis = np.hstack([self.basis, columns])
        return aligned @ self.basis

    def _outside(self, rows: FloatArray) -> FloatArray:
        return rows - rows @ self.basis @ self.basis.T


class Complement:
    """Orthonormal directions that fill a span's support, held as Householder reflections."""

    def __init__(self, span: Span) -> None:
        self._support, self._rank = span.support, span.rank
        self._reflections, _ = qr(span.basis, mode="raw")

    def lines(self) -> list[Line]:
        return [partial(self._direction, k) for k in range(self._support.size - self._rank)]

    def combine(self, weights: FloatArray) -> FloatArray:
        """The sums (q, s) of the directions, with ``weights`` of shape (q, s − rank)."""
        padded = np.pad(weights.T, ((self._rank, 0), (0, 0)))
        sums: FloatArray = lapack.dormqr("L", "N", *self._reflections, padded, len(weights))[0].T
        return sums

    def _direction(self, k: int) -> Direction:
        unit = np.eye(1, self._support.size - self._rank, k)
        return Direction(self._support, self.combine(unit)[0])
