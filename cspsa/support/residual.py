"""The part of the gradient that the estimate so far leaves unexplained."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray
from cspsa.differences import holdout
from cspsa.differences.directions import Line
from cspsa.differences.stencils import FiniteDifferences
from cspsa.support.system import LinearSystem


@dataclass(frozen=True, eq=False)
class ResidualGradient:
    """Probes of the true coefficients less the ``known`` ones. A search adds to those in place."""

    differences: FiniteDifferences
    system: LinearSystem
    known: FloatArray

    @property
    def error(self) -> float:
        """The typical error of one sum."""
        return float(self.differences.error * self.system.space.gain)

    @property
    def spare(self) -> float:
        """How many slopes the budget allows, with a check of the answer set aside."""
        differences = self.differences
        evaluations = differences.base.box.remaining - holdout.cost(differences)
        if math.isinf(evaluations):
            return evaluations
        return max(0.0, evaluations // differences.order - differences.overhead)

    def sums(self, weights: Sequence[Line]) -> Steps[FloatArray]:
        sums = yield from self.system.sums(self.differences, weights)
        if self.known.any():
            sums -= np.array([self.known[i] @ values for i, values in (w() for w in weights)])
        return sums
