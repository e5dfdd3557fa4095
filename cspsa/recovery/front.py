"""`recover`: check the input once, run a solver at unit size, and judge its answer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cspsa.core import checks
from cspsa.core.matrix import Array, Matrix, as_matrix, correlate_together, numeric_array
from cspsa.core.sparse import (
    Form,
    Iterate,
    Rounds,
    SolutionPath,
    SparseProblem,
    SparseSolver,
    sparse_solvers,
)
from cspsa.recovery.result import Recovery, judge, stack
from cspsa.recovery.scaling import ScaledProblem, scale

# With this many right-hand sides a product is bound by arithmetic, not by reading the matrix.
# More at once would only hold more working sets in memory.
_GROUP = 32


def recover(
    A: Any,
    y: ArrayLike,
    *,
    solver: str | SparseSolver = "homotopy",
    eta: ArrayLike | None = None,
    lam: ArrayLike | None = None,
    sparsity: ArrayLike | None = None,
    options: Mapping[str, Any] | None = None,
) -> Recovery:
    """Find a sparse x with Ax close to y.

    Give at most one of ``eta``, ``lam`` and ``sparsity``. With none, ``eta`` is 0.

    Parameters
    ----------
    A : array_like, sparse array or LinearOperator of shape (m, n)
    y : array_like of shape (m,) or (m, k)
        Each column is a problem of its own. They share their passes over A.
    solver : str or solver instance
        An entry of ``cspsa.sparse_solvers``.
    eta : float or array_like of shape (k,), optional
        Find the least ‖x‖₁ with ‖Ax − y‖₂ ≤ eta. Greedy solvers seek few non-zeros instead.
    lam : float or array_like of shape (k,), optional
        Find the least ½‖Ax − y‖² + lam‖x‖₁.
    sparsity : int or array_like of shape (k,), optional
        Find a least-squares fit on at most this many columns.
    options : dict, optional
        Values for the solver's fields.

    Returns
    -------
    Recovery
        With ``x``, ``residual``, ``gap``, ``iterations``, ``status``, ``success`` and ``message``.

    Examples
    --------
    >>> import cspsa
    >>> result = cspsa.recover([[1, 0, 1], [0, 1, 1]], [1, 1], eta=0.1)
    >>> result.x.round(6).tolist(), round(result.residual, 6), result.success
    ([0.0, 0.0, 0.929289], 0.1, True)
    """
    method = sparse_solvers.create(solver, options)
    matrix = as_matrix(A)
    data = _right_hand_sides(matrix, y)
    rows = np.atleast_2d(data.T)
    form, targets = _targets({Form.ETA: eta, Form.LAM: lam, Form.SPARSITY: sparsity}, data)
    _require(method, form.value, lambda entry: form in getattr(entry, "forms", ()))
    if data.dtype.kind == "c":
        _require(method, "complex A or y", lambda entry: getattr(entry, "takes_complex", False))
    results: list[Recovery] = []
    for start in range(0, len(rows), _GROUP):
        group = scale(matrix, rows[start : start + _GROUP], form, targets[start : start + _GROUP])
        results.extend(map(judge, group, _solve(method, group)))
    return results[0] if data.ndim == 1 else stack(results)


def _right_hand_sides(A: Matrix, y: ArrayLike) -> Array:
    data = numeric_array("y", y)
    m = A.shape[0]
    if data.ndim not in (1, 2) or len(data) != m:
        raise ValueError(
            f"y must have shape ({m},) or ({m}, k) to match A of shape {A.shape}, not {data.shape}"
        )
    checks.real_array("y", np.abs(data))
    return data.astype(complex) if A.is_complex else data


def _targets(given: Mapping[Form, Any], y: Array) -> tuple[Form, list[float]]:
    """The form that was asked for, and its value for each column of y."""
    forms = [form for form, value in given.items() if value is not None]
    if len(forms) > 1:
        raise ValueError(f"give at most one of eta, lam and sparsity, not {' and '.join(forms)}")
    form, value = (forms[0], given[forms[0]]) if forms else (Form.ETA, 0.0)
    check = checks.integer if form is Form.SPARSITY else checks.nonnegative
    values = np.asarray(value, dtype=object)
    if values.ndim == 0:
        return form, [check(form, values.item())] * (y.size // len(y))
    if values.shape != y.shape[1:]:
        raise ValueError(
            f"{form} must be one number, or one for each column of y, but it has shape "
            f"{values.shape} and y has shape {y.shape}"
        )
    return form, [check(form, item) for item in values]


def _require(solver: SparseSolver, what: str, takes: Callable[[object], bool]) -> None:
    if not takes(solver):
        able = ", ".join(name for name, entry in sparse_solvers.items() if takes(entry))
        name = sparse_solvers.name_of(solver)
        raise ValueError(f"solver {name!r} does not take {what}. These do: {able}.")


def _solve(solver: SparseSolver, group: Sequence[ScaledProblem]) -> list[Iterate]:
    trivial = [scaled.answer_is_zero for scaled in group]
    problems = [scaled.problem for scaled, zero in zip(group, trivial, strict=True) if not zero]
    if len(problems) > 1 and hasattr(solver, "rounds"):
        solved = iter(_in_step(solver.rounds, problems))
    else:
        solved = map(solver.solve, problems)
    return [
        _zero(solver, scaled) if zero else next(solved)
        for scaled, zero in zip(group, trivial, strict=True)
    ]


def _in_step(
    rounds: Callable[[SparseProblem], Rounds], problems: Sequence[SparseProblem]
) -> list[Iterate]:
    """Advance all the solves together, with one pass over the matrix for each round."""
    running = {problem: rounds(problem) for problem in problems}
    finished: dict[SparseProblem, Iterate] = {}
    while running:
        vectors = []
        for problem, solve in list(running.items()):
            try:
                vectors.append(next(solve))
            except StopIteration as stop:
                finished[problem] = stop.value
                del running[problem]
        if running:
            correlate_together([problem.A for problem in running], vectors)
    return [finished[problem] for problem in problems]


def _zero(solver: SparseSolver, scaled: ScaledProblem) -> Iterate:
    x, path = scaled.problem.zeros(), None
    if getattr(solver, "path", False):
        path = SolutionPath(np.array([scaled.peak]), np.empty(0, int), np.empty((1, 0)), x.size)
    return Iterate(x, 0, path=path)
