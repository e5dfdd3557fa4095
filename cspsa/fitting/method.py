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
from cspsa.core.arrays import FloatArray
from cspsa.core.norms import norm
from cspsa.differences.outputs import OutputCalibration
from cspsa.fitting import verdict
from cspsa.fitting.descent import Tolerances, descend, negligible
from cspsa.fitting.first_points import first_points
from cspsa.fitting.interpolation import InterpolationModel
from cspsa.fitting.jacobians import Jacobians, Measured
from cspsa.fitting.linear import DampedSystem
from cspsa.fitting.noise_level import NoiseLevel
from cspsa.fitting.objective import Objective, Point
from cspsa.fitting.secant import SecantModel
from cspsa.fitting.uncertainty import Uncertainty, assess
from cspsa.fitting.verdict import Outcome
from cspsa.jacobian.search import FEW_INPUTS

P = dict(radius=1.0)
_FIRST_RADIUS = 0.3  # scales, for each input
_KICKS, _KICK = 2, 0.3  # pairs of trials along directions without a slope, and their length
_RETURNS = 3
_ATTEMPT = 20  # trials, beside two Jacobians, to fit again after a return
_NEEDLESS = 0.02  # of the distance from the start: a detour that is not worth undoing


@dataclass(frozen=True, eq=False)
class Conclusion:
    point: Point
    outcome: Outcome
    uncertainty: Uncertainty | None = None


class Method:
    """One fit.

    Attributes
    ----------
    conclusion : Conclusion or None
        The latest. It stands while the run goes on to look for an answer nearer the start.
    """

    def __init__(
        self,
        objective: Objective,
        level: NoiseLevel,
        tolerances: Tolerances,
        pattern: csr_array | None,
    ) -> None:
        self._objective, self._level, self._tolerances = objective, level, tolerances
        self._jacobians = Jacobians(objective, pattern)
        self._inputs = int(np.count_nonzero(objective.scale))
        self._radius = _FIRST_RADIUS if self._inputs <= FEW_INPUTS else P["radius"]
        self.conclusion: Conclusion | None = None

    def run(self) -> Steps[None]:
        found = None
        if self._inputs <= FEW_INPUTS:
            yield from self._interpolate()
        elif self._jacobians.wide:
            found = yield from self._by_rough_jacobians()
            if self.conclusion is not None:
                return
        measured = yield from self._converge(found)
        for _ in range(_RETURNS):
            settled = self.conclusion
            assert settled is not None
            if not (settled.outcome.status.success and (yield from self._go_back(measured))):
                return
            measured = yield from self._converge(None, settled)

    def _interpolate(self) -> Steps[None]:
        objective = self._objective
        if self._inputs and objective.current.squares:
            points = yield from first_points(objective)
            if (best := min(points, key=lambda point: point.squares)) is not objective.current:
                objective.move(best)
            model = InterpolationModel(objective, self._level, points)
            self._radius = yield from descend(objective, model, self._radius, self._tolerances)

    def _by_rough_jacobians(self) -> Steps[OutputCalibration | None]:
        """Conclude, or return the calibration for the precise Jacobian that a verdict needs."""
        objective, jacobians, found = self._objective, self._jacobians, None
        while jacobians.wide:
            measured = yield from jacobians.rough(found)
            model = SecantModel(objective, self._level, measured.jacobian, jacobians.cost, None, fresh=False)
            yield from descend(objective, model, self._radius, self._tolerances)
            outcome, found = verdict.AT_NOISE_LEVEL, None
            if not (self._level.consistent and objective.current.squares <= objective.weights.size):
                found = yield from self._calibrate()
                if not verdict.vanishes(objective, found, self._tolerances):
                    if not self._level.consistent:
                        continue
                else:
                    outcome = verdict.VANISHED
            uncertainty = assess(objective, self._level, measured)
            if not uncertainty.determined.any():
                self.conclusion = Conclusion(objective.current, outcome, uncertainty)
            break
        return found

    def _converge(
        self, found: OutputCalibration | None, rival: Conclusion | None = None
    ) -> Steps[Measured]:
        """Measure and descend in turn. Only a success replaces the conclusion ``rival``."""
        objective, level, tolerances = self._objective, self._level, self._tolerances
        while True:
            found = found or (yield from self._calibrate())
            measured = yield from self._jacobians.precise(found)
            vanished, found = verdict.vanishes(objective, found, tolerances), None
            outcome = verdict.AT_NOISE_LEVEL if level.reached(measured.jacobian) else None
            outcome = verdict.VANISHED if vanished and not level.known else outcome
            outcome = outcome or (verdict.MINIMUM if vanished else None)
            outcome = outcome or verdict.stationary(objective, level, measured, tolerances, stuck=False)
            if outcome is None:
                if (yield from self._descend(measured)):
                    continue
                outcome = verdict.stationary(objective, level, measured, tolerances, stuck=True)
                assert outcome is not None
            if not (vanished or level.consistent) and (yield from self._leave_saddle(measured)):
                continue
            if outcome in (verdict.MINIMUM, verdict.VANISHED):
                yield from self._polish(measured)
            if rival is None or outcome.status.success:
                self.conclusion = Conclusion(objective.current, outcome, assess(objective, level, measured))
            return measured

    def _calibrate(self) -> Steps[OutputCalibration]:
        yield from self._objective.repeat()
        return (yield from self._jacobians.calibrate())

    def _descend(self, measured: Measured, *, fresh: bool = True) -> Steps[bool]:
        """Whether it got anywhere. From a Jacobian that is not ``fresh``, it is a short attempt."""
        objective, jacobians, before = self._objective, self._jacobians, self._objective.current
        model = SecantModel(objective, self._level, measured.jacobian, jacobians.cost, jacobians.cheap, fresh=fresh)
        radius = max(self._radius, _FIRST_RADIUS / 10)
        most = np.inf if fresh else _ATTEMPT + 2 * jacobians.cost
        self._radius = yield from descend(objective, model, radius, self._tolerances, most)
        return self._fell(before) or self._level.reached(model.jacobian)

    def _fell(self, before: Point) -> bool:
        objective = self._objective
        margin = max(10 * negligible(objective, self._tolerances), 2 * objective.doubt)
        return objective.current.squares < before.squares - margin

    def _polish(self, measured: Measured) -> Steps[None]:
        """Take the last Gauss–Newton step. Under noise, it is what the standard errors are about."""
        objective, before = self._objective, self._objective.current
        step = verdict.last_step(objective, self._level, measured)[0]
        if 0 < norm(step) < _FIRST_RADIUS and objective.box.remaining >= 1:
            (point,) = yield from objective.evaluate(step)
            if point is not None and point.squares < before.squares + 3 * objective.doubt:
                objective.move(point)

    def _leave_saddle(self, measured: Measured) -> Steps[bool]:
        """Try directions that have no slope. A product of two inputs that are both zero has none."""
        objective, before = self._objective, self._objective.current
        kicks = []
        for _ in range(_KICKS):
            direction = objective.box.rng.standard_normal(objective.scale.size) * (objective.scale > 0)
            unfelt = _unfelt(measured, direction)
            if norm(unfelt) > norm(direction) / (10 * self._inputs**0.5 or 1):
                kicks += [np.clip(side * _KICK * unfelt / norm(unfelt), *objective.room) for side in (1, -1)]
        if not kicks:
            return False
        points = [point for point in (yield from objective.evaluate(*kicks)) if point is not None]
        best = min([before, *points], key=lambda point: point.squares)
        if best.squares < before.squares * (1 - 1e-6) - 3 * objective.doubt:
            objective.move(best)
        return objective.current is not before

    def _go_back(self, measured: Measured) -> Steps[bool]:
        """Undo the part of the move that the residuals do not feel, and descend again from there.

        True if that has found as good a fit nearer the start.
        """
        objective, before = self._objective, self._objective.current
        back = objective.offset(objective.start.x)
        detour = np.clip(_unfelt(measured, back), *objective.room)
        if norm(detour) <= _NEEDLESS * norm(back):
            return False
        (point,) = yield from objective.evaluate(detour)
        if point is None:
            return False
        objective.move(point)
        yield from unless_failing(self._descend(measured, fresh=False))
        precision = (10 * self._tolerances.xtol * DampedSystem(measured.jacobian).size) ** 2
        margin = 10 * negligible(objective, self._tolerances) + 3 * objective.doubt + precision
        good = objective.current.squares <= max(before.squares + margin, self._level.aim / 0.9)
        return good and norm(objective.offset(objective.start.x)) < norm(back - detour / 4)


def _unfelt(measured: Measured, step: FloatArray) -> FloatArray:
    """The part of ``step`` whose effect is within the Jacobian's error."""
    damping = (3 * measured.error) ** 2
    return step + DampedSystem(measured.jacobian).solve(measured.jacobian @ step, damping)
