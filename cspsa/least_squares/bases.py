"""Bases for `lstsq`, and projection onto them."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cspsa.core import checks
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.sampling.basis import CHUNK, Basis, TensorBasis, equal_edges, midpoint_rule
from cspsa.core.sampling.callbacks import IndexFunction, evaluate
from cspsa.least_squares import inputs

BasisLike = int | str | Basis | ArrayLike

# Regressions hold dense matrices of a few times s² numbers, and factor them many times.
MOST_FUNCTIONS = 2000
# Blocks along each of 1, 2 or 3 axes. These keep a default run to a second or so.
DEFAULT_BLOCKS = (50, 20, 8)
# Points in all for sums over the columns. A smooth function's sum is then right to about 1e-11.
_QUADRATURE_POINTS = 2**18


def blocks(n: int, edges: int | ArrayLike) -> Basis:
    """Indicator functions of consecutive blocks of ``range(n)``.

    Parameters
    ----------
    n : int
        The number of unknowns.
    edges : int or array_like of shape (s + 1,)
        The number of nearly equal blocks, or their edges, which rise from 0 to n.

    Returns
    -------
    Basis

    Examples
    --------
    >>> blocks(10**9, [0, 10**6, 10**8, 10**9])
    Basis(n=1000000000, size=3)
    """
    n = inputs.dimension("n", n)
    if isinstance(edges, numbers.Number):
        found = equal_edges(n, _size(edges, n))
    else:
        found = _rising("edges", edges, n)
        _size(len(found) - 1, n)
    return Basis(n, found[:-1], found[1:])


def hats(n: int, nodes: int | ArrayLike) -> Basis:
    """Piecewise linear functions, each 1 at its own node and 0 at the others.

    Parameters
    ----------
    n : int
        The number of unknowns.
    nodes : int or array_like of shape (s,)
        The number of nearly evenly spaced nodes, or their indices, which rise from 0 to n − 1.

    Returns
    -------
    Basis

    Examples
    --------
    >>> project(lambda j: 2.0 * j, hats(101, 3)).round(6) + 0
    array([  0., 100., 200.])
    """
    n = inputs.dimension("n", n)
    if isinstance(nodes, numbers.Number):
        found = equal_edges(n - 1, _size(checks.integer("nodes", nodes, minimum=2), n) - 1)
    else:
        found = _rising("nodes", nodes, n - 1)
        _size(len(found), n)
    padded = np.concatenate([[-1], found, [n]])
    return Basis(n, np.maximum(padded[:-2], 0), padded[2:], partial(_hat, padded))


def _hat(padded: IndexArray, j: IndexArray, k: IndexArray) -> FloatArray:
    node = padded[k + 1]
    foot = np.where(j < node, padded[k], padded[k + 2])
    return np.asarray((j - foot) / (node - foot))


def functions(
    values: IndexFunction, shape: tuple[int, int], *, supports: ArrayLike | None = None
) -> Basis:
    """The user's own basis.

    Parameters
    ----------
    values : callable
        ``values(j, k)`` is Φ[j, k], for int64 arrays of one shape.
    shape : tuple of int
        The shape (n, s) of Φ.
    supports : array_like of shape (s, 2), optional
        Function k is taken as zero outside ``range(*supports[k])``. Narrow supports save work.

    Returns
    -------
    Basis

    Examples
    --------
    >>> n = 10**9
    >>> functions(lambda j, k: np.cos(np.pi * k * (j + 0.5) / n), (n, 8))
    Basis(n=1000000000, size=8)
    """
    n, size = map(math.prod, inputs.grids(shape))
    _size(size, n)
    if not callable(values):
        raise TypeError("values must be a function of (j, k). Pass an array straight to lstsq.")
    ranges = np.tile([0, n], (size, 1)) if supports is None else _whole("supports", supports)
    if ranges.shape != (size, 2):
        raise ValueError(f"supports must have shape ({size}, 2), not {ranges.shape}")
    starts, stops = ranges.T.astype(np.int64)
    if (starts < 0).any() or (stops <= starts).any() or (stops > n).any():
        raise ValueError(f"each of supports must be (start, stop) with 0 <= start < stop <= {n}")
    return Basis(n, starts, stops, values, local=bool((np.diff(starts + stops) > 0).all()))


def tensor(*factors: Basis) -> Basis:
    """Products of one function for each axis, for an x in two or three dimensions.

    Parameters
    ----------
    *factors : Basis
        From `blocks`, `hats` or `functions`, one for each axis.

    Returns
    -------
    Basis
        Its functions are numbered in C order, so ``coefficients.reshape(basis.sizes)`` is an image.

    Examples
    --------
    >>> tensor(hats(10**4, 32), blocks(500, 10))
    Basis(grid=(10000, 500), sizes=(32, 10))
    """
    if not factors or not all(isinstance(factor, Basis) for factor in factors):
        raise TypeError(
            "tensor takes one basis for each axis, as in tensor(hats(n, 9), hats(n, 9))"
        )
    axes = [axis for factor in factors for axis in factor.axes]
    grid = inputs.grid("the basis's grid", [axis.n for axis in axes])
    _size(math.prod(axis.size for axis in axes), math.prod(grid))
    return axes[0] if len(axes) == 1 else TensorBasis.of(axes)


def as_basis(basis: BasisLike | None, grid: inputs.Grid) -> Basis:
    """The basis that `lstsq`'s argument stands for."""
    n = math.prod(grid)
    if isinstance(basis, Basis):
        if basis.grid != grid and (basis.n != n or min(len(grid), len(basis.grid)) > 1):
            made, found = (each[0] if len(each) == 1 else each for each in (basis.grid, grid))
            raise ValueError(f"the basis was made for n = {made}, but the matrix has n = {found}")
        return basis
    if isinstance(basis, str):
        checks.choice("basis", basis, ["identity"])
        return replace(blocks(n, n), local=False) if len(grid) == 1 else as_basis(grid, grid)
    if callable(basis):
        raise TypeError("give a function as basis=cspsa.least_squares.functions(values, (n, s))")
    if basis is None:
        return tensor(*(blocks(each, min(each, DEFAULT_BLOCKS[len(grid) - 1])) for each in grid))
    if np.ndim(basis) == 2:
        size = np.shape(basis)[1]
        return functions(inputs.index_function("basis", basis, (n,), (size,)), (n, size))
    if len(grid) == 1:
        return blocks(n, basis)
    if np.shape(basis) not in ((), (len(grid),)):
        raise ValueError(
            f"x has {len(grid)} axes, so basis must be a number of blocks, one such number for "
            "each axis, or the result of cspsa.least_squares.tensor"
        )
    return tensor(*map(blocks, grid, np.broadcast_to(basis, len(grid)).tolist()))


def project(solution: inputs.Indexed, basis: Basis) -> FloatArray:
    """The coefficients of Πx, the nearest vector to x in the span of a basis.

    Parameters
    ----------
    solution : callable or array_like of shape (n,)
        x. Where n is above 2¹⁸, it is read at that many evenly spread indices.
    basis : Basis

    Returns
    -------
    ndarray, shape (s,)

    Examples
    --------
    >>> project([1, 3, 5, 9], blocks(4, 2))
    array([2., 7.])
    """
    function = inputs.index_function("solution", solution, basis.grid)
    gram, moments = np.zeros((basis.size, basis.size)), np.zeros(basis.size)
    for cell, j, weights in quadrature(basis):
        k = basis.active[cell]
        values = basis.values(j[:, None], k)
        gram[np.ix_(k, k)] += values.T * weights @ values
        moments[k] += weights * evaluate("solution", function, j=j) @ values
    scales = np.sqrt(np.diag(gram))
    scales[scales == 0] = 1
    return np.asarray(
        np.linalg.lstsq(gram / np.outer(scales, scales), moments / scales)[0] / scales
    )


def quadrature(
    basis: Basis, points: int = _QUADRATURE_POINTS
) -> Iterator[tuple[int, IndexArray, FloatArray]]:
    """The midpoint rule for sums over j: a cell, some of its indices, and their weights."""
    most = (points / len(basis.active)) ** (1 / len(basis.axes))
    most = basis.n if basis.n <= points else max(1, int(most))
    for cell, (corner, widths) in enumerate(zip(basis.corners.T, basis.widths.T, strict=True)):
        edges = [
            low + equal_edges(width, min(width, most))
            for low, width in zip(corner, widths.tolist(), strict=True)
        ]
        j, weights = midpoint_rule(edges, basis.grid)
        for first in range(0, len(j), CHUNK):
            yield cell, j[first : first + CHUNK], weights[first : first + CHUNK]


def _size(value: object, n: int) -> int:
    size = checks.integer("basis", value)
    if size > n:
        raise ValueError(
            f"the basis has {size} functions, but there are only n = {n} unknowns. Use a basis of "
            f'at most {n}, or basis="identity".'
        )
    if size > MOST_FUNCTIONS:
        raise ValueError(
            f"the basis has {size} functions, and the limit is {MOST_FUNCTIONS}. Use fewer, with "
            "uneven edges where detail is needed."
        )
    return size


def _whole(name: str, value: ArrayLike) -> IndexArray:
    array = checks.real_array(name, value)
    if (array != np.rint(array)).any() or np.abs(array).max() >= 2.0**53:
        raise ValueError(f"{name} must be indices, which are whole numbers")
    return array.astype(np.int64)


def _rising(name: str, value: ArrayLike, last: int) -> IndexArray:
    array = _whole(name, value)
    valid = array.ndim == 1 and len(array) > 1 and (np.diff(array) > 0).all()
    if not valid or array[0] != 0 or array[-1] != last:
        raise ValueError(f"the basis's {name} must be a list that rises strictly from 0 to {last}")
    return array
