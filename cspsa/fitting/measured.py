"""A Jacobian that was measured for a fit, with what is known of its error."""

import math
from dataclasses import dataclass

from cspsa.core.arrays import FloatArray
from cspsa.core.norms import norm
from cspsa.fitting.linear import DampedSystem, Matrix, times_columns
from cspsa.fitting.objective import Point


@dataclass(frozen=True, eq=False)
class Probes:
    """What sensing has found. ``error`` is the relative one of a slope.

    Attributes
    ----------
    directions, slopes : ndarray, shapes (m, n) and (m, q)
    relevance : ndarray, shape (n,)
        How much each input matters to a typical output.
    exact : ndarray, shape (q, n)
        The rows that proved exactly sparse, and zeros for the others.
    """

    directions: FloatArray
    slopes: FloatArray
    relevance: FloatArray
    exact: FloatArray
    error: float


@dataclass(frozen=True, eq=False)
class Measured:
    """A Jacobian at ``point``: of the weighted residuals, in the objective's scales.

    Attributes
    ----------
    sizes : ndarray, shape (n,)
        The scales in which it was measured, over the objective's.
    error : float
        The spectral norm of the error of jacobian·diag(sizes).
    """

    point: Point
    jacobian: Matrix
    sizes: FloatArray
    error: float
    probes: Probes | None = None

    @property
    def in_sizes(self) -> Matrix:
        """In the scales in which it was measured, where every column has about the same error."""
        return times_columns(self.jacobian, self.sizes)

    def unfelt(self, step: FloatArray) -> FloatArray:
        """The part of ``step`` whose effect is within the error."""
        damping = (3 * self.error) ** 2
        return step + DampedSystem(self.jacobian).solve(self.jacobian @ step, damping)


def spectral_error(row_errors: FloatArray, inputs: int) -> float:
    """The norm of a random matrix whose rows have these norms."""
    return float(row_errors.max()) + norm(row_errors) / math.sqrt(inputs)
