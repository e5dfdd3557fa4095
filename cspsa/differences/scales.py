"""The two guesses at the variables' scales, for a user who gives none.

Either the variables share a unit, and a small one merely happens to be near zero. Or each has a
unit of its own, which its size at x shows. `calibrate` starts from the first, and turns to the
second if the function bends on the scale of the small variables.
"""

import numpy as np

from cspsa.core.arrays import FloatArray

# Up to this ratio to the typical size, the first step of the search moves a variable even in single
# precision. Its inverse is the ratio below which a variable counts as small.
OUTSIZED = 32.0
_SAMPLE = 1000  # entries of x that give its typical size
_ROUNDED_ZERO = 1e-15  # what is left when terms of about one cancel


def common_scale(x: FloatArray) -> FloatArray:
    """1, or the median size if that is larger. An outsized variable gets more."""
    typical = max(1.0, float(np.median(np.abs(x[:: 1 + x.size // _SAMPLE]))))
    if max(x.max(), -x.min()) <= OUTSIZED * typical:
        return np.array(typical)
    return np.maximum(typical, np.abs(x) / OUTSIZED)


def own_scale(
    x: FloatArray, common: FloatArray, below: float, least: float = 0.0
) -> FloatArray | None:
    """Each variable's size, or None unless one is smaller than ``below`` times its common scale.

    No scale is less than ``least`` times the common one. A zero has no size, and keeps the common
    scale. So does a rounded zero, unless there is no other small variable to blame.
    """
    sizes = np.abs(x)
    small = sizes < below * common
    for zero in (_ROUNDED_ZERO, 0.0):
        if (small & (sizes > zero)).any():
            return np.where(sizes > zero, np.maximum(sizes, least * common), common)
    return None
