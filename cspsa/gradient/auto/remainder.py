"""The part of the gradient that the estimate so far leaves unexplained."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray
from cspsa.gradient import holdout
from cspsa.gradient.auto.space import Space
from cspsa.measurement.lines import Line, random_levels
from cspsa.measurement.meter import Meter

SIGNIFICANT = 4.0
"""A slope counts as non-zero at this many typical errors."""


@dataclass(frozen=True, eq=False)
class Remainder:
    """Probes of the true coefficients less the ``known`` ones. A search adds to those in place."""

    meter: Meter
    space: Space
    known: FloatArray

    @property
    def error(self) -> float:
        """The typical error of one slope."""
        return self.meter.error * self.space.gain

    @property
    def spare(self) -> float:
        """How many slopes the budget allows, with a check of the answer set aside."""
        meter = self.meter
        evaluations = meter.frame.box.remaining - holdout.cost(meter)
        return max(0.0, float(np.floor(evaluations / meter.order)) - meter.overhead)

    def slopes(self, weights: Sequence[Line]) -> Steps[FloatArray]:
        slopes = yield from self.space.slopes(self.meter, weights)
        if self.known.any():
            slopes -= [self.known[index] @ values for index, values in (line() for line in weights)]
        return slopes


def random_weights(size: int, rng: np.random.Generator) -> FloatArray:
    """Of either sign and of size ½ to 1: no sum of a few cancels, and none hides a coefficient."""
    levels = random_levels(size, rng, 4)
    levels *= 2.0**-32
    levels += np.copysign(0.5, levels)
    return levels


WEIGHT_RMS = math.sqrt(7 / 12)
"""The root mean square of `random_weights`."""
