"""Sparse regression of slopes on probes, with neither the sparsity nor the noise given.

A registry solver proposes columns, and backward elimination keeps those that fit better than the
best of so many random columns would. An intercept takes up the curvature, which is the same
δ·trace(H)/2 for every probe of signs.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.norms import norm
from cspsa.core.sparse import SparseSolver
from cspsa.gradient.auto.signs import Rows
from cspsa.recovery import recover

_POOL = 2000  # columns that the solver sees: those best correlated with the residual
_MOST_PROPOSED = 200
_PROPOSED_SHARE = 0.4  # of the rows. ℓ₁ recovery needs more rows than this for each column anyway
_ROUNDS = 6
_GREEDY = 3  # the best-correlated columns join the proposal, since ℓ₁ is slow to take small ones
_INDEPENDENT = 1e-6  # the least part of a unit column that the others may leave unexplained
# Best of the values from 0.15 to 25 on decaying gradients, and near the best on noisy ones.
_CAUTION = 12.0
_EXACT = 1e-26  # a relative sum of squares that is rounding


@dataclass(frozen=True, eq=False)
class Fit:
    """slopes ≈ intercept + columns(support)·values."""

    support: IndexArray
    values: FloatArray
    intercept: float
    score: float = 0.0

    def predict(self, rows: Rows) -> FloatArray:
        return self.intercept + rows.columns(self.support) @ self.values


NOTHING = Fit(np.empty(0, np.int64), np.empty(0), 0.0)


def decode(
    rows: Rows, slopes: FloatArray, start: IndexArray, size: int, solver: str | SparseSolver
) -> Fit:
    """The best-scoring fit that a few rounds reach from the columns in ``start``."""
    best = _prune(rows, slopes, start, size)
    for attempt in range(_ROUNDS):
        ranked = _best_correlated(rows.correlate(slopes - best.predict(rows)))
        proposals = [ranked[:_GREEDY]]
        if attempt < 2:
            proposals.append(_propose(rows, slopes, best.support, ranked, solver))
        fits = (_prune(rows, slopes, np.union1d(best.support, new), size) for new in proposals)
        fit = max(fits, key=lambda fit: fit.score)
        if fit.score <= best.score + 1e-6:
            break
        best = fit
    return best


def _best_correlated(correlations: FloatArray) -> IndexArray:
    sizes = -np.abs(correlations)
    pool = np.argpartition(sizes, _POOL)[:_POOL] if sizes.size > _POOL else np.arange(sizes.size)
    return pool[np.argsort(sizes[pool])]


def _propose(
    rows: Rows,
    slopes: FloatArray,
    support: IndexArray,
    ranked: IndexArray,
    solver: str | SparseSolver,
) -> IndexArray:
    """New columns for what ``support`` leaves unexplained."""
    pool = np.setdiff1d(ranked, support)
    count = min(int(_PROPOSED_SHARE * slopes.size) - support.size, _MOST_PROPOSED + support.size)
    count = min(count, pool.size)
    if count < 1:
        return pool[:0]
    held = np.linalg.qr(np.column_stack([np.ones(slopes.size), rows.columns(support)]))[0]
    block, _ = _unit_columns(rows.columns(pool))
    block -= held @ (held.T @ block)
    found = recover(block, slopes - held @ (held.T @ slopes), solver=solver, sparsity=count)
    return pool[np.flatnonzero(found.x)]


def _unit_columns(block: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The columns, centred and of unit norm, and their norms before that."""
    block = block - block.mean(axis=0)
    norms = np.linalg.norm(block, axis=0)
    norms[norms == 0] = 1.0
    return block / norms, norms


def _prune(rows: Rows, slopes: FloatArray, candidates: IndexArray, size: int) -> Fit:
    """Drop the least useful column again and again, and keep the best-scoring stage."""
    mean = float(slopes.mean())
    spread = norm(slopes - mean)
    if candidates.size == 0 or spread == 0:
        return Fit(NOTHING.support, NOTHING.values, mean)
    y = (slopes - mean) / spread
    columns = rows.columns(candidates)
    block, norms = _unit_columns(columns)
    order = _by_usefulness(block, y)
    Q, R = np.linalg.qr(block[:, order])
    gains = Q.T @ y
    left = norm(y - Q @ gains) ** 2 + np.append(np.cumsum(gains[::-1] ** 2)[::-1], 0.0) + _EXACT
    # The k-th column's gain is χ² if it is random, and the best of `size` such is 2·ln(size / k).
    k = np.arange(1, order.size + 1)
    evidence = (y.size - k - 1) * np.log(left[:-1] / left[1:]) - 2 * np.log(_CAUTION * size / k)
    scores = np.append(0.0, np.cumsum(evidence))
    count = int(np.argmax(scores))
    kept = order[:count]
    values = scipy.linalg.solve_triangular(R[:count, :count], gains[:count]) * spread / norms[kept]
    intercept = mean - float(columns[:, kept].mean(axis=0) @ values)
    return Fit(candidates[kept], values, intercept, float(scores[count]))


def _by_usefulness(block: FloatArray, y: FloatArray) -> IndexArray:
    """Independent columns, in the reverse of the order in which backward elimination drops them."""
    Q, R, pivots = scipy.linalg.qr(block, mode="economic", pivoting=True)
    rank = min(int(np.count_nonzero(np.abs(np.diag(R)) > _INDEPENDENT)), y.size - 2)
    root = scipy.linalg.solve_triangular(R[:rank, :rank], np.eye(rank))
    inverse, values = root @ root.T, root @ (Q[:, :rank].T @ y)
    alive, dropped = np.arange(rank), []
    while alive.size:
        worst = alive[np.argmin(values[alive] ** 2 / inverse[alive, alive])]
        column = inverse[:, worst] / inverse[worst, worst]
        values -= values[worst] * column
        inverse -= np.outer(column, inverse[worst])
        alive = alive[alive != worst]
        dropped.append(worst)
    order: IndexArray = pivots[dropped[::-1]].astype(np.int64)
    return order
