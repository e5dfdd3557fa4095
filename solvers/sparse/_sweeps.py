"""The compiled loop of coordinate descent, on columns in compressed sparse form."""

import math
from typing import NamedTuple

import numpy as np

from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.compiled import helper, kernel
from cspsa.solvers.sparse._anderson import mix


class Columns(NamedTuple):
    """Column k has ``values`` at ``rows``, from ``starts[k]`` to ``ends[k]``.

    Indices are unsigned, so that numba leaves out its test for negative ones.
    """

    starts: IndexArray
    ends: IndexArray
    rows: IndexArray
    values: FloatArray
    squares: FloatArray
    penalties: FloatArray


@kernel
def sweeps(
    columns: Columns,
    nonnegative: bool,
    state: FloatArray,
    enough: float,
    most: int,
    images: FloatArray,
    steps: FloatArray,
    gram: FloatArray,
) -> tuple[int, float]:
    """Sweep until no coordinate's slope is off by more than ``enough``, or ``most`` times.

    ``state`` is x on these columns, and then the residual. Both are affine in x, so Anderson's
    mixture of earlier states needs no product. It is taken if it lowers the objective.
    Returns the number of sweeps, and the worst slope in the last.
    """
    k, worst, mixed = columns.starts.size, math.inf, np.empty(state.size)
    for count in range(1, most + 1):
        slot = (count - 1) % len(gram)
        worst = _sweep(columns, nonnegative, state[:k], state[k:], steps[slot])
        if worst <= enough or count == most:
            return count, worst
        for i in range(state.size):
            images[slot, i] = state[i]
        mix(images, steps, gram, count, mixed)
        for j in range(k):  # a coefficient that has stopped at zero stays there
            if mixed[j] * state[j] <= 0 and mixed[j] != 0 and columns.penalties[j]:
                _move(columns, j, -mixed[j], mixed[k:])
                mixed[j] = 0.0
        if _gain(columns, state, mixed) > 0:
            for i in range(state.size):
                state[i] = mixed[i]
    return most, worst


@helper
def _sweep(
    columns: Columns, nonnegative: bool, x: FloatArray, residual: FloatArray, steps: FloatArray
) -> float:
    worst, rows, values = 0.0, columns.rows, columns.values
    for j in range(x.size):
        square, penalty = columns.squares[j], columns.penalties[j]
        slope = square * x[j]
        for place in range(columns.starts[j], columns.ends[j]):
            slope += values[place] * residual[rows[place]]
        size = slope if nonnegative and penalty else abs(slope)
        change = math.copysign(max(size - penalty, 0.0), slope) / square - x[j]
        steps[j] = change * math.sqrt(square)
        if change != 0:
            _move(columns, j, change, residual)
            x[j] += change
            worst = max(worst, abs(change) * square)
    return worst


@helper
def _move(columns: Columns, j: int, change: float, residual: FloatArray) -> None:
    rows, values = columns.rows, columns.values
    for place in range(columns.starts[j], columns.ends[j]):
        residual[rows[place]] -= change * values[place]


@helper
def _gain(columns: Columns, old: FloatArray, new: FloatArray) -> float:
    """The fall in the objective, summed as differences so that a tiny one is not lost."""
    k, gain = columns.starts.size, 0.0
    for j in range(k):
        gain += columns.penalties[j] * (abs(old[j]) - abs(new[j]))
    for i in range(k, old.size):
        gain += (old[i] - new[i]) * (old[i] + new[i]) / 2
    return gain


@kernel
def squares(columns: Columns) -> FloatArray:
    """The squared norms. That of an empty column is tiny, so that a sweep can divide by it."""
    totals = np.empty(columns.starts.size)
    for j in range(totals.size):
        total = 0.0
        for place in range(columns.starts[j], columns.ends[j]):
            total += columns.values[place] ** 2
        totals[j] = max(total, 1e-300)
    return totals
