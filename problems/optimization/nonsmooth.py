"""The ten non-smooth problems of Haarala, Miettinen and Mäkelä, with 50 variables.

"New limited memory bundle method for large-scale nonsmooth optimization", Optimization Methods and
Software 19(6), 2004. A chained problem is made of pieces in (u, v) = (xᵢ, xᵢ₊₁), and is either the
sum over i of the largest piece, or the largest of the pieces' sums.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from cspsa.core import checks
from cspsa.core.arrays import FloatArray
from cspsa.problems.optimization.polish import negligible_gain
from cspsa.problems.optimization.problem import OptimizationProblem

Pieces = Callable[[FloatArray, FloatArray], list[FloatArray]]

_N = 50
_HILBERT = linalg.hilbert(_N)
# It has no closed form. Both pieces are convex, so the value is cvxpy's, and a test repeats that.
_MIFFLIN_MINIMUM = -34.7951814


def _maxq(x: FloatArray) -> float:
    return float(np.max(x * x))


def _mxhilb(x: FloatArray) -> float:
    return float(np.abs(_HILBERT @ x).max())


def _active_faces(x: FloatArray) -> float:
    return math.log1p(max(np.abs(x).max(), abs(x.sum())))


def _lq(u: FloatArray, v: FloatArray) -> list[FloatArray]:
    return [-u - v, -u - v + u * u + v * v - 1]


def _cb3(u: FloatArray, v: FloatArray) -> list[FloatArray]:
    return [u**4 + v * v, (2 - u) ** 2 + (2 - v) ** 2, 2 * np.exp(v - u)]


def _brown(u: FloatArray, v: FloatArray) -> list[FloatArray]:
    return [np.abs(u) ** (v * v + 1) + np.abs(v) ** (u * u + 1)]


def _mifflin(u: FloatArray, v: FloatArray) -> list[FloatArray]:
    """−u + 2r + 1.75|r|, on each side of the circle r = 0."""
    r = u * u + v * v - 1
    return [-u + 3.75 * r, -u + 0.25 * r]


def _crescent(u: FloatArray, v: FloatArray) -> list[FloatArray]:
    r = u * u + (v - 1) ** 2 - 1
    return [v + r, v - r]


def _sum_of_largest(pieces: Pieces, x: FloatArray) -> float:
    return float(np.max(pieces(x[:-1], x[1:]), axis=0).sum())


def _largest_sum(pieces: Pieces, x: FloatArray) -> float:
    return float(np.sum(pieces(x[:-1], x[1:]), axis=1).max())


class _Entry(NamedTuple):
    """``start`` is repeated to fill x₀."""

    fun: Callable[[FloatArray], float]
    start: list[float]
    minimum: float


_PROBLEMS = {
    "maxq": _Entry(_maxq, [i if i <= _N // 2 else -i for i in range(1, _N + 1)], 0.0),
    "mxhilb": _Entry(_mxhilb, [1], 0.0),
    "chained_lq": _Entry(partial(_sum_of_largest, _lq), [-0.5], -(_N - 1) * math.sqrt(2)),
    "chained_cb3_1": _Entry(partial(_sum_of_largest, _cb3), [2], 2.0 * (_N - 1)),
    "chained_cb3_2": _Entry(partial(_largest_sum, _cb3), [2], 2.0 * (_N - 1)),
    "active_faces": _Entry(_active_faces, [1], 0.0),
    "brown_2": _Entry(partial(_sum_of_largest, _brown), [-1, 1], 0.0),
    "chained_mifflin_2": _Entry(partial(_sum_of_largest, _mifflin), [-1], _MIFFLIN_MINIMUM),
    "crescent_1": _Entry(partial(_largest_sum, _crescent), [-1.5, 2], 0.0),
    "crescent_2": _Entry(partial(_sum_of_largest, _crescent), [-1.5, 2], 0.0),
}
HAARALA = dict.fromkeys(_PROBLEMS, _N)
"""The number of variables of each of the ten problems."""


def haarala(name: str) -> OptimizationProblem:
    """One of `HAARALA`, from its standard start."""
    entry = _PROBLEMS[checks.choice("problem", name, HAARALA)]

    def fun(x: FloatArray) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return entry.fun(x)

    x0 = np.resize(np.array(entry.start, dtype=np.float64), _N)
    problem = OptimizationProblem(fun, x0, entry.minimum, fun, None, 1 if name == "maxq" else _N)
    if name == "crescent_2":  # which has a local minimum of 2, at (0, …, 0, 2)
        return replace(problem, settled=partial(_is_settled_on_pieces, problem, _crescent))
    return replace(problem, unimodal=True)


def _is_settled_on_pieces(problem: OptimizationProblem, pieces: Pieces, x: FloatArray) -> bool:
    """Polish a sum of largest pieces in its smooth form: the least Σtᵢ, with tᵢ ≥ each piece."""
    value = problem.true_value(x)
    if not math.isfinite(value):
        return False

    def slack(z: FloatArray) -> FloatArray:
        return np.ravel(z[_N:] - np.array(pieces(z[: _N - 1], z[1:_N])))

    start = np.concatenate([x, np.max(pieces(x[:-1], x[1:]), axis=0)])
    constraint = {"type": "ineq", "fun": slack}
    found = optimize.minimize(lambda z: z[_N:].sum(), start, method="SLSQP", constraints=constraint)
    return value - problem.true_value(found.x[:_N]) <= negligible_gain(problem)
