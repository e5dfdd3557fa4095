"""The default estimator's plan: choose a way to search, check, and raise the precision.

Forward differences come first. What is left after each round decides the next:

=====================================  ==================================================
few variables, or most of them matter  one probe for each
sparse, and slopes are precise         `Tree`
noisy, or decaying                     `Sensing`
lost in the slopes' error              second-order differences, and then the noise floor
=====================================  ==================================================
"""

import math
from enum import Enum, auto

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.norms import norm, rms
from cspsa.core.sparse import SparseSolver
from cspsa.gradient import holdout
from cspsa.gradient.auto.remainder import Remainder
from cspsa.gradient.auto.sensing import Sensing
from cspsa.gradient.auto.space import BasisSpace, Space
from cspsa.gradient.auto.survey import FEW, Route, choose_route
from cspsa.gradient.auto.tree import Tree
from cspsa.gradient.contract import Request
from cspsa.measurement.calibration import Calibration, second_order
from cspsa.measurement.frame import Frame
from cspsa.measurement.lines import RANDOM_RMS
from cspsa.measurement.meter import Meter
from cspsa.measurement.table import TABLE_COST

_FLOOR = 2.5  # typical errors: three held-out probes of pure noise exceed this once in 3,000
_MODEL_SLACK = 100.0  # how far the true error of a slope may be above the calibrated one
_NEGLECT = 0.3  # of rtol: what a tree may leave, given that the check marks the error up
_IDLE_TREES = 2  # rounds that fail to halve the remainder, before sensing takes over
_SENSING_SHARE = 0.25  # of the coefficients: after so many probes, probing each is the cheaper way
_LEAST_SENSING = 32  # probes that sensing gets, however few the coefficients
_SECOND_OPINION = 2  # probes: few, since they only have to show a gross error
_VETO = 10.0  # times the expected residual, which chance does not reach
_USELESS = 0.5  # a relative error that is worth more probes, even at the floor
_LISTENING = 12.0  # times ln n probes show a derivative that is half of one probe's noise
_SECOND_ORDER_SETUP = 2 * TABLE_COST  # evaluations set aside to find the second-order step


class State(Enum):
    OPEN = auto()
    CONVERGED = auto()
    FLOOR = auto()
    """What is left cannot be told from the error of the slopes."""
    STARVED = auto()
    """The budget cut a step short."""


class Search:
    """The estimate so far, and the ways to improve it.

    Parameters
    ----------
    neglect : float, optional
        The share of the gradient that a tree may leave unfound. By default it follows from rtol.

    Attributes
    ----------
    scaled, verdict : ndarray, Check
        The scaled gradient as last checked, and its check.
    state : State
    dense : bool
        Whether probing each coefficient proved to be the way.
    """

    def __init__(
        self,
        request: Request,
        frame: Frame,
        solver: str | SparseSolver = "homotopy",
        neglect: float | None = None,
    ) -> None:
        self._request = request
        self._frame = frame
        self._solver = solver
        self._neglect = neglect or _NEGLECT * request.rtol
        basis, rng = request.basis, request.rng
        self.space = Space(frame) if basis is None else BasisSpace(frame, basis, rng)
        # With streams of their own, a rerun with a larger budget finds its probes in the journal.
        self._tree_rng, self._sensing_rng = map(np.random.default_rng, rng.integers(2**63, size=2))
        self._known = np.zeros(self.space.size)
        self._averaged_error = math.inf  # of one value, where sensing has averaged many probes
        self._left = math.inf
        self.dense = self.space.size <= FEW
        self.scaled = np.zeros(frame.x.size)
        self.verdict = holdout.UNCHECKED
        self.state = State.OPEN

    def run(self, calibration: Calibration, hint: IndexArray) -> Steps[Meter]:
        """Search with first-order and then second-order slopes. Return the last meter used."""
        meter = calibration.meter
        self._left = calibration.slope / RANDOM_RMS
        self.state = State.FLOOR if calibration.slope <= _FLOOR * meter.error else State.OPEN
        if self.state is State.OPEN and hint.size:
            yield from self.refine(meter, hint)
        yield from self._locate(meter)
        if self.state in (State.CONVERGED, State.STARVED):
            return meter

        support = np.union1d(np.flatnonzero(self._known), hint)
        reserve = 2 * (support.size + holdout.cost(meter))
        if self._frame.box.remaining < reserve + _SECOND_ORDER_SETUP:
            self.state = State.STARVED
            return meter
        # Enough precision leaves a margin for the errors of all the values to add up.
        size = norm(self.scaled) or (0.0 if self.state is State.FLOOR else self._left)
        enough = self._request.rtol * size / (10 * math.sqrt(self.space.size))
        finer = yield from second_order(calibration, enough, reserve)
        if self.state is State.FLOOR and self.scaled.any() and finer.error > meter.error:
            return meter
        if self.dense:
            yield from self._measure_each(finer)
        else:
            yield from self.refine(finer, support)
            yield from self._locate(finer)
            if self.state is State.FLOOR and self.verdict.error > _USELESS and calibration.noisy:
                yield from self._listen(finer)
        return finer

    def run_blind(self, meter: Meter, hint: IndexArray) -> Steps[None]:
        """Do what can be done with a budget too small to calibrate ``meter``."""
        remainder = self._remainder(meter)
        if self.space.size <= remainder.spare:
            hint = self.space.unknowns()
        if not hint.size and self.space.addressable and remainder.spare >= 2:
            yield from Tree(remainder, self._tree_rng).search(self._neglect)
        yield from self.refine(meter, hint)
        if self.state is not State.CONVERGED:
            self.state = State.STARVED

    def resume(self, meter: Meter, scaled: FloatArray) -> Steps[None]:
        """Check a gradient that was measured by other means, and search for what it lacks."""
        self._known[:] = scaled
        yield from self._check(meter, starved=False)
        yield from self._locate(meter)

    def name_inputs(self, meter: Meter, scaled: FloatArray) -> Steps[IndexArray]:
        """Search on from ``scaled``, and return the coefficients that matter.

        Where the next step would be to probe each, return them all and leave that to the caller.
        """
        self._known[:] = scaled
        yield from self._check(meter, starved=False)
        yield from self._locate_sparse(meter)
        return self.space.unknowns() if self.state is State.OPEN else np.flatnonzero(self.scaled)

    def refine(self, meter: Meter, index: IndexArray) -> Steps[None]:
        """Probe the coefficients at ``index`` one at a time, and check the result."""
        remainder = self._remainder(meter)
        affordable = index[: int(min(index.size, remainder.spare))]
        if affordable.size and self.space.addressable:
            longer = meter.for_coordinates(affordable.size)
            values = yield from self.space.values(longer, affordable)
            error = remainder.error * meter.step / longer.step
            if error > self._averaged_error / 4:  # weigh the two by their inverse variances
                old = self._known[affordable]
                values += (old != 0) * (old - values) / (1 + (self._averaged_error / error) ** 2)
            self._known[affordable] = _without_noise(values, remainder.error)
            self._averaged_error = math.inf
        yield from self._check(meter, starved=affordable.size < index.size)

    def _locate(self, meter: Meter) -> Steps[None]:
        """Search for what the last check found missing, until the state is no longer open."""
        yield from self._locate_sparse(meter)
        if self.state is State.OPEN:
            yield from self._measure_each(meter)

    def _locate_sparse(self, meter: Meter) -> Steps[None]:
        """Search by trees and sensing. The state stays open if probing each is the better way."""
        remainder = self._remainder(meter)
        route, idle = Route.TREE, 0
        while self.state is State.OPEN and route is Route.TREE:
            before = self._left
            route = yield from choose_route(
                remainder, before, self._request.rtol, self._request.rng
            )
            if route is Route.TREE and idle == _IDLE_TREES:
                route = Route.SENSING
            if route is Route.TREE:
                if remainder.spare >= 2:
                    yield from Tree(remainder, self._tree_rng).search(
                        self._neglect * self._leverage
                    )
                yield from self._check(meter, starved=remainder.spare < 2)
                idle += self._left > before / 2
        if self.state is State.OPEN and route is Route.SENSING:
            yield from self._sense(remainder)

    def _sense(self, remainder: Remainder) -> Steps[None]:
        unknowns = min(self._frame.x.size, self.space.size)
        limit = max(_SENSING_SHARE * unknowns, _LEAST_SENSING)
        last_resort = remainder.spare < limit + unknowns
        if last_resort and remainder.spare >= unknowns and unknowns <= 2 * _LEAST_SENSING:
            return
        sensing = Sensing(remainder, self._solver, self._sensing_rng)
        yield from sensing.search(
            self._request.rtol, math.inf if last_resort else limit, self._accept
        )
        if sensing.check is holdout.UNCHECKED:
            yield from self._check(remainder.meter, starved=last_resort)
        else:
            self._averaged_error = sensing.value_error
            self._conclude(sensing.at_floor, starved=last_resort)
            if self.state is State.CONVERGED:
                yield from self._second_opinion(remainder.meter)

    def _second_opinion(self, meter: Meter) -> Steps[None]:
        """To probes of signs alone, a jump looks like a slope. To other probes it does not."""
        probes = holdout.Holdout(meter, self._request.rng, _SECOND_OPINION)
        check = yield from probes.check(self.scaled)
        expected = max(self.verdict.residual, meter.error / RANDOM_RMS)
        if _VETO * expected < check.residual < math.inf:
            self._accept(check)
            self._conclude(at_floor=True, starved=False)

    def _listen(self, meter: Meter) -> Steps[None]:
        """Average many probes, for derivatives that the noise hides from any few."""
        remainder = self._remainder(meter)
        probes = min(_LISTENING * math.log(self.space.size), remainder.spare / 2)
        found = yield from Sensing(remainder, self._solver, self._sensing_rng).listen(probes)
        if found:
            self._averaged_error = meter.error / RANDOM_RMS / math.sqrt(probes)
            yield from self.refine(meter, np.flatnonzero(self._known))

    def _measure_each(self, meter: Meter) -> Steps[None]:
        if not self.space.addressable:
            self.space = Space(self._frame)
            self._known = self.scaled.copy()
        self.dense = True
        self._averaged_error = math.inf
        unknowns = self.space.unknowns()
        size = max(self._frame.size(self.scaled), self._left)
        too_coarse = meter.error * unknowns.size**0.25 > self._request.rtol * size
        finer_cost = 2 * (unknowns.size + holdout.cost(meter)) + 2 * _SECOND_ORDER_SETUP
        if meter.order == 1 and too_coarse and self._frame.box.remaining >= finer_cost:
            return  # first-order values would only be thrown away
        yield from self.refine(meter, unknowns)

    @property
    def _leverage(self) -> float:
        """Below 1 where unequal scales make a small scaled error a larger one for the user."""
        return self._frame.size(self.scaled) / norm(self.scaled) if self.scaled.any() else 1.0

    def _remainder(self, meter: Meter) -> Remainder:
        return Remainder(meter, self.space, self._known)

    def _check(self, meter: Meter, *, starved: bool) -> Steps[None]:
        probes = holdout.Holdout(meter, self._request.rng)
        check = yield from probes.check(self.space.gradient(self._known))
        self._accept(check)
        # The errors of the values that were found add to the error of a held-out slope.
        floor = meter.error / RANDOM_RMS * math.sqrt(1 + np.count_nonzero(self._known))
        # Calibration can underrate the error, and a search for what is only error never ends.
        doubtful = _FLOOR * floor < check.residual < _MODEL_SLACK * floor
        affordable = self._frame.box.remaining >= 2 * holdout.cost(meter)
        if doubtful and affordable and check.error > self._request.rtol:
            floor = yield from probes.own_error()
        self._conclude(check.residual <= _FLOOR * floor, starved or check is holdout.UNCHECKED)

    def _accept(self, check: holdout.Check) -> None:
        self.scaled, self.verdict = self.space.gradient(self._known).copy(), check
        self._left = check.residual

    def _conclude(self, at_floor: bool, starved: bool) -> None:
        if self.verdict.error <= self._request.rtol:
            self.state = State.CONVERGED
        else:
            self.state = State.FLOOR if at_floor else State.STARVED if starved else State.OPEN


def _without_noise(values: FloatArray, error: float) -> FloatArray:
    """Zero the values that are within their error, if as a whole they look like that error."""
    small = np.abs(values) <= 3 * error
    return np.where(small, 0.0, values) if rms(values[small]) <= 1.2 * error else values
