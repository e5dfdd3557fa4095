"""The public least-squares sets, of which a minimiser sees only the sum of squares."""

from functools import partial

import numpy as np

from cspsa.core.arrays import FloatArray
from cspsa.problems import fitting
from cspsa.problems.fitting import FitProblem
from cspsa.problems.fitting.problem import sum_of_squares
from cspsa.problems.fitting.public import Noise
from cspsa.problems.optimization.problem import OptimizationProblem


def from_fit(fit: FitProblem) -> OptimizationProblem:
    """The sum of squares of ``fit``. A claimed minimum is polished on the residuals."""
    return OptimizationProblem(
        fun=lambda x: sum_of_squares(fit.fun(x)),
        x0=fit.x0,
        minimum=fit.minimum,
        true_value=fit.value,
        gradient=None,
        sparsity=fit.x0.size,
        noisy=fit.stochastic,
        settled=partial(fitting.is_settled, fit),
    )


def more_wild(name: str, *, noise: Noise | None = None, seed: int = 0) -> OptimizationProblem:
    """One of `MORE_WILD`. With ``noise``, each residual r is r + ε or r·(1 + ε) at every call."""
    return from_fit(fitting.more_wild(name, noise=noise, seed=seed))


def cartis_roberts(name: str) -> OptimizationProblem:
    """One of `CARTIS_ROBERTS`."""
    return from_fit(fitting.cartis_roberts(name))


def rotated(
    name: str, n: int = 1_000, *, seed: int = 0, coordinates: bool = False
) -> OptimizationProblem:
    """f(Qx) from Qᵀx₀, where f is one of `MORE_WILD`, and x₀ its start.

    Q has random orthonormal rows, so the gradient is dense but stays in a few dimensions. With
    ``coordinates``, they are random rows of the identity, and the gradient is sparse.
    """
    inner = fitting.more_wild(name)
    rank, rng = inner.x0.size, np.random.default_rng(seed)
    if n < rank:
        raise ValueError(f"n must be at least the {rank} variables of {name}, not {n}")
    if coordinates:
        Q = np.zeros((rank, n))
        Q[np.arange(rank), rng.choice(n, rank, replace=False)] = 1.0
    else:
        Q = np.linalg.qr(rng.standard_normal((n, rank))).Q.T.copy()

    def fun(x: FloatArray) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return inner.value(Q @ x)

    return OptimizationProblem(
        fun=fun,
        x0=inner.x0 @ Q,
        minimum=inner.minimum,
        true_value=fun,
        gradient=None,
        sparsity=rank if coordinates else n,
        settled=lambda x: fitting.is_settled(inner, Q @ x),
    )
