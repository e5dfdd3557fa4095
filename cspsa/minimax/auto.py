"""The default method: the fastest exact way for each norm."""

from dataclasses import dataclass

import numpy as np

from cspsa.core import checks
from cspsa.core.arrays import FloatArray
from cspsa.core.result import Status
from cspsa.minimax.ball import smallest_ball
from cspsa.minimax.bounds import range_bound, variance_bound
from cspsa.minimax.cloud import Cloud
from cspsa.minimax.conic import Conic
from cspsa.minimax.contract import Candidate, methods
from cspsa.minimax.distance import Norm

# Points near a sphere, the hardest kind, take about 20 pivots for each place in the support.
_PIVOTS_PER_PLACE = 500


@methods.register("auto")
@dataclass(frozen=True)
class Auto:
    """An active-set method for the 2-norm, a formula for the ∞-norm, and cvxpy for the 1-norm.

    Parameters
    ----------
    norm : {2, 1, numpy.inf}
        The distance.
    rtol : float
        The largest relative gap between the radius and its lower bound that counts as success.
    max_iterations : int, optional
        The most pivots, for the 2-norm. The default is far more than any known input needs.
    """

    norm: float = 2
    rtol: float = 1e-6
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        self.measure()
        checks.positive("rtol", self.rtol)
        if self.max_iterations is not None:
            checks.integer("max_iterations", self.max_iterations)

    def measure(self) -> Norm:
        return Norm(self.norm)

    def locate(self, points: FloatArray, rng: np.random.Generator) -> Candidate:
        if self.norm == 1:
            return Conic(norm=1, rtol=self.rtol).locate(points, rng)
        cloud = Cloud.around(points)
        if self.norm == 2:
            return self._euclidean(cloud)
        middle = (cloud.local.min(axis=0) + cloud.local.max(axis=0)) / 2
        return Candidate(cloud.restore(middle), cloud.unit * range_bound(cloud.local), self.rtol)

    def _euclidean(self, cloud: Cloud) -> Candidate:
        limit = int(self.max_iterations or _PIVOTS_PER_PLACE * (min(cloud.local.shape) + 1))
        ball, passes = smallest_ball(cloud.local, limit)
        capped = (Status.MAX_ITERATIONS, f"Stopped after {limit} pivots. Raise max_iterations.")
        return Candidate(
            cloud.restore(ball.center),
            cloud.unit * variance_bound(cloud.local[ball.support], ball.weights),
            self.rtol,
            iterations=ball.pivots,
            nfev=passes,
            failure=capped if ball.pivots == limit else None,
        )
