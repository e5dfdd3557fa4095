"""The choice of a way to search, from the slopes' precision and a few probes of small sets."""

import math
from enum import Enum, auto
from functools import partial

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray
from cspsa.core.norms import norm
from cspsa.gradient.auto.remainder import SIGNIFICANT, WEIGHT_RMS, Remainder, random_weights
from cspsa.measurement.lines import RANDOM_RMS, Direction

FEW = 16
"""With no more coefficients than this, a search would cost more than probing each."""

# Least ratios of the remainder to the error of a slope.
_TREE_PRECISION = 300.0  # below it, a tree takes more probes than sensing
_SURVEY_PRECISION = 20.0  # below it, a small set looks empty whatever it holds
# A background this far below the target is not the tail of a decay that reaches the target.
_FAINT = 3e-3
_FEWEST_FOR_SENSING = 24
_DENSE = 0.25  # a background that is this much of the whole makes every variable worth a probe

_WIDEST_SET = 32
_SETS_PER_SPACE = 64
# A tree pays below a density of about a quarter, where a set of four is empty one time in three.
_SMALL_SET = 4
_SMALL_SETS = 6
_FEWEST_EMPTY = 2


class Route(Enum):
    EACH = auto()
    TREE = auto()
    SENSING = auto()


def choose_route(
    remainder: Remainder, left: float, rtol: float, rng: np.random.Generator
) -> Steps[Route]:
    """How to search a remainder whose scaled gradient has a norm of about ``left``."""
    space = remainder.space
    if not space.addressable:
        return Route.SENSING
    if space.size <= FEW:
        return Route.EACH
    if remainder.spare < _FEWEST_FOR_SENSING:
        return Route.EACH if remainder.spare >= space.size else Route.TREE
    error = remainder.meter.error / RANDOM_RMS
    if left < _SURVEY_PRECISION * error:
        return Route.SENSING

    background = yield from _background(remainder, rng)
    whole = math.hypot(norm(remainder.known), left * space.gain)
    if background > rtol * whole and remainder.spare >= space.size:
        return Route.EACH
    if background > _DENSE * whole and remainder.spare >= space.size / 2:
        return Route.EACH
    sparse = background <= _FAINT * rtol * whole
    return Route.TREE if sparse and left >= _TREE_PRECISION * error else Route.SENSING


def _background(remainder: Remainder, rng: np.random.Generator) -> Steps[float]:
    """The norm that the coefficients would have if all were typical. It is 0 if most are zero."""
    size = remainder.space.size
    threshold = SIGNIFICANT * remainder.error
    wide = min(max(size // _SETS_PER_SPACE, _SMALL_SET), _WIDEST_SET)
    if (yield from _sums(remainder, 1, wide, rng))[0] <= threshold:
        return 0.0
    sums = yield from _sums(remainder, _SMALL_SETS, _SMALL_SET, rng)
    if np.count_nonzero(sums <= threshold) >= _FEWEST_EMPTY:
        return 0.0
    return float(np.median(sums)) / WEIGHT_RMS * math.sqrt(size / _SMALL_SET)


def _sums(
    remainder: Remainder, count: int, members: int, rng: np.random.Generator
) -> Steps[FloatArray]:
    size = remainder.space.size
    lines = [
        partial(Direction, rng.choice(size, members, replace=False), random_weights(members, rng))
        for _ in range(count)
    ]
    return np.abs((yield from remainder.slopes(lines)))
