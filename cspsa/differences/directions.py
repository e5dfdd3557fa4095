"""The directions that probes go along."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cspsa.core.arrays import FloatArray, IndexArray


class Direction(NamedTuple):
    """A vector that holds ``values`` at ``index`` and is zero elsewhere. A slice is all of it."""

    index: IndexArray | slice  # type: ignore[assignment]
    values: FloatArray


Line = Callable[[], Direction]
"""Builds a direction on demand, so that a batch of them takes no memory."""


NOWHERE: Line = partial(Direction, np.empty(0, np.int64), np.empty(0))
"""The zero direction. A probe along it measures a shift alone."""


def dense_line(values: FloatArray) -> Line:
    return partial(Direction, slice(None), values)


def random_values(n: int, seed: int) -> FloatArray:
    """Entries spread evenly over (−1, 1). Unlike signs, they do not cancel equal derivatives."""
    values = random_levels(n, np.random.default_rng(seed), 2)
    values *= 2.0**-15
    return values


def random_lines(n: int, count: int, rng: np.random.Generator) -> list[Line]:
    """``count`` lines of `random_values`."""
    return [dense_line(random_values(n, seed)) for seed in rng.integers(2**63, size=count)]


def random_levels(n: int, rng: np.random.Generator, width: int) -> FloatArray:
    """Uniform signed integers of ``width`` bytes, cut from raw output, which is the fastest way."""
    raw = rng.bit_generator.random_raw(-(-n * width // 8)).astype("<u8", copy=False)
    return raw.view(f"<i{width}")[:n].astype(np.float64)


RANDOM_RMS = 3**-0.5
"""The root mean square of `random_values`."""


def random_weights(size: int, rng: np.random.Generator) -> FloatArray:
    """Of either sign and of size ½ to 1: no sum of a few cancels, and none hides an entry."""
    levels = random_levels(size, rng, 4)
    levels *= 2.0**-32
    levels += np.copysign(0.5, levels)
    return levels


WEIGHT_RMS = (7 / 12) ** 0.5
"""The root mean square of `random_weights`."""
