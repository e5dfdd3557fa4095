"""Bring problems to unit size, so that no solver needs an absolute tolerance.

Scales are powers of two, which round nothing and keep ties exact.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cspsa.core import checks
from cspsa.core.matrix import Array, Matrix
from cspsa.core.norms import fast_norm
from cspsa.core.sparse import Form, SparseProblem

# Within these sizes, squares and ratios of entries neither overflow nor vanish.
_SMALLEST, _LARGEST = 1e-140, 1e140


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """A problem at unit size, and the way back to the caller's units."""

    problem: SparseProblem
    y_unit: float
    peak: float
    """‖Aᴴy‖∞ at unit size: the least lam at which zero is the answer."""
    least_squares: bool
    """lam was 0. That is posed as eta = 0, and any least-squares fit answers it."""

    @property
    def x_unit(self) -> float:
        return self.y_unit * self.problem.A.scale

    @property
    def lam_unit(self) -> float:
        return self.y_unit / self.problem.A.scale

    @property
    def answer_is_zero(self) -> bool:
        problem = self.problem
        limit = {Form.ETA: fast_norm(problem.y), Form.LAM: self.peak, Form.SPARSITY: math.inf}
        return self.peak == 0 or problem.target >= limit[problem.form]


def scale(A: Matrix, rows: Array, form: Form, targets: Sequence[float]) -> list[ScaledProblem]:
    """One problem for each right-hand side in ``rows``, from one shared pass over A."""
    y_units = [_unit("y", y) for y in rows]
    rows = np.ascontiguousarray(rows / np.array(y_units)[:, None])
    scaled = []
    for y, y_unit, correlations, target in zip(
        rows, y_units, _finite_correlations(A, rows), targets, strict=True
    ):
        best = np.abs(correlations).argmax(keepdims=True)
        column_unit = _unit("A", A.columns(best)[0])
        correlations *= 1 / column_unit
        target /= {Form.ETA: y_unit, Form.LAM: y_unit * column_unit, Form.SPARSITY: 1}[form]
        least_squares = form is Form.LAM and target == 0
        posed = Form.ETA if least_squares else form
        problem = SparseProblem(A.scaled(1 / column_unit), y, posed, target, correlations)
        peak = float(abs(correlations[best[0]]))
        scaled.append(ScaledProblem(problem, y_unit, peak, least_squares))
    return scaled


def _unit(name: str, vector: Array) -> float:
    """The least power of two above the norm of ``vector``, or 1 if that is zero."""
    largest = float(np.abs(vector).max())
    if largest and not _SMALLEST <= largest <= _LARGEST:
        raise ValueError(
            f"{name} has entries of size {largest:.1e}, outside {_SMALLEST:.0e} to "
            f"{_LARGEST:.0e}: change its units"
        )
    return math.ldexp(1.0, math.frexp(fast_norm(vector))[1])


def _finite_correlations(A: Matrix, rows: Array) -> Array:
    """Aᴴy for each row y. A bad entry of A spoils this product, which saves a scan for one."""
    with np.errstate(all="ignore"):
        correlations = A.correlate_rows(rows[0])[None] if len(rows) == 1 else A.correlate_rows(rows)
    finite = np.isfinite(correlations).all()
    if finite and A.is_dense and not rows.all():
        # Some BLAS libraries skip the rows of A that a zero multiplies.
        finite = np.isfinite(A.source[~rows.any(axis=0)]).all()
    if not finite:
        if A.is_dense:
            checks.real_array("A", np.abs(A.source))  # names the entry
        raise ValueError("A is so large that its product with y overflows: change its units")
    return correlations
