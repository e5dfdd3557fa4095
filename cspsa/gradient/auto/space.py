"""The coefficients that the search looks for: partial derivatives, or weights on a basis."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.norms import norm, rms
from cspsa.gradient.basis import scaled_basis
from cspsa.measurement.frame import Frame
from cspsa.measurement.lines import RANDOM_RMS, Direction, Line, random_values
from cspsa.measurement.meter import Meter

_DUAL_TOLERANCE = 1e-14
_DUAL_ITERATIONS = 300
_DUAL_ACCURACY = 1e-11  # what a ratio needs, to name one coefficient in a million
_PEAK_MARGIN = 2.0  # other directions may peak higher than the one that was tried


class Space:
    """The scaled partial derivatives themselves.

    Attributes
    ----------
    size : int
        The number of coefficients.
    addressable : bool
        Whether a probe can be aimed at chosen coefficients.
    gain : float
        The error of a slope in this space, for each unit of the meter's error.
    """

    addressable = True
    gain = 1.0

    def __init__(self, frame: Frame) -> None:
        self.size = frame.x.size
        self._frame = frame

    def unknowns(self) -> IndexArray:
        return np.flatnonzero(self._frame.scale)

    def gradient(self, coefficients: FloatArray) -> FloatArray:
        return coefficients

    def slopes(self, meter: Meter, weights: Sequence[Line]) -> Steps[FloatArray]:
        """Weighted sums of the coefficients."""
        return meter.slopes(weights)

    def values(self, meter: Meter, index: IndexArray) -> Steps[FloatArray]:
        """The coefficients at ``index``."""
        return meter.partials(index)


class BasisSpace(Space):
    """The c of gradient = Φc. The slope along d is ⟨Φᵀd, c⟩, so weights w need Φᵀd = w."""

    def __init__(self, frame: Frame, basis: LinearOperator, rng: np.random.Generator) -> None:
        self.basis = scaled_basis(basis, frame)
        self.size = basis.shape[1]
        weights = random_values(self.size, int(rng.integers(2**63)))
        direction = self._dual(weights)
        missed = norm(self.basis.rmatvec(direction) - weights)
        self.addressable = missed <= _DUAL_ACCURACY * norm(weights)
        if self.addressable:
            self.gain = rms(direction) / RANDOM_RMS
            self._peak = _PEAK_MARGIN * float(np.abs(direction).max()) / self.gain

    def unknowns(self) -> IndexArray:
        return np.arange(self.size)

    def gradient(self, coefficients: FloatArray) -> FloatArray:
        return np.asarray(self.basis.matvec(coefficients), dtype=np.float64)

    def slopes(self, meter: Meter, weights: Sequence[Line]) -> Steps[FloatArray]:
        lines = [partial(self._direction, line) for line in weights]
        return self.gain * (yield from meter.slopes(lines, peak=self._peak))

    def values(self, meter: Meter, index: IndexArray) -> Steps[FloatArray]:
        units = [partial(Direction, index[k : k + 1], np.ones(1)) for k in range(index.size)]
        return self.slopes(meter, units)

    def _direction(self, line: Line) -> Direction:
        index, values = line()
        weights = np.zeros(self.size)
        weights[index] = values
        return Direction(slice(None), self._dual(weights) / self.gain)

    def _dual(self, weights: FloatArray) -> FloatArray:
        """The shortest d with Φᵀd = weights. An orthogonal basis takes one iteration."""
        size = norm(self.basis.matvec(weights)) / norm(weights) or 1.0  # LSQR wants unit scale
        solution: FloatArray = lsqr(
            self.basis.T / size,
            weights,
            atol=_DUAL_TOLERANCE,
            btol=_DUAL_TOLERANCE,
            iter_lim=_DUAL_ITERATIONS,
        )[0]
        return solution / size
