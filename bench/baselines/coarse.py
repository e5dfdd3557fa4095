"""The obvious alternative to sampling: read A on a coarse grid, and solve that directly."""

import math
from typing import NamedTuple

import numpy as np

from cspsa.core import checks
from cspsa.core.arrays import FloatArray
from cspsa.core.sampling.basis import CHUNK, equal_edges, midpoint_rule
from cspsa.core.sampling.callbacks import IndexFunction, evaluate
from cspsa.least_squares import inputs, lstsq
from cspsa.least_squares.bases import as_basis
from cspsa.solvers.sampling.strata import POINTS, share_out


class CoarseSolution(NamedTuple):
    """The coefficients (s,) of equal blocks. A fixed grid gives no error estimate."""

    coefficients: FloatArray
    beta: float
    entries_used: int


def coarse_solve(
    entries: IndexFunction,
    rhs: IndexFunction,
    shape: inputs.Shape,
    *,
    basis: int = 50,
    penalty: str = "first-difference",
    beta: float | str = "auto",
    max_entries: int = 10**6,
    points: int | None = None,
) -> CoarseSolution:
    """The midpoint rule, followed by the same regression and choice of β as `cspsa.lstsq`.

    Parameters
    ----------
    entries, rhs, shape, penalty, beta, max_entries
        As for `cspsa.lstsq`.
    basis : int
        The number of equal blocks along each axis.
    points : int, optional
        Columns to read along each axis of a block. By default a block has as many as a stratified
        row gives it, so that the same budget buys the same number of rows.

    Returns
    -------
    CoarseSolution

    Examples
    --------
    >>> from cspsa.problems.integral import equation
    >>> problem = equation("phillips")
    >>> found = coarse_solve(*problem.arguments, basis=20, max_entries=10**4)
    >>> found.entries_used, problem.error(found.coefficients, 20) < 0.05
    (10000, True)
    """
    rows, columns = inputs.grids(shape)
    size = as_basis(basis, columns).size
    if points is None:
        points = math.ceil(POINTS ** (1 / len(columns)))
    across = tuple(min(checks.integer("points", points), n // basis) * basis for n in columns)
    least = math.prod(across) * min(math.prod(rows), size)
    budget = checks.integer("max_entries", max_entries, minimum=least)
    down = share_out(budget // math.prod(across), rows)
    i, heights = midpoint_rule(list(map(equal_edges, rows, down)), rows)
    j, widths = midpoint_rule(list(map(equal_edges, columns, across)), columns)
    matrix = np.empty((len(i), len(j)))
    step = max(1, CHUNK // len(j))
    for first in range(0, len(i), step):
        part = slice(first, first + step)
        matrix[part] = evaluate("entries", entries, i=i[part, None], j=j) * widths
    result = lstsq(
        matrix,
        evaluate("rhs", rhs, i=i),
        (down, across),
        basis=basis,
        weights=heights / math.prod(rows),
        penalty=penalty,
        beta=beta,
        max_entries=matrix.size,
    )
    return CoarseSolution(result.coefficients, result.beta, matrix.size)
