"""The exact reference: minimise r subject to ‖pᵢ − c‖ ≤ r, as cvxpy states it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cspsa.core import checks
from cspsa.core.arrays import FloatArray
from cspsa.core.convex import solving
from cspsa.core.result import Status
from cspsa.minimax.bounds import range_bound, taxicab_bound, variance_bound
from cspsa.minimax.cloud import Cloud
from cspsa.minimax.contract import Candidate, methods
from cspsa.minimax.distance import Norm

_WORDS_PER_ENTRY = 400  # peak memory of cvxpy and Clarabel for each coordinate of each point


@methods.register("cvxpy")
@dataclass(frozen=True)
class Conic:
    """A second-order cone or linear program, solved by Clarabel through cvxpy.

    Parameters
    ----------
    norm : {2, 1, numpy.inf}
        The distance.
    rtol : float
        The largest relative gap between the radius and its lower bound that counts as success.
    """

    norm: float = 2
    rtol: float = 1e-6

    def __post_init__(self) -> None:
        self.measure()
        checks.positive("rtol", self.rtol)

    def measure(self) -> Norm:
        return Norm(self.norm)

    def locate(self, points: FloatArray, rng: np.random.Generator) -> Candidate:
        checks.fits_in_memory(
            f"cvxpy's program for {len(points):,} points",
            _WORDS_PER_ENTRY * points.size,
            "Use method='auto' with the 2- or ∞-norm, or method='spsa'.",
        )
        cloud = Cloud.around(points)
        if not cloud.local.any():
            return Candidate(points[0].copy(), 0.0, self.rtol)

        import cvxpy as cp

        with solving():
            center, radius = cp.Variable((1, points.shape[1])), cp.Variable()
            constraints = self._constraints(cloud.local, center, radius)
            problem = cp.Problem(cp.Minimize(radius), constraints)
            try:
                problem.solve(solver=cp.CLARABEL)
                verdict = str(problem.status)
            except cp.SolverError as error:
                verdict = str(error)
        if center.value is None:
            failure = (Status.FAILED, f"cvxpy found no centre ({verdict}). Try another method.")
            return Candidate(points[0].copy(), 0.0, self.rtol, failure=failure)
        return Candidate(
            cloud.restore(center.value[0]),
            cloud.unit * self._bound(cloud.local, constraints),
            self.rtol,
            iterations=int(problem.solver_stats.num_iters or 0),
        )

    def _constraints(self, points: FloatArray, center: Any, radius: Any) -> list[Any]:
        import cvxpy as cp

        offsets = points - np.ones((len(points), 1)) @ center
        if self.norm == 2:
            return [cp.SOC(radius * np.ones(len(points)), offsets, axis=1)]
        if self.norm == 1:
            sizes = cp.Variable(points.shape)
            return [offsets <= sizes, -offsets <= sizes, sizes @ np.ones(center.size) <= radius]
        return [offsets <= radius, -offsets <= radius]

    def _bound(self, points: FloatArray, constraints: list[Any]) -> float:
        if self.norm == 2:
            return variance_bound(points, np.ravel(constraints[0].dual_value[0]))
        if self.norm == 1:
            return taxicab_bound(points, constraints[0].dual_value - constraints[1].dual_value)
        return range_bound(points)
