"""Draws from piecewise constant and piecewise linear densities on the unit cube.

For a tile of G the ideal density is ζᵢ·|A[i, j]φ(j)|·|A[i, j̄]φ(j̄)|. At any one row it is a product,
so a table of |Aφ| for each group serves every tile that the group is in.
"""

from dataclasses import dataclass

import numpy as np

from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.solvers.sampling.tiles import Points


@dataclass(frozen=True, eq=False)
class Density:
    """The densities of k tiles. A level is a band of rows, or an edge of one if ``linear``.

    Attributes
    ----------
    rows : ndarray, shape (k, levels)
        The density of the row.
    columns : ndarray, shape (groups, levels, cells), with one cell more if ``linear``
        The density of the column at each level, in each cell or at each edge.
    cumulative : ndarray, shape (groups, levels, cells)
        The probability of the cells before each. Their number is a power of two.
    sides : ndarray, shape (1 or 2, k)
        The groups of each tile.
    """

    rows: FloatArray
    columns: FloatArray
    cumulative: FloatArray
    sides: IndexArray
    linear: bool

    def __call__(self, count: int, rng: np.random.Generator) -> Points:
        return self._linear(count, rng) if self.linear else self._constant(count, rng)

    def _constant(self, count: int, rng: np.random.Generator) -> Points:
        bands, cells = self.cumulative.shape[1:]
        band = _choose(self.rows, count, rng)
        densities = [self.rows.take(band + bands * np.arange(len(band))[:, None])]
        columns = []
        for group in self.sides:
            table = (group[:, None] * bands + band) * cells
            place = self._search(table, rng)
            columns.append((place - table + rng.random(band.shape)) / cells)
            densities.append(densities[-1] * self.columns.take(place))
        rows = (band + rng.random(band.shape)) / bands
        return Points(rows, columns, densities[-1], densities[1])

    def _linear(self, count: int, rng: np.random.Generator) -> Points:
        """The interpolant is a mixture of half tents, each at one level and falling to another."""
        levels, cells = self.cumulative.shape[1:]
        half = _choose(np.repeat(self.rows, 2, axis=1)[:, 1:-1], count, rng)
        own = (half + 1) >> 1
        direction = 1 - 2 * (half & 1)
        nearness = np.sqrt(1 - rng.random(own.shape))
        level = own + levels * np.arange(len(own))[:, None]
        near = nearness * self.rows.take(level)
        far = (1 - nearness) * self.rows.take(level + direction)
        columns, densities = [], []
        for group in self.sides:
            table = group[:, None] * levels + own
            place = self._search(table * cells, rng)
            edge = place + table
            low, high = self.columns.take(edge), self.columns.take(edge + 1)
            chance = rng.random(own.shape)
            height = np.sqrt(low * low + chance * (high * high - low * low))
            offset = chance * (low + high) / (low + height)
            columns.append((place - table * cells + offset) / cells)
            edge += direction * (cells + 1)
            low, high = self.columns.take(edge), self.columns.take(edge + 1)
            near *= height
            far *= low + offset * (high - low)
            densities.append(near + far)
        rows = (own + direction * (1 - nearness)) / (levels - 1)
        return Points(rows, columns, densities[-1], densities[0])

    def _search(self, starts: IndexArray, rng: np.random.Generator) -> IndexArray:
        """Draw a cell from each of the tables at the flat positions ``starts``, by bisection."""
        place = starts.copy()
        step = self.cumulative.shape[2] // 2
        chance = rng.random(starts.shape) if step else 0.0
        while step:
            place += step * (self.cumulative.take(place + step) <= chance)
            step //= 2
        return place


def _choose(weights: FloatArray, count: int, rng: np.random.Generator) -> IndexArray:
    """``count`` draws from each row of ``weights``. Only their sums matter, so they come sorted."""
    counts = rng.multinomial(count, weights / weights.sum(axis=1, keepdims=True))
    choices = np.tile(np.arange(weights.shape[1]), len(weights))
    return np.repeat(choices, counts.ravel()).reshape(len(weights), count)
