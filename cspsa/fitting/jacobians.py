"""The Jacobians that a fit measures: cheap ones for its steps, and precise ones for its verdict."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from cspsa.blackbox import Steps, Stop
from cspsa.core.arrays import FloatArray
from cspsa.core.norms import inverse, norm
from cspsa.core.result import Status
from cspsa.differences.base_point import BasePoint
from cspsa.differences.directions import random_lines
from cspsa.differences.outputs import OutputCalibration, forward_outputs, glance, moved
from cspsa.differences.stencils import FiniteDifferences
from cspsa.differences.table import TABLE_COST
from cspsa.fitting.linear import Matrix
from cspsa.fitting.objective import Objective
from cspsa.jacobian.colouring import Colouring, each_column
from cspsa.jacobian.estimate import RunningJacobian, row_norms
from cspsa.jacobian.search import FEW_INPUTS, JacobianSearch
from cspsa.support import State

P = dict(glance=1e-2, typical=0.5, per=2.0, least=20)
_PRECISE = 1e-5  # relative error of a row, for the verdict and for finding a pattern
_ROUGH = 0.03  # at which a row needs no more sensing, and a slope is good enough for it
_SENSING_SHARE = 0.5  # of a short budget
_MISMATCH = 0.01  # of a slope: more than this, and the step or the pattern is out of date


@dataclass(frozen=True, eq=False)
class Measured:
    """Of the weighted residuals, in the objective's scales.

    Attributes
    ----------
    sizes : ndarray, shape (n,)
        The scales in which it was measured, over the objective's.
    error : float
        The Frobenius norm of the error of jacobian·diag(sizes).
    """

    jacobian: Matrix
    sizes: FloatArray
    error: float


class Jacobians:
    """Keeps the step and the pattern from one iterate to the next.

    Attributes
    ----------
    cost : int
        The evaluations that the next cheap Jacobian is likely to take.
    """

    def __init__(self, objective: Objective, pattern: csr_array | None) -> None:
        self._objective, self._box = objective, objective.box
        self._colouring = None if pattern is None else Colouring(pattern)
        self._differences: FiniteDifferences | None = None
        self._inputs = self.cost = int(np.count_nonzero(objective.scale))
        self._effort = 1.0  # it doubles with each rough Jacobian

    @property
    def wide(self) -> bool:
        """Whether a rough Jacobian would be much cheaper than a precise one."""
        few = self._inputs <= FEW_INPUTS or self._colouring is not None
        return not few and self._effort * self._objective.weights.size < self._inputs / 2 and self._rows < self._inputs

    @property
    def _rows(self) -> float:
        return self._effort * (P["least"] + P["per"] * self._objective.weights.size)

    def calibrate(self) -> Steps[OutputCalibration]:
        """The step at the iterate. This also tells the objective its noise."""
        self._box.require(TABLE_COST)
        first = self._differences is None and self._inputs > FEW_INPUTS
        precision = _ROUGH if self.wide else _PRECISE
        found = yield from forward_outputs(self._base(), precision, rescale=first)
        if self._objective.current is self._objective.start and first:
            self._objective.scale = np.array(found.forward.base.scale)
        self._objective.noise = self._objective.weights * found.forward.noise
        self._differences = found.forward
        return found

    def rough(self, found: OutputCalibration | None = None) -> Steps[Measured]:
        """Sensing, cut short. A step of least norm needs only to lean on the right inputs."""
        if found is None:
            found = yield from glance(self._base(), P["glance"])
            weights = self._objective.weights
            if found is None or not norm(weights * found.forward.error) < 0.1 * norm(weights * found.slopes) or not found.forward.noise.all():
                found = yield from self.calibrate()
        last = self._box.nfev + _SENSING_SHARE * self._box.remaining
        start, rows, typical = self._box.nfev, self._rows, P["typical"] / self._effort**2

        def enough(estimate: RunningJacobian, taken: int) -> bool:
            errors = estimate.errors[found.forward.noise > 0]
            spanned = taken > errors.size
            return taken >= rows or self._box.nfev >= last or (spanned and np.median(errors) <= typical)

        search = JacobianSearch(found, _ROUGH)
        yield from search.run(None, enough)
        self.cost, self._effort = 2 * (self._box.nfev - start), 2 * self._effort
        return self._measured(search, sparse=False)

    def precise(self, found: OutputCalibration) -> Steps[Measured]:
        """Checked, and as good as the noise allows. It finds the pattern, or adds to it."""
        search = JacobianSearch(found, _PRECISE)
        yield from search.run(self._colouring)
        if search.state is State.OUT_OF_BUDGET and not search.estimate.checked:
            raise Stop(Status.MAX_EVALS, "")
        self._differences, old = search.differences, self._colouring
        if self._inputs > FEW_INPUTS and (old is None or search.pattern_failed):
            pattern = csr_array(search.estimate.matrix != 0)
            new = Colouring(pattern if old is None else csr_array(pattern + old.pattern))
            self._colouring = new if 2 * len(new.groups) <= self._inputs else None
        groups = self._inputs if self._colouring is None else len(self._colouring.groups) + 1
        self.cost = groups * search.differences.order
        return self._measured(search, sparse=self._colouring is not None)

    def cheap(self) -> Steps[Matrix]:
        """With the step and the pattern of the last precise one, if one probe bears them out."""
        assert self._differences is not None
        objective, current = self._objective, self._objective.current
        differences = moved(self._differences, self._base())
        if self._colouring is None:
            free = np.flatnonzero(objective.scale)
            matrix = yield from each_column(differences.for_coordinates(free.size), free)
            return self._converted(matrix, differences.base).toarray()
        matrix = yield from self._colouring.measure(differences)
        (line,) = random_lines(current.x.size, 1, self._box.rng)
        (slopes,) = yield from differences.slopes([line])
        missed = norm(objective.weights * (slopes - matrix @ line().values))
        allowed = _MISMATCH * np.abs(slopes) + 3 * differences.error * math.sqrt(self.cost)
        if missed > norm(objective.weights * allowed):
            return (yield from self.precise((yield from self.calibrate()))).jacobian
        return self._converted(matrix, differences.base)

    def _base(self) -> BasePoint:
        """An input that has outgrown its scale is probed in its own size."""
        objective, current = self._objective, self._objective.current
        scale = objective.scale
        if self._box.scale is None and current is not objective.start:
            scale = np.where(scale > 0, np.maximum(scale, np.abs(current.x)), 0.0)
        return BasePoint(self._box, current.x, current.values, scale=scale)

    def _measured(self, search: JacobianSearch, *, sparse: bool) -> Measured:
        estimate, objective = search.estimate, self._objective
        matrix = self._converted(estimate.matrix, estimate.base)
        known = np.where(np.isinf(estimate.residuals), row_norms(estimate.matrix), estimate.residuals)
        sizes = estimate.base.scale * inverse(objective.scale)
        return Measured(matrix if sparse else matrix.toarray(), sizes, norm(objective.weights * known))

    def _converted(self, matrix: csr_array, base: BasePoint) -> csr_array:
        objective = self._objective
        columns = diags_array(objective.scale * inverse(base.scale))
        return csr_array(diags_array(objective.weights) @ matrix @ columns)
