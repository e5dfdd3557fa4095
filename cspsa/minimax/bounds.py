"""Lower bounds on the least radius, by weak duality.

Each holds for any multipliers, so it does not rest on a solver having converged.
"""

import math

import numpy as np

from cspsa.core.arrays import EPS, FloatArray


def variance_bound(points: FloatArray, weights: FloatArray) -> float:
    """For the 2-norm: max ‖pᵢ − c‖² ≥ Σwᵢ‖pᵢ − c‖², which is least at the weighted mean."""
    used = weights > 0
    if not used.any():
        return 0.0
    rows, shares = points[used], weights[used] / weights[used].sum()
    offsets = rows - shares @ rows
    return _rounded_down(math.sqrt(shares @ np.einsum("ij,ij->i", offsets, offsets)), rows)


def taxicab_bound(points: FloatArray, multipliers: FloatArray) -> float:
    """For the 1-norm: if Σyᵢ = 0, then |Σyᵢ·pᵢ| = |Σyᵢ·(pᵢ − c)| ≤ Σ‖yᵢ‖∞ · max ‖pᵢ − c‖₁."""
    sizes = np.abs(multipliers).max(axis=1)
    if not sizes.any():
        return 0.0
    balanced = multipliers - np.outer(sizes / sizes.sum(), multipliers.sum(axis=0))
    # The larger divisor is still valid, and keeps rounding small when balancing cancels nearly all.
    total = max(np.abs(balanced).max(axis=1).sum(), sizes.sum())
    return _rounded_down(abs(float(np.vdot(balanced, points))) / float(total), points)


def range_bound(points: FloatArray) -> float:
    """For the ∞-norm: half of the widest range of a coordinate, which is attained."""
    return _rounded_down(float(np.ptp(points, axis=0).max()) / 2, points)


def _rounded_down(bound: float, points: FloatArray) -> float:
    """Allow for the rounding of sums along both axes."""
    return bound * (1 - 4 * EPS * sum(points.shape))
