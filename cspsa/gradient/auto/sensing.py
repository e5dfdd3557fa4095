"""Sequential compressive sensing, for slopes that are noisy or a gradient that only decays.

Each batch of random-sign probes first tests the fit so far, and then joins it. So every probe is
held out once and none is wasted.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core import checks
from cspsa.core.arrays import FloatArray
from cspsa.core.norms import norm, rms
from cspsa.core.sparse import SparseSolver
from cspsa.gradient import holdout
from cspsa.gradient.auto.decode import NOTHING, decode
from cspsa.gradient.auto.remainder import Remainder
from cspsa.gradient.auto.signs import SLAB, BasisRows, PackedRows, Rows, Slab, probe_signs
from cspsa.gradient.auto.space import BasisSpace
from cspsa.measurement.lines import RANDOM_RMS, Direction

_FIRST_BATCH = 3 * SLAB  # fewer probes decode nothing
_GROWTH = 1 / 8  # of the probes so far: the most that stopping late can waste
_FIRST_REPEATS = 4
_LUCK = 0.75  # standard errors of a check
_FLOOR_MARGIN = 1.6  # both sides of the comparison with the floor come from few probes
_NOISE_MATTERS = 1e-2  # the share of the target above which the slopes' error is worth measuring


class Sensing:
    """One search of a `Remainder`.

    Attributes
    ----------
    check : Check
        The verdict of the last batch on the fit before it.
    at_floor : bool
        Whether what is left cannot be told from the error of the slopes.
    """

    def __init__(
        self, remainder: Remainder, solver: str | SparseSolver, rng: np.random.Generator
    ) -> None:
        self._rng = rng
        self._remainder = remainder
        self._solver = solver
        space, meter = remainder.space, remainder.meter
        # Signs are longer than the directions that the step was chosen for.
        self._meter = meter.with_step(meter.step * RANDOM_RMS)
        self._rows: Rows = (
            BasisRows(space.basis) if isinstance(space, BasisSpace) else PackedRows(space.size)
        )
        self._start = remainder.known.copy()
        self._slopes = np.empty(0)
        self._changes: list[float] = []
        self._fit = NOTHING
        self._batches = 0
        self.check = holdout.UNCHECKED
        self.at_floor = False

    @property
    def value_error(self) -> float:
        """The typical error of one fitted coefficient."""
        return self.check.residual * self._remainder.space.gain / math.sqrt(self._slopes.size or 1)

    def search(
        self, rtol: float, limit: float, report: Callable[[holdout.Check], None]
    ) -> Steps[None]:
        """Probe until the error is ``rtol`` or at the floor, or ``limit`` probes are spent."""
        limit = min(limit, checks.memory_limit() / self._rows.bytes_per_row)
        while self._slopes.size < limit and (slabs := self._next_batch()):
            yield from self._extend(slabs, rtol)
            report(self.check)
            if self.check.error <= rtol or self.at_floor:
                return

    def listen(self, limit: float) -> Steps[bool]:
        """Spend about ``limit`` probes whatever the checks say. True if they found anything."""
        while self._slopes.size + SLAB <= limit and (slabs := self._next_batch()):
            yield from self._extend(slabs, math.inf)
        return self._fit.support.size > 0

    def _next_batch(self) -> list[Slab]:
        wanted = max(SLAB, _GROWTH * self._slopes.size) if self._batches else _FIRST_BATCH
        count = int(min(round(wanted / SLAB), self._affordable() / SLAB))
        n = self._meter.frame.x.size
        return [np.frombuffer(self._rng.bytes(n), np.uint8) for _ in range(count)]

    def _extend(self, slabs: list[Slab], rtol: float) -> Steps[None]:
        remainder, space = self._remainder, self._remainder.space
        slopes = yield from self._probe(slabs, rtol)
        explained = _slopes_of(space.gradient(self._start), slabs)
        for slab in slabs:
            self._rows.append(slab)
        predicted = explained + self._fit.predict(self._rows)[self._slopes.size :]
        check = holdout.judge(self._meter, space.gradient(remainder.known), slopes, predicted)
        # Stopping at the first check that passes favours checks that are low by chance.
        luck = 1 + _LUCK / math.sqrt(2 * slopes.size)
        self.check = holdout.Check(check.residual, luck * check.error)
        self.at_floor = self._batches > 0 and check.residual <= _FLOOR_MARGIN * self._floor()

        self._slopes = np.append(self._slopes, slopes - explained)
        self._fit = decode(self._rows, self._slopes, self._fit.support, space.size, self._solver)
        remainder.known[:] = self._start
        remainder.known[self._fit.support] += self._fit.values
        self._batches += 1

    def _probe(self, slabs: list[Slab], rtol: float) -> Steps[FloatArray]:
        """The slopes. Where their error matters, a few are taken again with a longer step."""
        meter = self._meter
        lines = [partial(_line, slab, k) for slab in slabs for k in range(SLAB)]
        # At a bound, leaning by turns less and more makes the effect of leaning show as error.
        depth = 1 + self._batches % 2
        slopes = yield from meter.slopes(lines, depth=depth)
        count = 1 if self._changes else _FIRST_REPEATS
        matters = self._floor() > _NOISE_MATTERS * rtol * rms(slopes)
        if self._batches and matters and self._affordable() >= count:
            again = yield from self._remainder.meter.slopes(lines[:count], depth=depth)
            self._changes += (again - slopes[:count]).tolist()
        return slopes

    def _affordable(self) -> float:
        return self._meter.frame.box.remaining / self._meter.order - self._meter.overhead

    def _floor(self) -> float:
        """The error of one slope, apart from the constant that the intercept takes up."""
        if not self._changes:
            return self._remainder.meter.error / RANDOM_RMS
        changes = np.array(self._changes)
        scatter = norm(changes - changes.mean()) / math.sqrt(changes.size - 1)
        return max(scatter, self._meter.noise / self._meter.step / self._meter.order)


def _line(slab: Slab, k: int) -> Direction:
    return Direction(slice(None), probe_signs(slab, k))


def _slopes_of(gradient: FloatArray, slabs: list[Slab]) -> FloatArray:
    support = np.flatnonzero(gradient)
    signs = (probe_signs(slab[support], k) for slab in slabs for k in range(SLAB))
    return np.array([row @ gradient[support] for row in signs])
