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

from cspsa.blackbox import Steps, Stop
from cspsa.core.arrays import EPS
from cspsa.core.norms import rms
from cspsa.core.result import Status
from cspsa.measurement.frame import Frame
from cspsa.measurement.ladder import CLIMB, FEWEST_ULPS, LEAP, Ladder
from cspsa.measurement.lines import Line, random_lines
from cspsa.measurement.meter import Meter
from cspsa.measurement.table import AMPLE, RESOLVED, TABLE_COST, Table

_DOUBLE_ROUNDING = 1e4 * EPS  # what a long computation may gather
_SEEN_CLEARLY = 1e-4  # of a table's rise: with more noise, its terms may be noise themselves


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


def find_meter(
    frame: Frame, rng: np.random.Generator, reserve: float, step: float | None, order: int = 1
) -> Steps[Meter]:
    """A meter at ``step``, or else a calibrated one if ``reserve`` leaves the budget for that."""
    if step is not None or frame.box.remaining < reserve + order * TABLE_COST:
        return replace(assumed_meter(frame, step), order=order)
    calibration = yield from calibrate(frame, rng, reserve + (order - 1) * TABLE_COST)
    if order == 1 or calibration.meter.flat:
        return replace(calibration.meter, order=order)
    return (yield from second_order(calibration, AMPLE * calibration.slope, reserve))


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
    lines = random_lines(frame.x.size, 2, rng)
    ladder = Ladder(frame, lines, reserve)
    table = yield from ladder.first_table()
    while table.flat and (higher := (yield from ladder.above(table, LEAP))) is not None:
        table = higher
    table, noise = yield from ladder.find_noise(table, exact)
    table, noise = yield from ladder.find_curvature(table, noise)

    # An unresolved term could be as large as the threshold.
    curvature = max(table.quadratic, RESOLVED / 4 * noise)
    step = table.step * (math.sqrt(noise / curvature) if noise else 1.0)
    step = min(max(step, FEWEST_ULPS * EPS * frame.extent), table.step)
    bias = table.quadratic / table.step * (step / table.step)
    meter = Meter(frame, step, noise, bias, flat=table.flat and table.step == frame.max_step)
    return Calibration(
        meter,
        rms(table.linear) / table.step,
        lines,
        not ladder.bottomless and _is_noisy(frame, table, noise),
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
    step = min(max((noise / third_derivative) ** (1 / 3) / 2, first.step), frame.max_step / CLIMB)
    meter = meter_at(step)
    slopes = yield from meter.slopes(calibration.lines)
    while meter.step < frame.max_step and frame.box.remaining >= reserve + TABLE_COST:
        longer = meter_at(min(CLIMB * meter.step, frame.max_step))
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


def _is_noisy(frame: Frame, table: Table, noise: float) -> bool:
    if noise <= _DOUBLE_ROUNDING * abs(frame.value):
        return False
    # A value near zero may be a difference of terms as large as the function's change over a scale.
    linear, step = rms(table.linear), table.step
    change = linear / step + table.quadratic / step / step
    return noise > min(_DOUBLE_ROUNDING * change, _SEEN_CLEARLY * (linear + table.quadratic))
