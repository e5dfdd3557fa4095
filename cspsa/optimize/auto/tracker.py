"""Gradients along a path. The last support nearly always holds, so measure it and check once."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cspsa.blackbox import Steps, evaluate, reliable_value
from cspsa.core.arrays import EPS, FloatArray, IndexArray
from cspsa.core.norms import norm
from cspsa.differences import holdout
from cspsa.differences.base_point import BasePoint
from cspsa.differences.calibration import Calibration, calibrate, second_order
from cspsa.differences.directions import RANDOM_RMS, random_lines
from cspsa.differences.stencils import FiniteDifferences
from cspsa.optimize.auto.blended import blended_partials
from cspsa.optimize.contract import Task
from cspsa.support import FEW, SIGNIFICANT, Goal, Search, State

_REACH = 1.0  # an optimiser moves this far anyway, and against noise a long step is the only help
_RTOL = 0.1  # a step needs no better gradient, and what it lacks stands out as the rest shrinks
_ALARM = 0.3  # the share of the gradient that one held-out probe may leave unexplained
_NEGLECT = 1e-4  # group testing finds a small coefficient more cheaply now than later
_WORTHWHILE = 4.0  # the gain in precision for which forward differences get another chance
_SECOND_ORDER_GAIN = 1e-4
_REPEATS = 5
_SHRUNK = 3.0  # five values of steady noise scatter this much too little once in 50
_UNSEEN = 100.0  # deviations of noise: a gain that a line search cannot be sure of
_CLEAR = 1e3  # a gradient this far above its error tells idle variables from converged ones


@dataclass(frozen=True, eq=False)
class Gradient:
    """Partial derivatives on a support, in the user's variables.

    Attributes
    ----------
    error : float
        The typical error of one.
    diagonal : ndarray or None
        The size of the second derivatives, which second-order differences give for nothing.
    """

    support: IndexArray
    values: FloatArray
    error: float
    diagonal: FloatArray | None = None

    def dense(self, n: int) -> FloatArray:
        gradient = np.zeros(n)
        gradient[self.support] = self.values
        return gradient


class SupportTracker:
    """The support and the step, carried from one point to the next.

    Attributes
    ----------
    noisy : bool
        Whether the values hold more noise than rounding in double precision.
    out_of_budget : bool
        Whether the budget cut the last search short, so that the support may be incomplete.
    """

    differences: FiniteDifferences
    _calibration: Calibration

    def __init__(self, task: Task) -> None:
        self._task = task
        self._box = task.box
        self.support: IndexArray = np.empty(0, np.int64)
        self.noisy = self.out_of_budget = self._exact = False
        self._value_at_last_look = math.inf
        self._churning = True  # the last support is no guide, so search without it

    @property
    def unseen(self) -> float:
        """A gain too small to tell from noise or rounding. A kink's scatter does not count."""
        noise, base = self.differences.noise, self.differences.base
        kinked = self._calibration.noisy and not self.noisy
        return _UNSEEN * float(EPS * abs(base.value) if kinked else noise)

    @property
    def complete(self) -> bool:
        """Whether every variable that can move is tracked."""
        return self.support.size == np.count_nonzero(self.differences.base.scale)

    @property
    def cost(self) -> int:
        """The evaluations for a gradient while the support holds."""
        return self.differences.order * self.support.size + holdout.cost(self.differences)

    def at(self, x: FloatArray, value: float) -> Steps[Gradient]:
        """The gradient at a new point."""
        base = self._base_point(x, value)
        if self._churning:
            return (yield from self._search_afresh(base))
        self.differences = replace(self.differences, base=base)
        return (yield from self._follow(thorough=False))

    def blended(self, x: FloatArray, value: float) -> Steps[Gradient]:
        """The gradient on the support alone, with the least noise for the cost."""
        self.differences = replace(self.differences, base=self._base_point(x, value))
        scaled = np.zeros(x.size)
        scaled[self.support] = yield from blended_partials(
            self.differences, self.support, self._task.rng
        )
        return self._gradient(scaled)

    def sharpen(self) -> Steps[Gradient | None]:
        """A more precise gradient at the same point, or None if there can be none."""
        fresh = self._calibration.forward.base is self.differences.base
        if fresh and (self.differences.flat or self.differences.order == 2):
            return None
        if self.differences.order == 2 and self.noisy and not (yield from self.noise_has_shrunk()):
            return None
        return (yield from self.recalibrated())

    def noise_has_shrunk(self) -> Steps[bool]:
        """Noise may be relative to the value, so look again whenever that has fallen far."""
        base, noise = self.differences.base, self.differences.noise
        reference = min(abs(self._calibration.forward.base.value), self._value_at_last_look)
        if _SHRUNK * abs(base.value) + noise >= reference:
            return False
        self._value_at_last_look = abs(base.value)
        values = yield from evaluate(*[base.x] * _REPEATS)
        return bool(_SHRUNK * np.std(values, ddof=1) < noise)

    def recalibrated(self) -> Steps[Gradient]:
        """The gradient at the same point, with a step found afresh and a thorough check."""
        old = self.differences
        if self._calibration.forward.base is not old.base:
            yield from self._calibrate(old.base)
        self.differences = self._calibration.forward
        if not self.differences.flat and (
            old.order == 2 or _WORTHWHILE * self.differences.error >= old.error
        ):
            enough = _SECOND_ORDER_GAIN * self.differences.error
            self.differences = yield from second_order(self._calibration, enough, 0)
        self._churning = False
        return (yield from self._follow(thorough=True))

    def overlooked(self) -> Steps[Gradient | None]:
        """The gradient on a larger support, if the other variables promise a visible gain.

        A stiff variable can drown a weak one in any probe that moves both. So hold the support
        still, and find a step for the other variables alone.
        """
        if self.complete:
            return None
        rest = self.differences.base.without(self.support)
        lines = random_lines(rest.x.size, 1, self._task.rng)
        far = np.array([[rest.max_step]])
        _, values = yield from rest.values(lines, far, rest.inward(rest.max_step), attempts=1)
        if values == rest.value:
            return None  # they have no effect at all
        seen = yield from calibrate(rest, self._task.rng, exact=self._exact, look_far=False)
        curvature = seen.curvature
        negligible = 2 * math.sqrt(curvature) * math.sqrt(self.unseen)
        if seen.slope <= max(SIGNIFICANT * seen.forward.error, negligible):
            return None
        search = self._new_search(rest, _RTOL)
        yield from search.run(seen, self.support[:0])
        if not (found := np.setdiff1d(self._support_of(search), self.support)).size:
            return None
        self.support = np.union1d(self.support, found)
        return (yield from self._follow(thorough=False))

    def _calibrate(self, base: BasePoint) -> Steps[None]:
        self._calibration = yield from calibrate(
            base, self._task.rng, exact=self._exact, look_far=False
        )
        self.noisy = self._calibration.noisy
        if self.noisy and self._exact:  # a kink looks like noise, but gives the same value twice
            self.noisy = bool((yield from reliable_value(base.x)) != base.value)
        self._exact = not self.noisy

    def _search_afresh(self, base: BasePoint) -> Steps[Gradient]:
        yield from self._calibrate(base)
        self.differences = self._calibration.forward
        if base.x.size <= FEW:
            self.support, self._churning = np.flatnonzero(base.scale), False
            return (yield from self._follow(thorough=False))
        search = self._new_search(base, _RTOL)
        if not self.differences.flat:
            self.differences = yield from search.run(self._calibration, self.support[:0])
        before, self.support = self.support, self._support_of(search)
        kept = np.intersect1d(before, self.support).size
        self._churning = 2 * kept < before.size and not self.noisy
        return self._gradient(search.answer.scaled)

    def _follow(self, *, thorough: bool) -> Steps[Gradient]:
        base, support = self.differences.base, self.support
        scaled, curvatures = np.zeros((2, base.x.size))
        if self.differences.order == 2:
            scaled[support], curvatures[support] = yield from _parabolas(self.differences, support)
        else:
            scaled[support] = yield from self.differences.partials(support)
        open_ended = not (self.complete or self.differences.flat)
        if open_ended and (thorough or (yield from self._alarm(scaled))):
            scaled = yield from self._extend(scaled)
        self._prune(scaled)
        if self.differences.order == 1:
            return self._gradient(scaled)
        new = np.setdiff1d(self.support, support)
        scaled[new], curvatures[new] = yield from _parabolas(self.differences, new)
        return self._gradient(scaled, curvatures[self.support])

    def _alarm(self, scaled: FloatArray) -> Steps[bool]:
        """Whether one held-out probe finds a large part of the gradient outside the support."""
        check = yield from holdout.Holdout(self.differences, self._task.rng).check(scaled, least=1)
        floor = SIGNIFICANT * self.differences.error / RANDOM_RMS * math.sqrt(1 + self.support.size)
        return max(_ALARM * self._usable(scaled), floor) < check.residual < math.inf

    def _extend(self, scaled: FloatArray) -> Steps[FloatArray]:
        base = self.differences.base
        if (
            self.differences.order == 1
            and self._calibration.forward.base is not base
            and not self.noisy
        ):
            # A search relies on the error model, which has aged with every step.
            yield from self._calibrate(base)
            self.differences = self._calibration.forward
        share = self._usable(scaled) / norm(scaled) if scaled.any() else 1.0
        search = self._new_search(base, _RTOL * max(share, _NEGLECT))
        yield from search.resume(self.differences, self.support, scaled[self.support])
        self.support = np.union1d(self.support, self._support_of(search))
        return search.answer.scaled

    def _prune(self, scaled: FloatArray) -> None:
        """Stop tracking idle variables, once they are the majority."""
        support, error = self.support, self.differences.error
        busy = np.abs(scaled[support]) > SIGNIFICANT * error
        clear = norm(scaled) > _CLEAR * error * math.sqrt(support.size)
        if clear and support.size > FEW and 2 * np.count_nonzero(busy) <= support.size:
            self.support = support[busy]
            self._churning = True

    def _usable(self, scaled: FloatArray) -> float:
        """The norm of the part of the gradient that the bounds do not block."""
        if (bounds := self._box.bounds) is None:
            return norm(scaled)
        return norm(scaled[~bounds.blocks(self.differences.base.x, -scaled)])

    def _new_search(self, base: BasePoint, rtol: float) -> Search:
        return Search(base, Goal(rtol, neglect=min(_NEGLECT, rtol)), self._task.rng)

    def _base_point(self, x: FloatArray, value: float) -> BasePoint:
        # The path may cross zero, so its probes may too.
        return BasePoint(self._box, x, value, _REACH, keep_positive=False)

    def _support_of(self, search: Search) -> IndexArray:
        self.out_of_budget = search.state is State.OUT_OF_BUDGET
        scale = self.differences.base.scale
        return np.flatnonzero(scale if search.dense else search.answer.scaled * scale)

    def _gradient(self, scaled: FloatArray, diagonal: FloatArray | None = None) -> Gradient:
        scale = self.differences.base.scale[self.support]
        error = self.differences.error / float(scale.max()) if scale.size else 0.0
        curvatures = None if diagonal is None else diagonal / scale**2
        return Gradient(self.support, scaled[self.support] / scale, error, curvatures)


def _parabolas(
    differences: FiniteDifferences, support: IndexArray
) -> Steps[tuple[FloatArray, FloatArray]]:
    """First derivatives and the sizes of second ones, from two probes of each variable."""
    slopes, curvatures = yield from differences.parabolas(support)
    sizes = np.abs(curvatures)
    least = max(SIGNIFICANT * differences.noise / differences.step**2, EPS * sizes.max(initial=0))
    return slopes, np.maximum(sizes, least or 1.0)
