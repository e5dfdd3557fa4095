"""The call to cvxpy that the constrained regressions share."""

from typing import Any

from cspsa.core.regression import RegressionError


def solve(problem: Any) -> None:
    """Solve by an interior-point method, since first-order ones stall on ill-posed problems."""
    import cvxpy

    try:
        problem.solve(solver=cvxpy.CLARABEL)
    except cvxpy.SolverError as error:
        raise RegressionError("cvxpy's solver failed") from error
    if problem.status not in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):
        raise RegressionError(f"cvxpy's solver ended with status {problem.status!r}")
