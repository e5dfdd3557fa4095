"""The search over steps, which tells noise from structure by how the scatter changes.

As the step h of a `DifferenceTable` changes, its terms follow these powers:

=========  ==============  =======
function   quadratic term  scatter
=========  ==============  =======
noisy      h², or hidden   level
at a kink  h               h
smooth     h²              h³
=========  ==============  =======

The search ends where the quadratic term stands out from level scatter, since the two give the best
step. It goes up first, because a short step cannot be trusted alone: an adaptive solver is smooth
between its changes of mesh, with the wrong slope. It goes down only where the scatter is
deterministic and a longer step does no better.
"""

import math
from collections.abc import Sequence

import numpy as np

from cspsa.blackbox import Steps, Stop
from cspsa.blackbox.protocol import FAILURES
from cspsa.core.arrays import EPS
from cspsa.core.norms import norm, rms
from cspsa.core.result import Status
from cspsa.differences.base_point import BasePoint
from cspsa.differences.directions import Line
from cspsa.differences.stairs import leaves_parabola, slope_change, spans_stairs
from cspsa.differences.table import (
    AMPLE,
    FREEDOM,
    RESOLVED,
    TABLE_COST,
    DifferenceTable,
    take_table,
)

CLIMB = 8.0  # the least climb. It raises curvature 64-fold, from lost in the noise to standing out
FEWEST_ULPS = 1e5  # a step is at least this many roundings of x
FIRST_STEP = 1e-5  # in double precision, curvature shows here and the cubic term does not
# The climb while even the slope is lost in the noise. All are powers of `CLIMB`, so that the
# searches of several outputs meet at the same probes.
_LONG_CLIMB = CLIMB**3
_TINIEST = 1e-12  # smaller variables are more likely rounded zeros than a choice of units
_DESCENT = 1e-3  # cuts a cubic term by 1e9, so what remains is noise
_MAX_DESCENTS = 4  # twelve decades, which take the first step below the rounding of a unit x
_LEVEL = 100.0  # two samples of one noise, with two degrees of freedom, rarely differ by more
_EXPLOSION = 10.0  # times the noise: a table of that noise scatters so much once in 100
_AFFORDABLE = 0.1  # of the budget: a dearer table is taken only if the slope is still unclear


class StepSearch:
    """Tables along the same two lines, at whatever steps the search needs.

    Parameters
    ----------
    precision : float
        The relative error of a slope that is wanted. The search ends well within it.
    reserve : float
        Evaluations of the budget to leave.

    Attributes
    ----------
    table : DifferenceTable
        The best so far.
    first : DifferenceTable
        The first that was not flat, once the search has finished.
    noise : float
        The standard deviation of one value.
    kink : float
        The jump of the slope at x, or 0 if there is none.
    irregular : bool
        Whether the scatter is neither rounding nor random, so that short steps may mislead.
    bottomless : bool
        Whether the scatter shrank at every descent, as for x³ at 0.
    """

    table: DifferenceTable
    noise: float
    first: DifferenceTable

    def __init__(
        self, base: BasePoint, lines: Sequence[Line], precision: float, reserve: float
    ) -> None:
        self.base = base
        self.lines = lines
        self.kink = 0.0
        self.irregular = self.bottomless = False
        self._precision = precision
        self._reserve = reserve
        self._ceiling = math.inf  # the shortest step at which the function failed or broke away
        self._failed = False  # whether it failed at the first step
        self._random = 0.0  # scatter that showed next to x too, so that no kink explains it
        self._samples: list[tuple[int, float]] = []  # of the noise, with their degrees of freedom
        self._typical_x = rms(base.unscaled(base.x))

    @property
    def affordable(self) -> bool:
        return self.base.box.remaining >= self._reserve + TABLE_COST

    @property
    def shortened(self) -> bool:
        """Whether the step is below the usual first one, because that went wrong."""
        return self._ceiling <= FIRST_STEP

    @property
    def length(self) -> float:
        """About how far from x the function stays straight. Infinite if it never bent."""
        table = self.table
        curved = table.quadratic > RESOLVED / 2 * self.noise
        straight = table.step * table.linear / table.quadratic if curved else math.inf
        return min(straight, CLIMB * self._ceiling)

    def start(self, guess: float | None = None) -> Steps[None]:
        """Take the first table: at ``guess``, or at a step that suits the stated noise."""
        # Variables that are all tiny probably have their structure on a tiny scale too.
        extent = self.base.extent
        step = FIRST_STEP * (min(1.0, max(10 * extent, _TINIEST)) if extent else 1.0)
        if noise := self.base.box.noise:
            size = max(abs(self.base.value), 1.0)
            step *= max(1.0, min(math.sqrt(noise / size), 1e-2) / FIRST_STEP)
        step = guess or step
        for _ in range(_MAX_DESCENTS):
            if (table := (yield from self._take(step, near=True))) is not None:
                self._accept(table)
                return
            self._ceiling, self._failed, step = step, True, step * _DESCENT
        raise Stop(
            Status.FAILED,
            f"The function fails ({FAILURES}) at points next to x, however "
            "close. If x is at the edge of its domain, pass that edge as bounds.",
        )

    def finish(self, *, exact: bool) -> Steps[None]:
        """Go on from the first table. ``exact`` says that the function had no noise elsewhere."""
        while self.table.flat and (higher := (yield from self._above(_LONG_CLIMB))) is not None:
            self._accept(higher)
        first, given = self.table, self.base.box.noise
        self.first = first
        self._random = 0.0 if first.repeats else first.scatter
        confirmed = True
        if given and first.scatter < RESOLVED * given:  # the stated noise explains the scatter
            self.noise = max(given, first.rounding)
        elif not first.clean:
            self.irregular = first.repeats or first.dead_zone
            # Try a longer step first, unless there is reason to suspect structure and not noise.
            confirmed = not (exact or self._singular or (first.curved and first.repeats))
            if confirmed:
                yield from self._climb(confirm=True)
                # Deterministic scatter is structure after all if the climb left the slope unclear,
                # or was blocked at once with the precision still wanting.
                unclear = self.table.linear < RESOLVED * self.noise
                blocked = self.table is first and self._ceiling < math.inf
                wanting = blocked and self.noise > self._precision / 10 * first.linear
                if not (self.kink or (first.repeats and (unclear or wanting))):
                    return
            yield from self._descend(first)
        yield from self._climb(confirm=not (confirmed or exact) and self.table is first)

    def check_stairs(self) -> Steps[None]:
        """If the table is smooth, make sure that it does not lie on a stair."""
        base, table, first = self.base, self.table, self.first
        smooth = table.scatter < AMPLE * (table.linear + table.quadratic) or self.shortened
        short = base.box.remaining < min(2 * base.x.size, 2 * TABLE_COST / _AFFORDABLE)
        if (
            self.kink
            or self._singular
            or short
            or not (smooth and table.centred and self.affordable)
        ):
            return
        # The function may not take a variable of the other sign.
        sizes = np.abs(base.unscaled(base.x))
        step = min(
            _LONG_CLIMB * FIRST_STEP, base.max_step, np.min(sizes, where=sizes > 0, initial=1) / 2
        )
        if step < CLIMB**2 * max(table.step, FIRST_STEP) or base.inward(step) is not None:
            return
        if table.step < first.step:  # then the first table has shown the slope across stairs
            suspect = slope_change(table, first) * first.step > CLIMB * max(
                first.scatter, first.quadratic
            )
        else:
            suspect = yield from leaves_parabola(base, self.lines[0], table, step)
        for longer in sorted({step, min(CLIMB * step, base.max_step)}) if suspect else ():
            if not self.affordable or (higher := (yield from self._take(longer))) is None:
                return
            borne_out = table.step >= first.step or 3 * slope_change(first, higher) < slope_change(
                table, higher
            )
            if borne_out and spans_stairs(higher, table):
                self._accept(higher)
                self._ceiling, self.irregular = math.inf, True
                return (yield from self._climb(confirm=True))

    def _climb(self, *, confirm: bool) -> Steps[None]:
        """Go up until the curvature stands out. With ``confirm``, try at least one longer step."""
        enough = max(AMPLE, self._precision / 30)
        while not self.kink:
            table, noise = self.table, self.noise
            clear = table.linear > RESOLVED * noise
            done = table.quadratic > RESOLVED * noise or noise <= enough * table.linear
            dear = _AFFORDABLE * self.base.box.remaining < TABLE_COST
            if (done and not confirm) or (clear and dear):
                return
            # The factor on the step at which κh² would stand out, if κ were as large as the slope.
            likely = math.sqrt(2 * RESOLVED * noise / table.step / table.linear) if clear else 0.0
            stride = CLIMB**2 if likely > 2 * CLIMB or table.dead_zone else CLIMB
            factor = stride if clear else _LONG_CLIMB
            if (higher := (yield from self._above(factor))) is None:
                return
            confirm = False
            self._compare(higher)

    def _compare(self, higher: DifferenceTable) -> None:
        """Move up to ``higher`` and pool its scatter, unless it is the less precise of the two."""
        table, noise = self.table, self.noise
        if table.shows_kink(higher) and table.quadratic > RESOLVED / 2 * self._random:
            self._ceiling, self.kink = higher.step, higher.quadratic / higher.step
            return
        misfit, ratio = table.misfit(higher), higher.step / table.step
        # A true quadratic term grows at least as fast as the step. Any more of it was noise.
        spurious = table.quadratic - 2 * higher.quadratic / ratio
        if higher.scatter < _EXPLOSION * max(noise, 0.0 if table.repeats else spurious):
            self.table = higher
            if noise != self.base.box.noise:
                self._pool(table, higher, misfit)
            return
        # The longer table misses the true slope by little more than its scatter. Any misfit beyond
        # that is an error of the shorter table.
        unexplained = max((misfit or 0.0) - RESOLVED * higher.scatter / ratio, spurious)
        error = max(noise, unexplained) / max(table.linear + table.quadratic, noise)
        coarser = higher.scatter > min(error, 1 / RESOLVED) * (higher.linear + higher.quadratic)
        coarser |= spurious < noise and higher.scatter > ratio**3 * noise  # as a cubic term grows
        # A dead zone may be nearly as wide as the step, so any longer one that will do is better.
        if table.dead_zone and higher.scatter < self._precision / 10 * higher.linear:
            self._accept(higher)
        elif coarser or (higher.step > CLIMB**2 * table.step and not higher.clean):
            self._ceiling = higher.step
        elif higher.curved and unexplained < RESOLVED * noise:
            self.table = higher
        else:
            self._accept(higher)

    def _pool(self, lower: DifferenceTable, higher: DifferenceTable, misfit: float | None) -> None:
        """Pool the tables' scatters sᵢ, as σ² = Σνᵢsᵢ²/Σνᵢ for νᵢ degrees of freedom."""
        samples = self._samples
        if misfit is not None and samples[-1] == (FREEDOM, lower.scatter):
            samples[-1] = TABLE_COST, misfit
        if not higher.curved or higher.scatter < 3 * self.noise:  # or it may be a cubic term
            samples.append((FREEDOM, higher.scatter))
        freedom, deviations = np.transpose(samples)
        self.noise = max(norm(np.sqrt(freedom / freedom.sum()) * deviations), higher.rounding)

    def _descend(self, table: DifferenceTable) -> Steps[None]:
        """Go down from ``table`` while the scatter shrinks, and keep the lowest if it did."""
        lost = table.repeats and (self._singular or self.table.linear < RESOLVED * self.noise)
        for _ in range(_MAX_DESCENTS):
            step = max(_DESCENT * table.step, FEWEST_ULPS * EPS * self.base.extent)
            if table.clean or step > table.step / 10 or not self.affordable:
                return
            lower = yield from self._take(step)
            if lower is None or lower.flat:
                return
            ratio = table.step / step
            if lower.scatter > table.scatter / min(_LEVEL, ratio / 3):  # level, as noise is
                if lost and lower.scatter > lower.linear / RESOLVED**2:
                    table = lower  # a logarithm, say, looks much the same over many decades
                    continue
                if self.kink and RESOLVED / 2 * lower.scatter > self.table.quadratic:
                    self.kink, self._ceiling = 0.0, math.inf  # it was noise after all
                    self._random = self.noise = lower.scatter
                    self._samples = [(FREEDOM, lower.scatter)]
                elif not self.kink and self.table is table:
                    self._samples = [(FREEDOM, lower.scatter)]
                    self._pool(lower, table, lower.misfit(table))
                return
            if lower.shows_kink(table):
                self.kink = table.quadratic / table.step
            elif RESOLVED * max(lower.scatter, lower.quadratic) < self.kink * step:
                self.kink = 0.0  # it is near x, and these probes stay clear of it
            self._ceiling, self.irregular, table = table.step, False, lower
            self._accept(lower)
        self.bottomless = True

    @property
    def _singular(self) -> bool:
        """Next to a place where it fails, a function is more likely singular than noisy."""
        return self._failed or self.base.at_edge

    def _above(self, factor: float) -> Steps[DifferenceTable | None]:
        """A table at a longer step, and at most half way to one that went wrong."""
        step = self.table.step
        while self.affordable and self._ceiling > 2 * CLIMB * step and self._room_above():
            longer = min(factor * step, self.base.max_step, math.sqrt(step * self._ceiling))
            if (table := (yield from self._take(longer))) is not None:
                return table
            self._ceiling = longer
        return None

    def _room_above(self) -> bool:
        # Only the longest step can show that a function is flat.
        return self.table.step * (1 if self.table.flat else 2) < self.base.max_step

    def _accept(self, table: DifferenceTable) -> None:
        self.table, self.noise = table, table.scatter
        self._samples = [(FREEDOM, table.scatter)]

    def _take(self, step: float, *, near: bool = False) -> Steps[DifferenceTable | None]:
        step = min(step, self.base.max_step)
        return take_table(self.base, self.lines, step, self._typical_x, near=near)
