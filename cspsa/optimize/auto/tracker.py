"""Gradients along a path. The last support nearly always holds, so measure it and check once."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cspsa.blackbox import Steps, evaluate, reliable_value
from cspsa.core.arrays import EPS, FloatArray, IndexArray
from cspsa.core.norms import norm
from cspsa.gradient import Request, holdout
from cspsa.gradient.auto.remainder import SIGNIFICANT
from cspsa.gradient.auto.search import Search, State
from cspsa.gradient.auto.survey import FEW
from cspsa.measurement.calibration import Calibration, calibrate, second_order
from cspsa.measurement.frame import Frame
from cspsa.measurement.lines import RANDOM_RMS, random_lines
from cspsa.measurement.meter import Meter
from cspsa.optimize.auto.blended import blended_partials
from cspsa.optimize.contract import Task

_REACH = 1.0  # an optimiser moves this far anyway, and against noise a long step is the only help
_RTOL = 0.1  # a step needs no better gradient, and what it lacks stands out as the rest shrinks
_ALARM = 0.3  # the share of the gradient that one held-out probe may leave unexplained
_NEGLECT = 1e-4  # a tree finds a small coefficient more cheaply now than later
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


class Tracker:
    """The support and the step, carried from one point to the next.

    Attributes
    ----------
    noisy : bool
        Whether the values hold more noise than rounding in double precision.
    starved : bool
        Whether the budget cut the last search short, so that the support may be incomplete.
    """

    meter: Meter
    _calibration: Calibration

    def __init__(self, task: Task) -> None:
        self._task = task
        self._box = task.box
        self.support: IndexArray = np.empty(0, np.int64)
        self.noisy = self.starved = self._exact = False
        self._value_at_last_look = math.inf
        self._churning = True  # the last support is no guide, so search without it

    @property
    def unseen(self) -> float:
        """A gain too small to tell from noise or rounding. A kink's scatter does not count."""
        noise, frame = self.meter.noise, self.meter.frame
        kinked = self._calibration.noisy and not self.noisy
        return _UNSEEN * (EPS * abs(frame.value) if kinked else noise)

    @property
    def complete(self) -> bool:
        """Whether every variable that can move is tracked."""
        return self.support.size == np.count_nonzero(self.meter.frame.scale)

    @property
    def cost(self) -> int:
        """The evaluations for a gradient while the support holds."""
        return self.meter.order * self.support.size + holdout.cost(self.meter)

    def at(self, x: FloatArray, value: float) -> Steps[Gradient]:
        """The gradient at a new point."""
        frame = Frame(self._box, x, value, _REACH)
        if self._churning:
            return (yield from self._search_afresh(frame))
        self.meter = replace(self.meter, frame=frame)
        return (yield from self._follow(thorough=False))

    def blended(self, x: FloatArray, value: float) -> Steps[Gradient]:
        """The gradient on the support alone, with the least noise for the cost."""
        self.meter = replace(self.meter, frame=Frame(self._box, x, value, _REACH))
        scaled = np.zeros(x.size)
        scaled[self.support] = yield from blended_partials(self.meter, self.support, self._task.rng)
        return self._gradient(scaled)

    def sharpen(self) -> Steps[Gradient | None]:
        """A more precise gradient at the same point, or None if there can be none."""
        fresh = self._calibration.meter.frame is self.meter.frame
        if fresh and (self.meter.flat or self.meter.order == 2):
            return None
        if self.meter.order == 2 and self.noisy and not (yield from self.noise_has_shrunk()):
            return None
        return (yield from self.recalibrated())

    def noise_has_shrunk(self) -> Steps[bool]:
        """Noise may be relative to the value, so look again whenever that has fallen far."""
        frame, noise = self.meter.frame, self.meter.noise
        reference = min(abs(self._calibration.meter.frame.value), self._value_at_last_look)
        if _SHRUNK * abs(frame.value) + noise >= reference:
            return False
        self._value_at_last_look = abs(frame.value)
        values = yield from evaluate(*[frame.x] * _REPEATS)
        return bool(_SHRUNK * np.std(values, ddof=1) < noise)

    def recalibrated(self) -> Steps[Gradient]:
        """The gradient at the same point, with a step found afresh and a thorough check."""
        old = self.meter
        if self._calibration.meter.frame is not old.frame:
            yield from self._calibrate(old.frame)
        self.meter = self._calibration.meter
        if not self.meter.flat and (old.order == 2 or _WORTHWHILE * self.meter.error >= old.error):
            enough = _SECOND_ORDER_GAIN * self.meter.error
            self.meter = yield from second_order(self._calibration, enough, 0)
        self._churning = False
        return (yield from self._follow(thorough=True))

    def overlooked(self) -> Steps[Gradient | None]:
        """The gradient on a larger support, if the other variables promise a visible gain.

        A stiff variable can drown a weak one in any probe that moves both. So hold the support
        still, and find a step for the other variables alone.
        """
        if self.complete:
            return None
        rest = self.meter.frame.without(self.support)
        lines = random_lines(rest.x.size, 1, self._task.rng)
        far = np.array([[rest.max_step]])
        if (yield from rest.rises(lines, far, rest.inward(rest.max_step), attempts=1))[1] == 0:
            return None  # they have no effect at all
        seen = yield from calibrate(rest, self._task.rng, exact=self._exact)
        curvature = seen.meter.bias / seen.meter.step
        negligible = 2 * math.sqrt(curvature) * math.sqrt(self.unseen)
        if seen.slope <= max(SIGNIFICANT * seen.meter.error, negligible):
            return None
        search = self._new_search(rest, _RTOL)
        yield from search.run(seen, self.support[:0])
        if not (found := np.setdiff1d(self._support_of(search), self.support)).size:
            return None
        self.support = np.union1d(self.support, found)
        return (yield from self._follow(thorough=False))

    def _calibrate(self, frame: Frame) -> Steps[None]:
        self._calibration = yield from calibrate(frame, self._task.rng, exact=self._exact)
        self.noisy = self._calibration.noisy
        if self.noisy and self._exact:  # a kink looks like noise, but gives the same value twice
            self.noisy = bool((yield from reliable_value(frame.x)) != frame.value)
        self._exact = not self.noisy

    def _search_afresh(self, frame: Frame) -> Steps[Gradient]:
        yield from self._calibrate(frame)
        self.meter = self._calibration.meter
        if frame.x.size <= FEW:
            self.support, self._churning = np.flatnonzero(frame.scale), False
            return (yield from self._follow(thorough=False))
        search = self._new_search(frame, _RTOL)
        if not self.meter.flat:
            self.meter = yield from search.run(self._calibration, self.support[:0])
        before, self.support = self.support, self._support_of(search)
        kept = np.intersect1d(before, self.support).size
        self._churning = 2 * kept < before.size and not self.noisy
        return self._gradient(search.scaled)

    def _follow(self, *, thorough: bool) -> Steps[Gradient]:
        frame, support = self.meter.frame, self.support
        scaled, bends = np.zeros((2, frame.x.size))
        if self.meter.order == 2:
            scaled[support], bends[support] = yield from _parabolas(self.meter, support)
        else:
            scaled[support] = yield from self.meter.partials(support)
        open_ended = not (self.complete or self.meter.flat)
        if open_ended and (thorough or (yield from self._alarm(scaled))):
            scaled = yield from self._extend(scaled)
        self._prune(scaled)
        if self.meter.order == 1:
            return self._gradient(scaled)
        new = np.setdiff1d(self.support, support)
        scaled[new], bends[new] = yield from _parabolas(self.meter, new)
        return self._gradient(scaled, bends[self.support])

    def _alarm(self, scaled: FloatArray) -> Steps[bool]:
        """Whether one held-out probe finds a large part of the gradient outside the support."""
        check = yield from holdout.Holdout(self.meter, self._task.rng, probes=1).check(scaled)
        floor = SIGNIFICANT * self.meter.error / RANDOM_RMS * math.sqrt(1 + self.support.size)
        return max(_ALARM * self._usable(scaled), floor) < check.residual < math.inf

    def _extend(self, scaled: FloatArray) -> Steps[FloatArray]:
        frame = self.meter.frame
        if self.meter.order == 1 and self._calibration.meter.frame is not frame and not self.noisy:
            # A search relies on the error model, which has aged with every step.
            yield from self._calibrate(frame)
            self.meter = self._calibration.meter
        share = self._usable(scaled) / norm(scaled) if scaled.any() else 1.0
        search = self._new_search(frame, _RTOL * max(share, _NEGLECT))
        yield from search.resume(self.meter, scaled)
        self.support = np.union1d(self.support, self._support_of(search))
        return search.scaled

    def _prune(self, scaled: FloatArray) -> None:
        """Stop tracking idle variables, once they are the majority."""
        support, error = self.support, self.meter.error
        busy = np.abs(scaled[support]) > SIGNIFICANT * error
        clear = norm(scaled) > _CLEAR * error * math.sqrt(support.size)
        if clear and support.size > FEW and 2 * np.count_nonzero(busy) <= support.size:
            self.support = support[busy]
            self._churning = True

    def _usable(self, scaled: FloatArray) -> float:
        """The norm of the part of the gradient that the bounds do not block."""
        if (bounds := self._box.bounds) is None:
            return norm(scaled)
        return norm(scaled[~bounds.blocks(self.meter.frame.x, -scaled)])

    def _new_search(self, frame: Frame, rtol: float) -> Search:
        request = Request(
            box=self._box, x=frame.x, value=frame.value, rng=self._task.rng, rtol=rtol
        )
        return Search(request, frame, neglect=min(_NEGLECT, rtol))

    def _support_of(self, search: Search) -> IndexArray:
        self.starved = search.state is State.STARVED
        scale = self.meter.frame.scale
        return np.flatnonzero(scale if search.dense else search.scaled * scale)

    def _gradient(self, scaled: FloatArray, diagonal: FloatArray | None = None) -> Gradient:
        scale = self.meter.frame.scale[self.support]
        error = self.meter.error / float(scale.max()) if scale.size else 0.0
        bends = None if diagonal is None else diagonal / scale**2
        return Gradient(self.support, scaled[self.support] / scale, error, bends)


def _parabolas(meter: Meter, support: IndexArray) -> Steps[tuple[FloatArray, FloatArray]]:
    """First derivatives and the sizes of second ones, from two probes of each variable."""
    slopes, bends = yield from meter.parabolas(support)
    sizes = np.abs(bends)
    least = max(SIGNIFICANT * meter.noise / meter.step**2, EPS * sizes.max(initial=0))
    return slopes, np.maximum(sizes, least or 1.0)
