"""A few probes of small random sets, which tell a sparse gradient from a decaying or dense one."""

import math
from functools import partial

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray
from cspsa.gradient.auto.remainder import SIGNIFICANT, WEIGHT_RMS, Remainder, random_weights
from cspsa.measurement.frame import Direction

_WIDEST_SET = 32
# A tree pays below a density of about a quarter, where a set of four is empty one time in three.
_SMALL_SET = 4
_SMALL_SETS = 6
_FEWEST_EMPTY = 2

COST = 1 + _SMALL_SETS


def background(remainder: Remainder) -> Steps[float]:
    """The norm that the coefficients would have if all were typical. It is 0 if most are zero."""
    size = remainder.space.size
    threshold = SIGNIFICANT * remainder.error
    wide = min(max(size // 64, _SMALL_SET), _WIDEST_SET)
    if (yield from _sums(remainder, 1, wide))[0] <= threshold:
        return 0.0
    sums = yield from _sums(remainder, _SMALL_SETS, _SMALL_SET)
    if np.count_nonzero(sums <= threshold) >= _FEWEST_EMPTY:
        return 0.0
    return float(np.median(sums)) / WEIGHT_RMS * math.sqrt(size / _SMALL_SET)


def _sums(remainder: Remainder, count: int, members: int) -> Steps[FloatArray]:
    rng, size = remainder.rng, remainder.space.size
    lines = [
        partial(Direction, rng.choice(size, members, replace=False), random_weights(members, rng))
        for _ in range(count)
    ]
    return np.abs((yield from remainder.slopes(lines)))
