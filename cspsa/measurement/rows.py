"""Designs that probe along each row of A, so that one evaluation gives one entry of y."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

from cspsa.core import checks
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.measurement.contract import Plan, System, designs

NORMAL_PEAK = 7.0
"""One standard normal number in 4e11 is larger. The driver clips that one to the bounds."""


class Stored:
    """Base of the designs that hold an m by n matrix."""

    def validate(self, n: int, m: int, repeats: int | None) -> None:
        checks.fits_in_memory(
            f"a dense matrix with m={m:,} rows of {n:,}",
            m * max(n, repeats or m),
            'Use design="dct", which stores no matrix.',
        )


@designs.register("gaussian")
@dataclass(frozen=True)
class Gaussian(Stored):
    """Rows of independent standard normal entries."""

    def plan(self, n: int, m: int, repeats: int | None, rng: np.random.Generator) -> Plan:
        A = rng.standard_normal((m, n))
        return _row_by_row(A, A.__getitem__, repeats, NORMAL_PEAK)


@designs.register("rademacher")
@dataclass(frozen=True)
class Rademacher(Stored):
    """Rows of independent random signs."""

    def plan(self, n: int, m: int, repeats: int | None, rng: np.random.Generator) -> Plan:
        A = random_signs(rng, (m, n))
        return _row_by_row(A, A.__getitem__, repeats, 1.0)


@designs.register("dct")
@dataclass(frozen=True)
class CosineTransform:
    """Random rows of the discrete cosine transform. Memory is O(n), and a product O(n log n)."""

    def validate(self, n: int, m: int, repeats: int | None) -> None:
        if m > n:
            raise ValueError(f"m must be at most the {n} variables for design 'dct', not {m}")

    def plan(self, n: int, m: int, repeats: int | None, rng: np.random.Generator) -> Plan:
        A = _PartialCosine(
            rng.choice(n, m, replace=False), rng.permutation(n), random_signs(rng, n)
        )
        return _row_by_row(A, lambda i: A.rmatvec(np.eye(1, m, i)[0]), repeats, math.sqrt(2))


def random_signs(rng: np.random.Generator, shape: int | tuple[int, ...]) -> FloatArray:
    return np.where(rng.integers(2, size=shape, dtype=np.bool_), 1.0, -1.0)


def _row_by_row(
    A: FloatArray | LinearOperator,
    row: Callable[[int], FloatArray],
    repeats: int | None,
    peak: float,
) -> Plan:
    """Repeats probe the same rows again, which averages out noise."""
    m, count = A.shape[0], repeats or 1

    def assemble(slopes: FloatArray, error: float) -> System:
        return System(A, slopes.reshape(count, m).mean(axis=0), error * math.sqrt(m))

    return Plan(count=count * m, direction=lambda k: row(k % m), assemble=assemble, peak=peak)


class _PartialCosine(LinearOperator):  # type: ignore[misc]
    """Rows of the orthonormal DCT times √n, on shuffled variables with random signs.

    Neighbouring columns of a partial DCT are alike, and neighbouring variables often matter
    together. The shuffle keeps the two apart.
    """

    def __init__(self, rows: IndexArray, order: IndexArray, signs: FloatArray) -> None:
        super().__init__(np.float64, (rows.size, order.size))
        self._rows = rows
        self._order = order
        self._weights = math.sqrt(order.size) * signs[:, np.newaxis]

    def _matmat(self, X: FloatArray) -> FloatArray:
        spectrum: FloatArray = scipy.fft.dct(self._weights * X[self._order], axis=0, norm="ortho")
        return spectrum[self._rows]

    def _rmatmat(self, Y: FloatArray) -> FloatArray:
        spectrum = np.zeros((self.shape[1], Y.shape[1]), np.result_type(Y, np.float64))
        spectrum[self._rows] = Y
        X = np.empty_like(spectrum)
        X[self._order] = self._weights * scipy.fft.idct(spectrum, axis=0, norm="ortho")
        return X

    def _rmatvec(self, y: FloatArray) -> FloatArray:
        return self._rmatmat(y.reshape(-1, 1))
