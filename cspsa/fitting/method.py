"""The course of a fit: descend on a cheap model, measure, and judge, until the verdict stands.

====================================  ======================================================
few inputs                            `InterpolationModel`
far more inputs than residuals        `SecantModel`, from a rough Jacobian by sensing
otherwise                             `SecantModel`, refreshed by colours or input by input
====================================  ======================================================
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cspsa.blackbox import Steps
from cspsa.blackbox.compose import unless_failing
from cspsa.core.norms import norm
from cspsa.differences.outputs import OutputCalibration
from cspsa.fitting import verdict
from cspsa.fitting.discrepancy import AIM, Discrepancy
from cspsa.fitting.escape import escape
from cspsa.fitting.first_points import first_points
from cspsa.fitting.interpolation import InterpolationModel
from cspsa.fitting.jacobians import Jacobians
from cspsa.fitting.linear import column_norms, frobenius
from cspsa.fitting.measured import MeasuredJacobian
from cspsa.fitting.objective import Objective, Point
from cspsa.fitting.secant import SecantModel
from cspsa.fitting.trust_region import Tolerances, descend, negligible
from cspsa.fitting.uncertainty import Uncertainty, assess
from cspsa.jacobian.search import FEW_INPUTS
from cspsa.optimize.contract import Outcome

_FIRST_RADIUS, _FIRST_WIDE_RADIUS = 0.3, 1.0  # scales, for few inputs and for many
_SHORTENINGS = 3  # attempts to find as good a fit nearer the start
_ATTEMPT = 20  # trials, beside two Jacobians, to fit again in each
# Of the distance from the start: a detour that is not worth undoing, if the Jacobian that must then
# be measured again is cheap, and if it is dear. The second adds an eighth to the distance.
_NEEDLESS, _NEEDLESS_IF_DEAR = 0.02, 0.45


@dataclass(frozen=True, eq=False)
class Conclusion:
    point: Point
    outcome: Outcome
    uncertainty: Uncertainty | None = None


class Fitter:
    """One fit.

    Attributes
    ----------
    conclusion : Conclusion or None
        The latest. It stands while the run goes on to look for an answer nearer the start.
    """

    def __init__(
        self,
        objective: Objective,
        discrepancy: Discrepancy,
        tolerances: Tolerances,
        pattern: csr_array | None,
    ) -> None:
        self._objective, self._discrepancy, self._tolerances = objective, discrepancy, tolerances
        self._jacobians = Jacobians(objective, pattern)
        self._inputs = int(np.count_nonzero(objective.scale))
        self._radius = _FIRST_RADIUS if self._inputs <= FEW_INPUTS else _FIRST_WIDE_RADIUS
        self.conclusion: Conclusion | None = None

    def run(self) -> Steps[None]:
        found = None
        if not self._inputs:
            self.conclusion = Conclusion(self._objective.current, verdict.FIXED)
            return
        if self._inputs <= FEW_INPUTS:
            yield from self._interpolate()
        elif self._jacobians.wide:
            found = yield from self._by_rough_jacobians()
            if self.conclusion is not None:
                return
        measured = yield from self._converge(found)
        for _ in range(_SHORTENINGS):
            settled = self.conclusion
            assert settled is not None
            if not (settled.outcome.status.success and (yield from self._shorten_move(measured))):
                return
            measured = yield from self._converge(None, settled)

    def _interpolate(self) -> Steps[None]:
        objective = self._objective
        if objective.current.squares:
            points = yield from first_points(objective)
            if (best := min(points, key=lambda point: point.squares)) is not objective.current:
                objective.move(best)
            model = InterpolationModel(objective, self._discrepancy, points)
            self._radius = yield from descend(objective, model, self._radius, self._tolerances)

    def _by_rough_jacobians(self) -> Steps[OutputCalibration | None]:
        """Conclude, or return any calibration that is at hand for a precise Jacobian."""
        objective = self._objective
        discrepancy = self._discrepancy
        jacobians = self._jacobians
        found = None
        while jacobians.wide:
            before = objective.current
            measured = yield from jacobians.rough(found)
            model = SecantModel(objective, discrepancy, measured, jacobians.cost, None)
            yield from descend(objective, model, self._radius, self._tolerances)
            outcome, found = verdict.AT_NOISE_LEVEL, None
            if not discrepancy.reached(model.jacobian):
                outcome, found = verdict.VANISHED, (yield from jacobians.calibrate())
                stuck = (
                    before is not objective.start and objective.current.squares > before.squares / 4
                )
                if not verdict.vanishes(objective, found, self._tolerances, stuck=stuck):
                    continue
            # Only rows that proved exactly sparse can determine an input.
            if measured.probes is None:
                break
            sparse_rows = yield from jacobians.again(measured.probes.exact, found)
            uncertainty = assess(objective, discrepancy, sparse_rows, at_minimum=False)
            self.conclusion = Conclusion(objective.current, outcome, uncertainty)
            break
        return found

    def _converge(
        self, found: OutputCalibration | None, rival: Conclusion | None = None
    ) -> Steps[MeasuredJacobian]:
        """Measure and descend in turn. Only a success replaces the conclusion ``rival``."""
        objective, discrepancy, tolerances = self._objective, self._discrepancy, self._tolerances
        while True:
            found = found or (yield from self._jacobians.calibrate())
            measured = yield from self._jacobians.precise(found)
            calibration, found = found, None
            vanished = verdict.vanishes(objective, calibration, tolerances)
            outcome: Outcome | None = verdict.AT_NOISE_LEVEL
            if not discrepancy.reached(measured.jacobian):
                outcome = verdict.stationary(
                    objective, discrepancy, measured, tolerances, stuck=False
                )
                # Within the noise there may still be a better answer, which the errors assume.
                if vanished and (outcome is not None or not objective.random):
                    outcome = verdict.VANISHED
            if outcome is None:
                if (yield from self._descend(measured, max(self._radius, _FIRST_RADIUS / 10))):
                    continue
                outcome = verdict.stationary(
                    objective, discrepancy, measured, tolerances, stuck=True
                )
                if outcome is verdict.STALLED:
                    vanished = verdict.vanishes(objective, calibration, tolerances, stuck=True)
                outcome = verdict.VANISHED if vanished else outcome
                assert outcome is not None
            if not (vanished or discrepancy.consistent) and (
                yield from escape(objective, measured)
            ):
                continue
            if at_minimum := outcome in (verdict.MINIMUM, verdict.VANISHED):
                yield from self._polish(measured)
            yield from self._restore_idle(measured)
            if rival is None or outcome.status.success:
                uncertainty = None
                if outcome is not verdict.STALLED:
                    uncertainty = assess(objective, discrepancy, measured, at_minimum=at_minimum)
                self.conclusion = Conclusion(objective.current, outcome, uncertainty)
            return measured

    def _descend(
        self, measured: MeasuredJacobian, radius: float, most: float = np.inf
    ) -> Steps[bool]:
        """Whether it got anywhere, within ``most`` evaluations."""
        objective, jacobians, before = self._objective, self._jacobians, self._objective.current
        model = SecantModel(objective, self._discrepancy, measured, jacobians.cost, jacobians.cheap)
        self._radius = yield from descend(objective, model, radius, self._tolerances, most)
        return self._fell(before) or self._discrepancy.reached(model.jacobian)

    def _fell(self, before: Point) -> bool:
        objective = self._objective
        margin = max(10 * negligible(objective, self._tolerances), 2 * objective.squares_noise)
        return objective.current.squares < before.squares - margin

    def _polish(self, measured: MeasuredJacobian) -> Steps[None]:
        """Take the last Gauss–Newton step. Under noise, the standard errors are those of it."""
        objective, before = self._objective, self._objective.current
        step = verdict.last_step(objective, self._discrepancy, measured)[0]
        if 0 < norm(step) < _FIRST_RADIUS and objective.box.remaining >= 1:
            (point,) = yield from objective.evaluate(step)
            if point is not None and point.squares < before.squares + 3 * objective.squares_noise:
                objective.move(point)

    def _restore_idle(self, measured: MeasuredJacobian) -> Steps[None]:
        """Put the inputs that have no effect at all back where they started."""
        objective, before = self._objective, self._objective.current
        x = np.where(column_norms(measured.jacobian) == 0, objective.start.x, before.x)
        if (x != before.x).any() and objective.box.remaining >= 1:
            (point,) = yield from objective.at(x)
            if point is not None and np.array_equal(point.values, before.values):
                objective.current = point

    def _shorten_move(self, measured: MeasuredJacobian) -> Steps[bool]:
        """Undo the part of the move that lies in the null space of J, and descend again.

        True if that has found as good a fit nearer the start.
        """
        objective, before = self._objective, self._objective.current
        back = objective.offset(objective.start.x)
        detour = np.clip(measured.null_part(back), *objective.step_bounds)
        dear = self._jacobians.cost > 2 * FEW_INPUTS
        if norm(detour) <= (_NEEDLESS_IF_DEAR if dear else _NEEDLESS) * norm(back):
            return False
        (point,) = yield from objective.evaluate(detour)
        if point is None:
            return False
        objective.move(point)
        precision = (10 * self._tolerances.xtol * frobenius(measured.jacobian)) ** 2
        margin = (
            10 * negligible(objective, self._tolerances) + 3 * objective.squares_noise + precision
        )
        enough = max(before.squares + margin, self._discrepancy.aim / AIM)
        yield from self._correct(measured, before, enough)
        if objective.current.squares > enough:
            most = _ATTEMPT + 2 * self._jacobians.cost
            yield from unless_failing(self._descend(measured, norm(detour), most))
        nearer = norm(objective.offset(objective.start.x)) < norm(back - detour / 4)
        return nearer and objective.current.squares <= enough

    def _correct(self, measured: MeasuredJacobian, target: Point, enough: float) -> Steps[None]:
        """Chord steps to the residuals of ``target``. A descent would slide along the valley."""
        objective = self._objective
        while objective.current.squares > enough:
            gap = objective.current.residuals - target.residuals
            (point,) = yield from objective.evaluate(
                np.clip(measured.correction(gap), *objective.step_bounds)
            )
            if point is None or not norm(point.residuals - target.residuals) < norm(gap) / 2:
                return
            objective.move(point)
