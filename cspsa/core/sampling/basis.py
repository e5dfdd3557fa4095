"""The columns of Φ, known by formula so that nothing of size n is stored."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.sampling.callbacks import IndexFunction, evaluate

# Arrays of this many numbers stay in cache, and are long enough to hide Python's overhead.
CHUNK = 2**15


def equal_edges(n: int, count: int) -> IndexArray:
    """The ``count + 1`` edges ⌊kn/count⌋, computed without overflow."""
    steps = np.arange(count + 1, dtype=np.int64)
    return steps * (n // count) + steps * (n % count) // count


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """s functions of an index below n. `blocks`, `hats`, `functions` and `tensor` make one.

    Attributes
    ----------
    n : int
    starts, stops : ndarray, shape (s,)
        Function k is zero outside ``range(starts[k], stops[k])``.
    function : callable or None
        ``function(j, k)`` is Φ[j, k] within that range. None stands for 1 on disjoint ranges that
        follow one another from 0 to n.
    local : bool
        Whether consecutive functions are neighbours, so that their coefficients should be alike.
    """

    n: int
    starts: IndexArray
    stops: IndexArray
    function: IndexFunction | None = None
    local: bool = True

    def __repr__(self) -> str:
        return f"Basis(n={self.n}, size={self.size})"

    @property
    def size(self) -> int:
        return len(self.starts)

    @property
    def axes(self) -> tuple["Basis", ...]:
        """The bases of one axis each, of which this is the tensor product."""
        return (self,)

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of unknowns along each axis."""
        return tuple(axis.n for axis in self.axes)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of functions along each axis."""
        return tuple(axis.size for axis in self.axes)

    @cached_property
    def corners(self) -> IndexArray:
        """The first index of each cell on each axis: (axes, cells)."""
        return _mesh([axis.edges[:-1] for axis in self.axes])

    @cached_property
    def widths(self) -> IndexArray:
        """The width of each cell on each axis: (axes, cells)."""
        return _mesh([np.diff(axis.edges) for axis in self.axes])

    @cached_property
    def edges(self) -> IndexArray:
        """The edges of at least s cells, within which no function starts or stops."""
        edges = np.unique(np.concatenate([[0, self.n], self.starts, self.stops]))
        if len(edges) < self.size:
            edges = np.union1d(edges, equal_edges(self.n, self.size))
        return np.asarray(edges, dtype=np.int64)

    @cached_property
    def active(self) -> IndexArray:
        """For each cell, its functions, padded with others that vanish there: (cells, depth)."""
        left = self.edges[:-1, None]
        absent = (left < self.starts) | (left >= self.stops)
        depth = int((~absent).sum(axis=1).max())
        return np.argsort(absent, axis=1, kind="stable")[:, :depth].astype(np.int64)

    def values(self, j: IndexArray, k: IndexArray) -> FloatArray:
        """Φ[j, k], for index arrays that broadcast."""
        inside = (self.starts[k] <= j) & (j < self.stops[k])
        if self.function is None:
            return inside.astype(np.float64)
        within = np.clip(j, self.starts[k], self.stops[k] - 1)
        return evaluate("basis", self.function, j=within, k=k) * inside

    def cell(self, j: IndexArray) -> IndexArray:
        """The cell that each index is in."""
        return np.searchsorted(self.edges, j, side="right") - 1

    def transposed(self, j: IndexArray) -> sparse.csc_array:
        """Φ[j]ᵀ, of shape (s, len(j))."""
        k = self.active[self.cell(j)]
        pointers = np.arange(len(j) + 1) * k.shape[1]
        values = self.values(j[:, None], k)
        return sparse.csc_array((values.ravel(), k.ravel(), pointers), (self.size, len(j)))

    def combine(self, coefficients: FloatArray, j: IndexArray) -> FloatArray:
        """(Φr)[j] for flat indices ``j``, and r of shape (s,) or one r to a row."""
        combined = np.empty((*coefficients.shape[:-1], len(j)))
        step = max(1, CHUNK // self.active.shape[1])
        for start in range(0, len(j), step):
            part = j[start : start + step]
            k = self.active[self.cell(part)]
            terms = self.values(part[:, None], k) * coefficients[..., k]
            combined[..., start : start + step] = terms.sum(axis=-1)
        return combined


@dataclass(frozen=True, eq=False, repr=False)
class TensorBasis(Basis):
    """Products of one function from each of the ``factors``.

    Unknowns, functions and cells are all numbered in C order. ``starts`` and ``stops`` enclose each
    support in that numbering, so a sampling design that knows nothing of axes is still unbiased.
    """

    factors: tuple[Basis, ...] = ()

    @classmethod
    def of(cls, factors: Sequence[Basis]) -> "TensorBasis":
        grid = tuple(factor.n for factor in factors)
        first = flatten(_mesh([factor.starts for factor in factors]), grid)
        last = flatten(_mesh([factor.stops - 1 for factor in factors]), grid)
        local = all(factor.local for factor in factors)
        return cls(math.prod(grid), first, last + 1, _Product(tuple(factors)), local, (*factors,))

    def __repr__(self) -> str:
        return f"Basis(grid={self.grid}, sizes={self.sizes})"

    @property
    def axes(self) -> tuple[Basis, ...]:
        return self.factors

    @cached_property
    def active(self) -> IndexArray:
        found = np.zeros((1, 1), np.int64)
        for axis in self.factors:
            found = found[:, None, :, None] * axis.size + axis.active[:, None, :]
            found = found.reshape(found.shape[0] * found.shape[1], -1)
        return found

    def cell(self, j: IndexArray) -> IndexArray:
        places = zip(self.factors, unflatten(j, self.grid), strict=True)
        counts = [len(axis.active) for axis in self.factors]
        return flatten([axis.cell(place) for axis, place in places], counts)

    def values(self, j: IndexArray, k: IndexArray) -> FloatArray:
        return _Product(self.factors)(j, k)


@dataclass(frozen=True)
class _Product:
    factors: tuple[Basis, ...]

    def __call__(self, j: IndexArray, k: IndexArray) -> FloatArray:
        places = unflatten(j, [factor.n for factor in self.factors])
        functions = unflatten(k, [factor.size for factor in self.factors])
        parts = zip(self.factors, places, functions, strict=True)
        return reduce(np.multiply, (factor.values(*indices) for factor, *indices in parts))


def flatten(places: Sequence[IndexArray] | IndexArray, grid: Sequence[int]) -> IndexArray:
    """`numpy.ravel_multi_index` without its checks, which cost more than a simple kernel."""
    flat: IndexArray = places[0]
    for place, count in zip(places[1:], grid[1:], strict=True):
        flat = flat * count + place
    return flat


def unflatten(flat: IndexArray, grid: Sequence[int]) -> list[IndexArray]:
    """The inverse of `flatten`."""
    places = []
    for count in reversed(grid[1:]):
        quotient = flat // count
        places.append(flat - quotient * count)
        flat = quotient
    return [flat, *reversed(places)]


def midpoint_rule(
    edges: Sequence[IndexArray], grid: Sequence[int]
) -> tuple[IndexArray, FloatArray]:
    """The flat indices of the middles of the cells between each axis's edges, and their sizes."""
    middles = flatten(np.ix_(*((each[:-1] + each[1:]) // 2 for each in edges)), grid)
    sizes = reduce(np.multiply.outer, [np.diff(each).astype(np.float64) for each in edges])
    return middles.ravel(), sizes.ravel()


def _mesh(values: Sequence[IndexArray]) -> IndexArray:
    """Every combination of one value from each axis, in C order: (axes, combinations)."""
    return np.array([part.ravel() for part in np.meshgrid(*values, indexing="ij")])
