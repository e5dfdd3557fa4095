"""A first scale for each variable, from the start alone. The convergence test corrects it."""

import numpy as np

from cspsa.blackbox import BlackBox
from cspsa.core.arrays import FloatArray

# In decades. The middle half of the sizes of normal draws spans 0.6, and a variable of the same
# unit is 3 below the median about once in 2,000.
_MIDDLE_HALF, _OUTLYING = 1.0, 3.0
_ORDINARY = 2.0  # a median this far below 1 is a choice of unit, and not a start near zero


def first_scales(box: BlackBox, x: FloatArray) -> FloatArray:
    """The user's. Or ones, if the sizes in ``x`` could share an ordinary unit, or else those sizes.

    A zero has no size, and gets the common scale.
    """
    if box.scale is not None:
        return box.scale
    if not (sized := x != 0).any():
        return np.ones(x.size)
    logs = np.log10(np.abs(x[sized]))
    low, middle, high = np.quantile(logs, [0.25, 0.5, 0.75])
    alike = high - low <= _MIDDLE_HALF
    scales = np.full(x.size, 10.0**middle if alike and middle < -_ORDINARY else 1.0)
    own = (
        (logs < middle - _OUTLYING - np.log10(logs.size))
        | (logs > middle + _ORDINARY)
        | (not alike)
    )
    if own.any() and alike:
        scales[:] = 10.0**middle
    scales[np.flatnonzero(sized)[own]] = 10.0 ** logs[own]
    return scales
