"""The usual ways to take a Jacobian. Each is told a step that suits the problem, or its pattern."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, sparse

from cspsa.core.arrays import FloatArray
from cspsa.problems.jacobians import JacobianProblem


def forward_differences(problem: JacobianProblem) -> Any:
    """One input at a time, in n + 1 evaluations. A csr_array, so that zeros take no memory."""
    base = np.asarray(problem.fun(problem.x), dtype=np.float64)
    rows: list[Any] = []
    slopes: list[FloatArray] = []
    for k in range(problem.x.size):
        point = problem.x.copy()
        point[k] += problem.step
        change = problem.fun(point) - base
        rows.append(np.flatnonzero(change))
        slopes.append(change[rows[-1]] / problem.step)
    starts = np.cumsum([0, *map(len, rows)])
    entries = np.concatenate(slopes), np.concatenate(rows), starts
    return sparse.csc_array(entries, shape=(base.size, problem.x.size)).tocsr()


def grouped_differences(problem: JacobianProblem) -> Any:
    """SciPy's differences over groups of columns that share no row, given the true pattern.

    Its public way to them is ``least_squares``, stopped before its first step.
    """
    result = optimize.least_squares(
        problem.fun, problem.x, jac_sparsity=problem.pattern, max_nfev=1
    )
    return sparse.csr_array(result.jac)


GROUPED = "SciPy grouped"
PEERS: dict[str, Callable[[JacobianProblem], Any]] = {
    "forward differences": forward_differences,
    GROUPED: grouped_differences,
}
