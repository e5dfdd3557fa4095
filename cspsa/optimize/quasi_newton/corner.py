"""A kink at a point that is on a bound.

Along every ray from a kink the function is smooth, so probes on one side of x cannot show it. But
the changes along two rays then fail to add up, by an amount that does not follow the step squared.
"""

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core.arrays import EPS, FloatArray
from cspsa.differences.base_point import BasePoint
from cspsa.differences.directions import random_weights

_STEP, _RATIO = 1e-5, 30.0
_SLIGHTEST = 1e-3  # of the changes
_ROUNDINGS = 1e3
_ROUNDS = 2


def kink_in_corner(base: BasePoint, least: float, rng: np.random.Generator) -> Steps[bool]:
    """A failure to add up by less than ``least`` is no kink, but a flat bottom such as x⁴'s."""
    if (bounds := base.box.bounds) is None:
        return False
    x, step = base.x, min(_STEP, base.max_step)
    near = step * base.scale
    inward = 1.0 * (x - bounds.lower < near) - (bounds.upper - x < near)

    def excess(moves: FloatArray, t: float) -> Steps[tuple[float, float]]:
        points = bounds.clip(x + t * base.scale * moves)
        changes = (yield [point.copy for point in points]) - base.value
        return abs(changes[2] - changes[0] - changes[1]), float(np.abs(changes).max())

    for _ in range(_ROUNDS if inward.any() else 0):
        # The free variables go opposite ways, and each ray takes half of those on a bound.
        weights, half = random_weights(x.size, rng), np.zeros(x.size, bool)
        half[rng.permutation(np.flatnonzero(inward))[::2]] = True
        first = np.where(inward == 0, weights, half * inward * np.abs(weights))
        second = np.where(inward == 0, -weights, ~half * inward * np.abs(weights))
        moves = np.array([first, second, first + second])
        longer, size = yield from excess(moves, step)
        if longer > max(_SLIGHTEST * size, least, _RATIO * _ROUNDINGS * EPS * abs(base.value)):
            shorter, _ = yield from excess(moves, step / _RATIO)
            if not _RATIO**2 / 3 * shorter < longer < 3 * _RATIO**2 * shorter:
                return True
    return False
