"""What passes from the measurements to the spectrum: Jacobians in factored form, with errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.norms import column_rms
from cspsa.gradient.holdout import DEPTH, PROBES
from cspsa.measurement.lines import RANDOM_RMS, Direction, random_values
from cspsa.subspace.gauge import Gauge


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


class Check:
    """Held-out slopes at one point. No estimate is fitted to them, so they can judge many.

    Attributes
    ----------
    slopes : ndarray, shape (PROBES, q)
        Along directions whose entries have unit mean square.
    error : ndarray, shape (q,)
        The typical error of those slopes.
    """

    slopes: FloatArray

    def __init__(self, gauge: Gauge) -> None:
        self._gauge = gauge
        self._seeds = gauge.frame.box.rng.integers(2**63, size=PROBES)
        self.error = gauge.error / RANDOM_RMS

    def measure(self) -> Steps[None]:
        lines = [partial(self._direction, seed) for seed in self._seeds]
        self.slopes = (yield from self._gauge.slopes(lines, DEPTH)) / RANDOM_RMS

    @property
    def size(self) -> FloatArray:
        return column_rms(self.slopes)

    def directions(self, index: IndexArray) -> FloatArray:
        """The directions' entries at ``index``, with shape (PROBES, k)."""
        return np.stack([self._direction(seed).values[index] for seed in self._seeds]) / RANDOM_RMS

    def residual(self, predicted: FloatArray) -> FloatArray:
        """The norm of each gradient's error, given the slopes that the gradients predict."""
        # Coarsely rounded values can agree exactly, and still say no more than their rounding.
        rounding = self._gauge.noise / self._gauge.step / 2
        return np.maximum(column_rms(self.slopes - predicted), rounding)

    def _direction(self, seed: int) -> Direction:
        return Direction(slice(None), random_values(self._gauge.frame.x.size, seed))


def inverse(sizes: FloatArray) -> FloatArray:
    """1/sizes, and 0 where a size is 0."""
    inverted: FloatArray = np.divide(1.0, sizes, out=np.zeros(sizes.shape), where=sizes > 0)
    return inverted


def stacked(rows: Sequence[FloatArray]) -> FloatArray:
    """One row for each point. With no points, the shape is (0, 1)."""
    return np.stack(rows) if rows else np.empty((0, 1))
