"""Coordinates in which the points have unit size, so that no tolerance depends on the units."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cspsa.core.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points written as ``origin + unit * local``.

    The origin is one of the points, so no local row is longer than the diameter. The unit is a
    power of two, so dividing by it is exact.
    """

    origin: FloatArray
    unit: float
    local: FloatArray

    @classmethod
    def around(cls, points: FloatArray) -> Self:
        with np.errstate(over="ignore"):
            local = np.subtract(points, points[0], order="C")
        reach = max(float(local.max()), -float(local.min()))
        if not math.isfinite(2 * reach * points.shape[1]):
            raise ValueError("the distances between the points overflow float64: scale them down")
        unit = math.ldexp(1.0, math.frexp(reach)[1])
        local /= unit
        return cls(points[0], unit, local)

    def restore(self, local: FloatArray) -> FloatArray:
        """A local point in the caller's coordinates."""
        return self.origin + self.unit * local
