"""Sparse recovery problems with a planted answer."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from cspsa.core.arrays import FloatArray

STANDARD_SIZES = ((50, 25_000, 3), (500, 25_000, 50), (100, 520, 20))
"""The (m, n, s) of the three problems on which solvers are compared."""


@dataclass(frozen=True, eq=False)
class LassoProblem:
    """y = Ax + noise, with a lam for the lasso and the norm of the noise as eta."""

    A: FloatArray
    y: FloatArray
    x: FloatArray
    lam: float
    eta: float

    def objective(self, estimate: FloatArray) -> float:
        """½‖Ax − y‖² + lam‖x‖₁ at ``estimate``."""
        return self.residual(estimate) ** 2 / 2 + self.lam * float(np.abs(estimate).sum())

    def residual(self, estimate: FloatArray) -> float:
        """‖Ax − y‖₂ at ``estimate``."""
        return float(np.linalg.norm(self.A @ estimate - self.y))

    def error(self, estimate: FloatArray) -> float:
        """The relative distance of ``estimate`` from the planted x."""
        return float(np.linalg.norm(estimate - self.x) / np.linalg.norm(self.x))


def lasso(
    m: int = 100,
    n: int = 520,
    s: int = 20,
    *,
    noise: float = 1e-3,
    correlation: float = 0.0,
    seed: int = 0,
) -> LassoProblem:
    """A Gaussian over √m, x with s standard normal entries, and lam = 0.01·‖Aᵀy‖∞.

    Columns i and j have a correlation of ``correlation`` to the power |i − j|.

    Examples
    --------
    >>> problem = lasso(20, 50, 3)
    >>> problem.A.shape, int((problem.x != 0).sum()), problem.error(problem.x)
    ((20, 50), 3, 0.0)
    """
    if not -1 < correlation < 1:
        raise ValueError(f"correlation must be between -1 and 1, not {correlation}")
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    A /= np.sqrt(m)
    if correlation:
        A[:, 1:] *= np.sqrt(1 - correlation**2)
        A = signal.lfilter([1], [1, -correlation], A, axis=1)
    x = np.zeros(n)
    x[rng.choice(n, s, replace=False)] = rng.standard_normal(s)
    errors = noise * rng.standard_normal(m)
    y = A @ x + errors
    return LassoProblem(A, y, x, 0.01 * float(np.abs(y @ A).max()), float(np.linalg.norm(errors)))
