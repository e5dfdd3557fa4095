"""The default estimator's plan: measure, choose a way to search, check, and raise the precision.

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
from cspsa.core.sparse import SparseSolver
from cspsa.gradient import holdout
from cspsa.gradient.auto import survey
from cspsa.gradient.auto.remainder import Remainder
from cspsa.gradient.auto.sensing import Sensing
from cspsa.gradient.auto.signs import SLAB
from cspsa.gradient.auto.space import BasisSpace, Space
from cspsa.gradient.auto.tree import Tree
from cspsa.gradient.contract import Request
from cspsa.measurement.calibration import TABLE_COST, Calibration, second_order
from cspsa.measurement.frame import RANDOM_RMS, Frame, norm, rms
from cspsa.measurement.meter import Meter

FEW = 16
"""With no more coefficients than this, a search would cost more than probing each."""

_FLOOR = 2.5  # typical errors: three held-out probes of pure noise exceed this once in 3,000
_TREE_PRECISION = 300.0  # the least ratio of remainder to slope error at which a tree is cheaper
_SURVEY_PRECISION = 20.0
_NEGLECT = 0.3  # of rtol: what a tree may leave, given that the check marks the error up
_TREE_ROUNDS = 4
_SENSING_SHARE = 0.25  # of the coefficients: after so many probes, probing each is the cheaper way


class Route(Enum):
    EACH = auto()
    TREE = auto()
    SENSING = auto()


class Search:
    """The estimate so far, and the ways to improve it.

    Attributes
    ----------
    best : (ndarray, Check)
        The scaled gradient as last checked, and its check.
    at_floor : bool
        Whether the last check could not tell what is left from the error of the slopes.
    starved : bool
        Whether the budget cut any step short.
    """

    def __init__(self, request: Request, frame: Frame, solver: str | SparseSolver) -> None:
        self._request = request
        self._frame = frame
        self._solver = solver
        basis, rng = request.basis, request.rng
        self.space = Space(frame) if basis is None else BasisSpace(frame, basis, rng)
        self._known = np.zeros(self.space.size)
        self._value_error = math.inf
        self._left = math.inf
        self._measured_each = False
        self.best = np.zeros(frame.x.size), holdout.UNCHECKED
        self.at_floor = False
        self.starved = False

    @property
    def converged(self) -> bool:
        return self.best[1].error <= self._request.rtol

    def run(self, calibration: Calibration, hint: IndexArray) -> Steps[Meter]:
        """Search with first-order and then second-order slopes. Return the last meter used."""
        meter = calibration.meter
        self._left = calibration.slope / RANDOM_RMS
        self.at_floor = self._left <= _FLOOR * meter.error / RANDOM_RMS
        if not self.at_floor:
            if hint.size:
                yield from self.refine(meter, hint)
            yield from self._locate(meter)
        if self.converged or self.starved:
            return meter

        support = np.union1d(np.flatnonzero(self._known), hint)
        reserve = 2 * (support.size + holdout.cost(meter))
        if self._frame.box.remaining < reserve + 2 * TABLE_COST:
            self.starved = True
            return meter
        # Enough precision leaves a margin for the errors of all the values to add up.
        size = norm(self.best[0]) or (0.0 if self.at_floor else self._left)
        enough = self._request.rtol * size / (10 * math.sqrt(self.space.size))
        finer = yield from second_order(calibration, enough, reserve)
        if self.at_floor and support.size and finer.error > meter.error:
            return meter
        if self._measured_each or self.space.size <= FEW:
            yield from self._measure_each(finer)
        else:
            yield from self.refine(finer, support)
            yield from self._locate(finer)
        return finer

    def refine(self, meter: Meter, index: IndexArray) -> Steps[None]:
        """Probe the coefficients at ``index`` one at a time, and check the result."""
        spare = self._remainder(meter).spare
        if index.size > spare:
            index, self.starved = index[: int(spare)], True
        if index.size and self.space.addressable:
            longer = meter.for_coordinates(index.size)
            error = meter.error * self.space.gain * meter.step / longer.step
            values = yield from self.space.values(longer, index)
            # Values that many noisy probes agree on can be better than one precise probe.
            averaged = self.at_floor and error > 0 and self._value_error < 4 * error
            kept = 1 / (1 + (self._value_error / error) ** 2) if averaged else 0.0
            old = self._known[index]
            self._known[index] = _without_noise(
                values + kept * (old != 0) * (old - values), meter.error * self.space.gain
            )
            self._value_error = math.inf
        yield from self._check(meter)

    def run_blind(self, meter: Meter, hint: IndexArray) -> Steps[None]:
        """Do what can be done with a budget too small to calibrate ``meter``."""
        remainder = self._remainder(meter)
        if self.space.size <= remainder.spare:
            hint = self.space.unknowns()
        if not hint.size and self.space.addressable and remainder.spare >= 2:
            yield from Tree(remainder).search(_NEGLECT * self._request.rtol)
        yield from self.refine(meter, hint)

    def declare_zero(self) -> None:
        self._known[:] = 0
        self._accept(holdout.Check(0.0, 0.0))

    def _locate(self, meter: Meter) -> Steps[None]:
        remainder = self._remainder(meter)
        trees_left = _TREE_ROUNDS
        while not (self.converged or self.at_floor or self.starved):
            route = yield from self._choose(remainder, trees_left > 0)
            if route is Route.TREE:
                before = self._left
                if remainder.spare >= 2:
                    yield from Tree(remainder).search(_NEGLECT * self._request.rtol)
                self.starved = remainder.spare < 2
                yield from self._check(meter)
                trees_left = (
                    trees_left - 1 if self._left < before / 2 or trees_left == _TREE_ROUNDS else 0
                )
                continue
            if route is Route.SENSING:
                yield from self._sense(remainder)
            if not (self.converged or self.at_floor or self.starved):
                yield from self._measure_each(meter)
            return

    def _choose(self, remainder: Remainder, tree_allowed: bool) -> Steps[Route]:
        size, rtol = self.space.size, self._request.rtol
        if size <= FEW and self.space.addressable:
            return Route.EACH
        precision = self._left * RANDOM_RMS / remainder.meter.error if remainder.error else math.inf
        if not self.space.addressable or precision < _SURVEY_PRECISION:
            return Route.SENSING
        typical = (
            (yield from survey.background(remainder)) if remainder.spare > 2 * survey.COST else 0.0
        )
        whole = math.hypot(norm(self._known), self._left * self.space.gain)
        if (
            typical > rtol * whole
            and 2 * remainder.spare >= size
            and (remainder.spare >= size or typical > whole / 4)
        ):
            return Route.EACH
        sparse = typical <= _NEGLECT * rtol * whole * 1e-2
        tight = remainder.spare < 3 * SLAB
        return (
            Route.TREE
            if tight or (tree_allowed and sparse and precision >= _TREE_PRECISION)
            else Route.SENSING
        )

    def _sense(self, remainder: Remainder) -> Steps[None]:
        n = self._frame.x.size
        limit = max(_SENSING_SHARE * min(n, self.space.size), 4 * SLAB)
        if remainder.spare < limit + min(n, self.space.size):
            limit = math.inf
        sensing = Sensing(remainder, self._solver)
        yield from sensing.search(self._request.rtol, limit, self._accept)
        self.at_floor = sensing.at_floor
        self._value_error = sensing.value_error
        self.starved = math.isinf(limit) and not (self.converged or self.at_floor)
        if sensing.check is holdout.UNCHECKED:
            yield from self._check(remainder.meter)

    def _measure_each(self, meter: Meter) -> Steps[None]:
        if not self.space.addressable:
            self.space = Space(self._frame)
            self._known = self.best[0].copy()
        unknowns = self.space.unknowns()
        self._measured_each = True
        foreseen = (
            meter.error * unknowns.size**0.25 / (self._frame.size(self.best[0]) or self._left)
        )
        if (
            meter.order == 1
            and foreseen > self._request.rtol
            and self._frame.box.remaining >= 2 * unknowns.size + 5 * TABLE_COST
        ):
            return  # first-order values would be thrown away
        yield from self.refine(meter, unknowns)

    def _remainder(self, meter: Meter) -> Remainder:
        return Remainder(meter, self.space, self._known, self._request.rng)

    def _check(self, meter: Meter) -> Steps[None]:
        check = yield from holdout.check(meter, self.space.gradient(self._known), self._request.rng)
        self._accept(check)
        self.starved |= check is holdout.UNCHECKED
        # The errors of the values that were found add to the error of the held-out slope.
        found = np.count_nonzero(self._known)
        self.at_floor = check.residual <= _FLOOR * meter.error / RANDOM_RMS * math.sqrt(1 + found)

    def _accept(self, check: holdout.Check) -> None:
        self.best = self.space.gradient(self._known).copy(), check
        self._left = check.residual


def _without_noise(values: FloatArray, error: float) -> FloatArray:
    """Zero the values that are within their error, if as a whole they look like that error."""
    small = np.abs(values) <= 3 * error
    return np.where(small, 0.0, values) if rms(values[small]) <= 1.2 * error else values
