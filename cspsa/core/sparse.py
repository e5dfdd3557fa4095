"""The contract between `cspsa.recover` and a sparse solver, and the registry of solvers."""

from collections.abc import Generator
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar, Protocol

import numpy as np

from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.matrix import Array, Matrix
from cspsa.core.registry import Registry
from cspsa.core.result import Status


class Form(StrEnum):
    """The three forms of the problem. Each equals the name of its keyword in `cspsa.recover`."""

    ETA = "eta"
    """Least ‖x‖₁ with ‖Ax − y‖₂ ≤ eta."""
    LAM = "lam"
    """Least ½‖Ax − y‖² + lam‖x‖₁."""
    SPARSITY = "sparsity"
    """A close fit with at most this many non-zeros."""


@dataclass(frozen=True, eq=False)
class SparseProblem:
    """A checked problem at unit size, to which zero is not the answer.

    Attributes
    ----------
    A : Matrix
        Scaled so that the column best correlated with y has a norm between ½ and 1.
    y : ndarray of shape (m,)
        Scaled to a norm between ½ and 1. It is complex if either A or y was.
    form : Form
    target : float
        The eta, lam or sparsity, in these units. lam is above zero.
    correlations : ndarray of shape (n,)
        Aᴴy.
    """

    A: Matrix
    y: Array
    form: Form
    target: float
    correlations: Array

    def zeros(self) -> Array:
        """A new x of zeros."""
        return np.zeros(self.A.shape[1], self.y.dtype)


@dataclass(frozen=True, eq=False)
class SolutionPath:
    """The breakpoints of the lasso's solution, which is linear in lam between them.

    Attributes
    ----------
    lam : ndarray of shape (k,)
        Descending, from ‖Aᵀy‖∞.
    support : ndarray of shape (s,)
        The columns that are non-zero anywhere on the path.
    values : ndarray of shape (k, s)
        Their coefficients at each breakpoint.
    n : int
        The number of columns.
    """

    lam: FloatArray
    support: IndexArray
    values: FloatArray
    n: int

    @property
    def x(self) -> FloatArray:
        """The whole solution at each breakpoint, of shape (k, n)."""
        x = np.zeros((self.lam.size, self.n))
        x[:, self.support] = self.values
        return x


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a solver hands back. `cspsa.recover` judges it.

    Attributes
    ----------
    x : ndarray of shape (n,)
    iterations : int
    failure : Status, optional
        Set if the solver gave up, as at its iteration cap. The result is then never a success.
    tolerance : float, optional
        The relative duality gap that the solver aimed at. Without one, as for a greedy solver,
        an answer to the eta form has only to meet eta.
    dual : ndarray of shape (m,), optional
        A dual vector, at any scale, that proves a small gap. The default is the residual.
    path : SolutionPath, optional
    """

    x: Array
    iterations: int
    failure: Status | None = None
    tolerance: float | None = None
    dual: Array | None = None
    path: SolutionPath | None = None


Rounds = Generator[Array, None, Iterate]
"""A solve that yields each vector just before it calls ``A.correlate`` on it."""


class SparseSolver(Protocol):
    """A frozen dataclass whose fields are its options.

    A solver may also set ``takes_complex = True``, and may offer ``rounds(problem) -> Rounds``,
    through which many right-hand sides share each pass over the matrix.
    """

    forms: ClassVar[frozenset[Form]]

    def solve(self, problem: SparseProblem) -> Iterate: ...


sparse_solvers: Registry[SparseSolver] = Registry(
    "solver",
    group="cspsa.sparse_solvers",
    method="solve",
    builtins={
        "homotopy": "cspsa.solvers.sparse.homotopy",
        "ista": "cspsa.solvers.sparse.ista",
        "fista": "cspsa.solvers.sparse.fista",
        "omp": "cspsa.solvers.sparse.omp",
        "cosamp": "cspsa.solvers.sparse.cosamp",
        "bayes": "cspsa.solvers.sparse.bayes",
        "cvxpy": "cspsa.solvers.sparse.modelled",
        "cvxpy-scs": "cspsa.solvers.sparse.modelled",
        "cvxpy-osqp": "cspsa.solvers.sparse.modelled",
    },
)
