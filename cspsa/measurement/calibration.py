"""The step for finite differences, from the noise and curvature that a few values show.

A difference at step h has noise of about σ/h and a truncation error of κh, where κ is half the
second derivative. As in Moré and Wild's ECnoise, σ is what a low-order polynomial leaves
unexplained in a table of nearby values. The same fit gives κ. A table at one step shows both for a
smooth function in double precision. Otherwise the step goes down, to tell noise from fine
structure, and up, until the curvature stands out from the noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from cspsa.blackbox import Steps, Stop
from cspsa.core.arrays import EPS, SINGLE_EPS, FloatArray
from cspsa.core.norms import norm, rms
from cspsa.core.result import Status
from cspsa.measurement.frame import Frame
from cspsa.measurement.lines import Line, dense_line, random_values
from cspsa.measurement.meter import Meter

# Uneven, so that rounding errors do not line up with the polynomial. One row for each direction:
# along a single random direction the curvature is too often near zero.
_OFFSETS = np.array([[0.271, 0.643, 1.0], [0.367, 0.719, 0.953]])
TABLE_COST = _OFFSETS.size

_FIRST_STEP = 1e-5  # in double precision, curvature shows here and the cubic term does not
_DOUBLE_ROUNDING = 1e4 * EPS  # what a long computation may gather
_SEEN_CLEARLY = 1e-4  # of a table's rise: with more noise, its terms may be noise themselves
_TINIEST = 1e-12  # smaller variables are more likely rounded zeros than a choice of units
_RESOLVED = 20.0  # a term stands out at this many σ: its standard error in the fit is about 4σ
_AMPLE = 1e-8  # a relative precision that no longer step needs to improve on
_DESCENT = 1e-3  # cuts a cubic term by 1e9, so what remains is noise
_BEYOND_TANGENT = 0.02
_MAX_DESCENTS = 4
_CLIMB = 8.0
_ATTEMPTS = 4  # the last is on the other side of x
_LEAP = 500.0  # the climb while even the slope is lost in the noise
_FEWEST_ULPS = 1e5  # a step is at least this many roundings of x


@dataclass(frozen=True)
class Calibration:
    """A forward-difference meter, and what was seen along two directions of `random_values`.

    Attributes
    ----------
    slope : float
        The typical slope.
    noisy : bool
        Whether the values hold more noise than rounding in double precision.
    """

    meter: Meter
    slope: float
    lines: Sequence[Line]
    noisy: bool = False


@dataclass(frozen=True)
class _Table:
    """A quadratic fit at one step. ``linear`` and ``quadratic`` are its terms at the full step.

    ``ends`` is their sum. Those two arrays have an entry for each line. ``noise`` is the scatter
    about the fit, and ``off_line`` that about straight lines.
    """

    step: float
    linear: FloatArray
    ends: FloatArray
    quadratic: float
    noise: float
    off_line: float
    rounding: float
    flat: bool

    def shows_slope(self, noise: float) -> bool:
        return rms(self.linear) > _RESOLVED * noise

    @property
    def clean(self) -> bool:
        """Whether the scatter is too small to need explaining."""
        return self.noise <= max(30 * self.rounding, _AMPLE * 0.1 * rms(self.linear))


def find_meter(
    frame: Frame, rng: np.random.Generator, reserve: float, step: float | None, order: int = 1
) -> Steps[Meter]:
    """A meter at ``step``, or else a calibrated one if ``reserve`` leaves the budget for that."""
    if step is not None or frame.box.remaining < reserve + order * TABLE_COST:
        return replace(assumed_meter(frame, step), order=order)
    calibration = yield from calibrate(frame, rng, reserve + (order - 1) * TABLE_COST)
    if order == 1 or calibration.meter.flat:
        return replace(calibration.meter, order=order)
    return (yield from second_order(calibration, _AMPLE * calibration.slope, reserve))


def assumed_meter(frame: Frame, step: float | None = None) -> Meter:
    """A meter that costs no evaluations. It takes f to vary by its own size over one ``scale``."""
    size = abs(frame.value) or 1.0
    noise = max(frame.box.noise or 0.0, EPS * size)
    step = min(step or min(math.sqrt(noise / size), frame.max_step), frame.room)
    return Meter(frame, step, noise, bias=step * size)


def calibrate(
    frame: Frame, rng: np.random.Generator, reserve: float = 0, *, exact: bool = False
) -> Steps[Calibration]:
    """Find the step, leaving ``reserve`` evaluations of the budget. The first table must fit.

    ``exact`` says that the function was free of noise elsewhere, so scatter is probably a kink.
    """
    lines = [dense_line(random_values(frame.x.size, seed)) for seed in rng.integers(2**63, size=2)]
    survey = _Survey(frame, lines, reserve)
    table = yield from survey.first_table()
    while table.flat and (higher := (yield from survey.above(table, _LEAP))) is not None:
        table = higher
    table, noise = yield from survey.find_noise(table, exact)
    table, noise = yield from survey.find_curvature(table, noise)

    # An unresolved term could be as large as the threshold.
    curvature = max(table.quadratic, _RESOLVED / 4 * noise)
    step = table.step * (math.sqrt(noise / curvature) if noise else 1.0)
    step = min(max(step, _FEWEST_ULPS * EPS * frame.extent), table.step)
    bias = table.quadratic / table.step * (step / table.step)
    meter = Meter(frame, step, noise, bias, flat=table.flat and table.step == frame.max_step)
    return Calibration(
        meter,
        rms(table.linear) / table.step,
        lines,
        not survey.bottomless and _is_noisy(frame, table, noise),
    )


def second_order(calibration: Calibration, enough: float, reserve: float) -> Steps[Meter]:
    """A second-order meter. Its step grows until its bias shows, or its error is ``enough``."""
    first = calibration.meter
    frame, noise = first.frame, first.noise
    curvature = first.bias / first.step
    extent = frame.extent

    def meter_at(step: float, bias: float = 0.0) -> Meter:
        # Far from x the function has risen by its curvature, and its rounding with it.
        rounding = EPS * curvature * step * (step + extent)
        return Meter(frame, step, max(noise, rounding), bias, order=2)

    third_derivative = max(curvature, calibration.slope, noise) or 1.0
    step = min(max((noise / third_derivative) ** (1 / 3) / 2, first.step), frame.max_step / _CLIMB)
    meter = meter_at(step)
    slopes = yield from meter.slopes(calibration.lines)
    while meter.step < frame.max_step and frame.box.remaining >= reserve + TABLE_COST:
        longer = meter_at(min(_CLIMB * meter.step, frame.max_step))
        try:
            longer_slopes = yield from longer.slopes(calibration.lines)
        except Stop as stop:
            if stop.status is not Status.FAILED or stop.final:
                raise
            break
        change = rms(longer_slopes - slopes)
        if change > 3 * meter.error:
            # The change is the longer step's bias. The best step has a bias of half its noise.
            best = longer.step * (longer.error / (2 * change)) ** (1 / 3)
            best = max(best, first.step)
            return meter_at(best, change * (best / longer.step) ** 2)
        if meter.error <= max(enough, 2 * longer.error) or longer.step == frame.max_step:
            # Only the shorter step is known to be free of bias, so go part of the way.
            return meter_at(math.sqrt(meter.step * longer.step))
        meter, slopes = longer, longer_slopes
    return meter


def _fit(model: FloatArray, values: FloatArray) -> tuple[FloatArray, float]:
    fit = np.linalg.lstsq(model, values)[0].astype(np.float64)
    return fit, norm(values - model @ fit) / math.sqrt(values.size - fit.size)


def _is_noisy(frame: Frame, table: _Table, noise: float) -> bool:
    if noise <= _DOUBLE_ROUNDING * abs(frame.value):
        return False
    # A value near zero may be a difference of terms as large as the function's change over a scale.
    linear, step = rms(table.linear), table.step
    change = linear / step + table.quadratic / step / step
    return noise > min(_DOUBLE_ROUNDING * change, _SEEN_CLEARLY * (linear + table.quadratic))


def _on_a_stair(lower: _Table, upper: _Table) -> bool:
    """Between the steps of a staircase a function is smooth too, but has the wrong slope."""
    ratio = upper.step / lower.step
    # Real structure bends the lower table by enough to account for the upper one's scatter.
    if (lower.quadratic - _RESOLVED * lower.noise) * ratio**2 > upper.noise:
        return False
    # At an inflection it does not. But then the scatter falls as the cube of the step,
    if lower.noise > 30 * lower.rounding and lower.noise * ratio**3 < 2 * upper.noise:
        return False
    # or it falls short of its tangent. Variables that the lower table missed add to it.
    tangent = lower.linear * ratio
    if np.any(np.abs(upper.ends) > (1 + _BEYOND_TANGENT) * np.abs(tangent)):
        return True
    change = norm(tangent - upper.linear)
    return upper.shows_slope(upper.noise) and change > 2 * _RESOLVED * upper.noise


class _Survey:
    """Tables along the same two lines, at whatever steps the search needs."""

    def __init__(self, frame: Frame, lines: Sequence[Line], reserve: float) -> None:
        self._frame = frame
        self._lines = lines
        self._reserve = reserve
        self.bottomless = False  # whether the scatter shrank at every descent, as for x³ at 0
        self._typical_x = rms(frame.unscaled(frame.x))

    def first_table(self) -> Steps[_Table]:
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

    def above(self, table: _Table, factor: float) -> Steps[_Table | None]:
        longest = self._frame.max_step
        if table.step >= longest or not self._affordable():
            return None
        return (yield from self._table(min(factor * table.step, longest)))

    def find_noise(self, table: _Table, exact: bool) -> Steps[tuple[_Table, float]]:
        """Scatter that shrinks with the step was structure. Scatter that stays is noise."""
        given = self._frame.box.noise
        if given and table.noise < _RESOLVED * given:
            return table, max(given, table.rounding)
        for _ in range(_MAX_DESCENTS):
            step = max(_DESCENT * table.step, _FEWEST_ULPS * EPS * self._frame.extent)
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

    def find_curvature(self, table: _Table, noise: float) -> Steps[tuple[_Table, float]]:
        """The first table whose curvature stands out, and the noise as all the tables show it."""
        while table.quadratic <= 2 * _RESOLVED * noise and noise > _AMPLE * rms(table.linear):
            higher = yield from self.above(table, _CLIMB if table.shows_slope(noise) else _LEAP)
            if higher is None:
                break
            table = higher
            # Too low a noise sends a search after phantoms, and so few values often give one.
            if noise != self._frame.box.noise and noise < table.noise < _RESOLVED * noise:
                noise = math.hypot(noise, table.noise) / math.sqrt(2)
        return table, noise

    def _affordable(self) -> bool:
        return self._frame.box.remaining >= self._reserve + TABLE_COST

    def _table(self, step: float) -> Steps[_Table | None]:
        """None if the function fails at this distance."""
        frame = self._frame
        lines = [line for line in self._lines for _ in range(_OFFSETS.shape[1])]
        planned = step * _OFFSETS.reshape(-1, 1)
        steps, rises = yield from frame.rises(
            lines, planned, frame.inward(step), attempts=_ATTEMPTS
        )
        if np.isnan(rises).any():
            return None
        rises = np.append(rises, 0.0)  # the last row is x itself
        offsets = steps.reshape(_OFFSETS.shape) / step
        powers = scipy.linalg.block_diag(*(np.column_stack([t, t * t]) for t in offsets))
        model = np.column_stack([np.vstack([powers, np.zeros(4)]), np.ones(rises.size)])
        fit, scatter = _fit(model, rises)
        _, off_line = _fit(model[:, ::2], rises)
        linear, quadratic = fit[0:4:2], float(np.abs(fit[1:4:2]).max())
        rounding = self._rounding(rises + frame.value, rms(linear) / step)
        return _Table(
            step,
            linear,
            linear + fit[1:4:2],
            quadratic,
            max(scatter, rounding),
            max(off_line, rounding),
            rounding,
            not rises.any(),
        )

    def _rounding(self, values: FloatArray, slope: float) -> float:
        """The least noise there can be. A table of seven values often shows less by chance."""
        gaps = np.diff(np.unique(values))
        with np.errstate(over="ignore"):
            single = gaps.size > 0 and bool(np.all(values.astype(np.float32) == values))
        size = math.hypot(float(np.abs(values).max()), slope * self._typical_x)
        quantum = float(gaps.min()) if 0 < gaps.size < values.size - 3 else 0.0
        return max((SINGLE_EPS if single else EPS) * size, quantum) / 3
