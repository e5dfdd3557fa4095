"""The search over steps: down to tell noise from fine structure, and up to see curvature."""

import math
from collections.abc import Sequence

import numpy as np

from cspsa.blackbox import Steps, Stop
from cspsa.core.arrays import EPS
from cspsa.core.norms import norm, rms
from cspsa.core.result import Status
from cspsa.measurement.frame import Frame
from cspsa.measurement.lines import Line
from cspsa.measurement.table import ABOVE_ROUNDING, AMPLE, RESOLVED, TABLE_COST, Table, take_table

CLIMB = 8.0  # raises curvature 64-fold against the noise: from lost in it to standing out
LEAP = 500.0  # the climb while even the slope is lost in the noise
FEWEST_ULPS = 1e5  # a step is at least this many roundings of x
_FIRST_STEP = 1e-5  # in double precision, curvature shows here and the cubic term does not
_TINIEST = 1e-12  # smaller variables are more likely rounded zeros than a choice of units
_DESCENT = 1e-3  # cuts a cubic term by 1e9, so what remains is noise
_MAX_DESCENTS = 4  # twelve decades, which take the first step below the rounding of a unit x
_BEYOND_TANGENT = 0.02  # the share by which a rise may pass its tangent and still count as on it


def _on_a_stair(lower: Table, upper: Table) -> bool:
    """Between the steps of a staircase a function is smooth too, but has the wrong slope."""
    ratio = upper.step / lower.step
    # Real structure bends the lower table by enough to account for the upper one's scatter.
    if (lower.quadratic - RESOLVED * lower.noise) * ratio**2 > upper.noise:
        return False
    # At an inflection it does not. But then the scatter falls as the cube of the step,
    if lower.noise > ABOVE_ROUNDING * lower.rounding and lower.noise * ratio**3 < 2 * upper.noise:
        return False
    # or it falls short of its tangent. Variables that the lower table missed add to it.
    tangent = lower.linear * ratio
    if np.any(np.abs(upper.ends) > (1 + _BEYOND_TANGENT) * np.abs(tangent)):
        return True
    change = norm(tangent - upper.linear)
    return upper.shows_slope(upper.noise) and change > 2 * RESOLVED * upper.noise


class Ladder:
    """Tables along the same two lines, at whatever steps the search needs."""

    def __init__(self, frame: Frame, lines: Sequence[Line], reserve: float) -> None:
        self._frame = frame
        self._lines = lines
        self._reserve = reserve
        self.bottomless = False  # whether the scatter shrank at every descent, as for x³ at 0
        self._typical_x = rms(frame.unscaled(frame.x))

    def first_table(self) -> Steps[Table]:
        # Variables that are all tiny probably have their structure on a tiny scale too.
        extent = self._frame.extent
        step = _FIRST_STEP * (min(1.0, max(10 * extent, _TINIEST)) if extent else 1.0)
        if self._frame.box.noise:
            size = max(abs(self._frame.value), 1.0)
            step *= max(1.0, min(math.sqrt(self._frame.box.noise / size), 1e-2) / _FIRST_STEP)
        for _ in range(_MAX_DESCENTS):
            if (table := (yield from self._table(step))) is not None:
                return table
            step *= _DESCENT
        raise Stop(
            Status.FAILED,
            "The function fails (NaN, inf or caught) at points next to x, however close. "
            "If x is at the edge of its domain, pass bounds.",
        )

    def above(self, table: Table, factor: float) -> Steps[Table | None]:
        longest = self._frame.max_step
        if table.step >= longest or not self._affordable():
            return None
        return (yield from self._table(min(factor * table.step, longest)))

    def find_noise(self, table: Table, exact: bool) -> Steps[tuple[Table, float]]:
        """Scatter that shrinks with the step was structure. Scatter that stays is noise."""
        given = self._frame.box.noise
        if given and table.noise < RESOLVED * given:
            return table, max(given, table.rounding)
        for _ in range(_MAX_DESCENTS):
            step = max(_DESCENT * table.step, FEWEST_ULPS * EPS * self._frame.extent)
            if table.clean or step > table.step / 10 or not self._affordable():
                break
            lower = yield from self._table(step)
            if lower is None or lower.flat:
                break
            if lower.noise > table.noise / 100:
                # The lower table has no curvature to fit, which doubles its degrees of freedom.
                return table, math.hypot(table.noise, lower.off_line, lower.off_line) / math.sqrt(3)
            if not exact and _on_a_stair(lower, table):
                break
            table = lower
        else:
            self.bottomless = True
        return table, table.noise

    def find_curvature(self, table: Table, noise: float) -> Steps[tuple[Table, float]]:
        """The first table whose curvature stands out, and the noise as all the tables show it."""
        while table.quadratic <= 2 * RESOLVED * noise and noise > AMPLE * rms(table.linear):
            higher = yield from self.above(table, CLIMB if table.shows_slope(noise) else LEAP)
            if higher is None:
                break
            table = higher
            # Too low a noise sends a search after phantoms, and so few values often give one.
            if noise != self._frame.box.noise and noise < table.noise < RESOLVED * noise:
                noise = math.hypot(noise, table.noise) / math.sqrt(2)
        return table, noise

    def _affordable(self) -> bool:
        return self._frame.box.remaining >= self._reserve + TABLE_COST

    def _table(self, step: float) -> Steps[Table | None]:
        return take_table(self._frame, self._lines, step, self._typical_x)
