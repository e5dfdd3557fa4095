"""The Jacobians that a fit measures: cheap ones for its steps, and precise ones for its verdict."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from cspsa.blackbox import Steps, Stop
from cspsa.core import checks
from cspsa.core.arrays import FloatArray
from cspsa.core.norms import inverse, norm
from cspsa.core.result import Status
from cspsa.differences.base_point import BasePoint
from cspsa.differences.directions import RANDOM_RMS, random_lines
from cspsa.differences.outputs import OutputCalibration, forward_outputs, glance, moved
from cspsa.differences.stencils import FiniteDifferences
from cspsa.differences.table import TABLE_COST
from cspsa.fitting.linear import Matrix, frobenius
from cspsa.fitting.measured import Measured, Probes, spectral_error
from cspsa.fitting.objective import Objective
from cspsa.jacobian.colouring import Colouring, each_column
from cspsa.jacobian.estimate import RunningJacobian, row_norms
from cspsa.jacobian.search import FEW_INPUTS, JacobianSearch
from cspsa.support import State

_GLANCE = 1e-2  # scales: a step that suits most simulators, for slopes that need only be rough
_ROUGH_SLOPE = 0.1  # the most relative error with which that step is kept
_TYPICAL = 0.35  # a row's error at which more probes no longer shorten the fit's move
_ROWS_PER_OUTPUT, _ROWS_PER_LOG = 2.4, 9.0  # what that takes at most, by q and by ln n
_PRECISE = 1e-5  # relative error of a row, for the verdict and for finding a pattern
_ROUGH = 0.03  # at which a row needs no more sensing, and a slope is good enough for it
_SENSING_SHARE = 0.5  # of a short budget
_ANY_INPUT = 0.01  # of the mean relevance, so that none is ruled out
_REACH = 0.25  # scales: the longest step, which noise of a few per cent calls for
_AVERAGED, _RESOLVED, _AGREEMENT = 5, 5.0, 1.4  # more Jacobians; errors; times their noise
_MOSTLY = 0.9  # of the rows exactly sparse: then so are those that the decoder has finished
_MISMATCH = 0.01  # of a slope: more than this, and the step or the pattern is out of date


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
        return self._colouring is None and max(FEW_INPUTS, self._rows) < self._inputs

    @property
    def _rows(self) -> float:
        by_outputs = _ROWS_PER_OUTPUT * self._objective.weights.size
        return self._effort * max(by_outputs, _ROWS_PER_LOG * math.log(self._inputs or 1))

    def calibrate(self) -> Steps[OutputCalibration]:
        """The step at the iterate. This also tells the objective its noise."""
        objective = self._objective
        scatter = yield from objective.repeat()
        self._box.require(TABLE_COST)
        first = objective.current is objective.start and self._inputs > FEW_INPUTS
        precision = _ROUGH if self.wide else _PRECISE
        found = yield from forward_outputs(self._base(), precision, rescale=first)
        if first:
            objective.scale = np.array(found.forward.base.scale)
        objective.noise = objective.weights * found.forward.noise
        if scatter and objective.noise.any():  # repeats measure random noise better than tables do
            objective.noise *= scatter / norm(objective.noise)
        self._differences = found.forward
        return found

    def rough(self, found: OutputCalibration | None) -> Steps[Measured]:
        """Sensing, cut short. A step of least norm needs only to lean on the right inputs."""
        found = found or (yield from self._glance()) or (yield from self.calibrate())
        box, varies = self._box, found.forward.noise > 0
        start, last = box.nfev, box.nfev + _SENSING_SHARE * box.remaining

        def enough(estimate: RunningJacobian, taken: int) -> bool:
            errors = estimate.errors[varies]
            good = taken > errors.size and np.median(errors) <= _TYPICAL / self._effort**2
            return good or taken >= self._rows or box.nfev >= last

        search = JacobianSearch(found, _ROUGH)
        if varies.any():
            yield from search.run(None, enough)
        self.cost, self._effort = 2 * (box.nfev - start), 2 * self._effort
        estimate = search.estimate
        exact = ~estimate.decoded & np.isfinite(estimate.residuals)
        structured = exact.mean() >= _MOSTLY and estimate.errors.max() <= _ROUGH
        if structured and varies.any() and self._adopt(csr_array(estimate.matrix != 0)):
            return self._measured(search, sparse=True)
        measured = self._measured(search, sparse=False)
        if (sensed := search.rows) is None or not sensed.lines:
            return measured
        weights, relevance = self._objective.weights, sensed.relevance()
        relevance += _ANY_INPUT * (relevance.mean() or 1.0)
        probes = Probes(
            directions=sensed.probes * measured.sizes,
            slopes=sensed.slopes * weights,
            relevance=relevance * inverse(measured.sizes) ** 2,
            exact=measured.jacobian * exact[:, np.newaxis],
            error=norm(weights * sensed.error) / (norm(weights * found.slopes) or 1.0),
        )
        return replace(measured, probes=probes)

    def precise(self, found: OutputCalibration) -> Steps[Measured]:
        """Checked, and as good as the noise allows. It finds the pattern, or adds to it."""
        search = JacobianSearch(found, _PRECISE)
        yield from search.run(self._colouring)
        if search.state is State.OUT_OF_BUDGET and not search.estimate.checked:
            raise Stop(Status.MAX_EVALS, "The budget cannot pay for a Jacobian.")
        self._differences, old = search.differences, self._colouring
        if self._inputs > FEW_INPUTS and (old is None or search.pattern_failed):
            pattern = csr_array(search.estimate.matrix != 0)
            self._adopt(pattern if old is None else csr_array(pattern + old.pattern))
        groups = self._inputs if self._colouring is None else len(self._colouring.groups) + 1
        self.cost = groups * search.differences.order
        measured = self._measured(search, sparse=self._colouring is not None)
        if self._objective.random and self._inputs <= FEW_INPUTS and self._colouring is None:
            return (yield from self._averaged(measured, search.differences))
        return measured

    def cheap(self) -> Steps[Matrix]:
        """With the step and the pattern of the last precise one, if one probe bears them out."""
        assert self._differences is not None
        objective = self._objective
        differences = moved(self._differences, self._base())
        if self._colouring is None:
            free = np.flatnonzero(objective.scale)
            matrix = yield from each_column(differences.for_coordinates(free.size), free)
            return self._converted(matrix, differences.base).toarray()
        matrix, slopes, missed = yield from self._by_colours(self._colouring, differences)
        allowed = _MISMATCH * np.abs(slopes) + 3 * differences.error * math.sqrt(self.cost)
        if norm(objective.weights * missed) > norm(objective.weights * allowed):
            return (yield from self.precise((yield from self.calibrate()))).jacobian
        return self._converted(matrix, differences.base)

    def again(self, rows: FloatArray, found: OutputCalibration | None) -> Steps[Measured]:
        """Some sparse ``rows``, measured at the iterate. Any that prove not to be are zero."""
        objective, pattern = self._objective, csr_array(rows != 0)
        if not pattern.nnz:
            return Measured(objective.current, rows, np.ones(objective.scale.size), 0.0)
        forward = (found or (yield from self.calibrate())).forward
        matrix, _, missed = yield from self._by_colours(Colouring(pattern), forward)
        errors = np.hypot(missed, forward.error) / RANDOM_RMS
        kept = errors < _MISMATCH * row_norms(matrix)
        jacobian = self._converted(matrix, forward.base).toarray() * kept[:, np.newaxis]
        sizes = forward.base.scale * inverse(objective.scale)
        return Measured(objective.current, jacobian, sizes, norm(objective.weights * errors * kept))

    def _adopt(self, pattern: csr_array) -> bool:
        """Measure by the colours of ``pattern`` from now on, if that saves half."""
        colouring = Colouring(pattern)
        self._colouring = colouring if 2 * len(colouring.groups) <= self._inputs else None
        return self._colouring is not None

    def _by_colours(
        self, colouring: Colouring, differences: FiniteDifferences
    ) -> Steps[tuple[csr_array, FloatArray, FloatArray]]:
        """The matrix, the slopes of one held-out probe, and what the matrix leaves of those."""
        matrix = yield from colouring.measure(differences)
        (line,) = random_lines(matrix.shape[1], 1, self._box.rng)
        (slopes,) = yield from differences.slopes([line])
        return matrix, slopes, slopes - matrix @ line().values

    def _averaged(self, measured: Measured, differences: FiniteDifferences) -> Steps[Measured]:
        """Under random noise, measure again while the weakest direction is barely resolved.

        The step is doubled, for as long as the result agrees with those so far.
        """
        objective, free = self._objective, np.flatnonzero(self._objective.scale)
        last = differences.for_coordinates(free.size)
        weight = last.step**2  # of the average, whose variance is its inverse
        for _ in range(_AVERAGED):
            weakest = np.linalg.svd(measured.in_sizes[:, free], compute_uv=False)[-1]
            if weakest > _RESOLVED * measured.error or self._box.remaining < 4 * free.size:
                break
            longer = last.with_step(min(2 * last.step, last.base.max_step))
            new = self._converted((yield from each_column(longer, free)), last.base).toarray()
            noise = longer.scatter * longer.step * objective.weights  # of a slope at a unit step
            expected = norm(noise) * math.sqrt(free.size * (1 / weight + longer.step**-2))
            if frobenius((new - measured.jacobian) * measured.sizes) > _AGREEMENT * expected:
                break
            last, weight = longer, weight + longer.step**2
            mean = measured.jacobian + (new - measured.jacobian) * longer.step**2 / weight
            error = spectral_error(noise * math.sqrt(free.size / weight), free.size)
            measured = replace(measured, jacobian=mean, error=min(error, measured.error))
        return measured

    def _glance(self) -> Steps[OutputCalibration | None]:
        """One table, if it shows that no search for a step is needed."""
        found, weights = (yield from glance(self._base(), _GLANCE)), self._objective.weights
        if found is None:
            return None
        good = norm(weights * found.forward.error) < _ROUGH_SLOPE * norm(weights * found.slopes)
        return found if good else None

    def _base(self) -> BasePoint:
        """An input that has outgrown its scale is probed in its own size."""
        objective, current = self._objective, self._objective.current
        scale = objective.scale
        if self._box.scale is None and current is not objective.start:
            scale = np.where(scale > 0, np.maximum(scale, np.abs(current.x)), 0.0)
        return BasePoint(self._box, current.x, current.values, _REACH, scale=scale)

    def _measured(self, search: JacobianSearch, *, sparse: bool) -> Measured:
        estimate, objective = search.estimate, self._objective
        matrix = self._converted(estimate.matrix, estimate.base)
        if not sparse:  # with its factors and its updates
            what = "The fit's dense Jacobian"
            checks.fits_in_memory(what, 4 * math.prod(matrix.shape), "Fit fewer residuals.")
        known = estimate.residuals / estimate.markup
        errors = objective.weights * np.where(np.isinf(known), row_norms(estimate.matrix), known)
        error = spectral_error(errors, self._inputs)
        sizes = estimate.base.scale * inverse(objective.scale)
        return Measured(objective.current, matrix if sparse else matrix.toarray(), sizes, error)

    def _converted(self, matrix: csr_array, base: BasePoint) -> csr_array:
        objective = self._objective
        columns = diags_array(objective.scale * inverse(base.scale))
        return csr_array(diags_array(objective.weights) @ matrix @ columns)
