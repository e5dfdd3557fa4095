"""Slopes of all outputs from the same probes: what `Meter` is to a scalar function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cspsa.blackbox import BlackBox, Steps, Stop
from cspsa.blackbox.protocol import ATTEMPTS
from cspsa.core.arrays import EPS, SINGLE_EPS, FloatArray, IndexArray
from cspsa.core.norms import norm
from cspsa.core.result import Status
from cspsa.measurement.calibration import Calibration, calibrate, second_order
from cspsa.measurement.frame import Frame
from cspsa.measurement.lines import NOWHERE, Direction, Line
from cspsa.measurement.meter import FORWARD, Meter, Stencil, stencil_for
from cspsa.measurement.run import require_budget
from cspsa.measurement.table import TABLE_COST
from cspsa.subspace.batches import combined, each_output

_STEP_CHOICES = 17  # between the outputs' own steps. The error is flat near its minimum


@dataclass(frozen=True, eq=False)
class Gauge:
    """One point, one step, and each output's errors at that step.

    Attributes
    ----------
    frame : Frame
        Its own ``value`` is not used.
    value, noise, bias : ndarray, shape (q,)
        The outputs at the point, and their errors as in `Meter`. Both errors are zero for an
        output that is constant there.
    """

    frame: Frame
    value: FloatArray
    step: float
    noise: FloatArray
    bias: FloatArray
    order: int = 1
    _leans: dict[float, FloatArray] = field(default_factory=dict, init=False)  # by depth

    @property
    def error(self) -> FloatArray:
        """The typical error of one slope of each output."""
        gain = stencil_for(self.order, self.frame.inward(self.step) is not None).gain
        return np.hypot(gain * self.noise / self.step, self.bias)

    def moved(self, x: FloatArray, value: FloatArray) -> "Gauge":
        """This step at another point, where larger values are rounded more coarsely."""
        with np.errstate(over="ignore"):
            single = (value.astype(np.float32) == value) & (value != self.value)
        # Whole numbers pass for single precision too, but then the calibrated noise is far lower.
        single &= (self.noise == 0) | (self.noise > SINGLE_EPS * np.abs(self.value) / 10)
        rounding = np.where(single, SINGLE_EPS, EPS) * np.abs(value) / 3
        rounding[(self.noise == 0) & (value == self.value)] = 0.0
        frame = Frame(self.frame.box, x, 0.0)
        return replace(self, frame=frame, value=value, noise=np.maximum(self.noise, rounding))

    def meter(self, weights: FloatArray) -> Meter:
        """The meter of a weighted sum of the outputs."""
        frame = Frame(self.frame.box, self.frame.x, float(self.value @ weights))
        noise, bias = norm(weights * self.noise), norm(weights * self.bias)
        return Meter(frame, self.step, noise, bias, self.order)

    def slopes(self, lines: Sequence[Line], depth: float = 1.0) -> Steps[FloatArray]:
        """Shape (k, q), along lines with entries of at most 1. They lean as in `Meter.slopes`."""
        inward = self.frame.inward(self.step)
        stencil = stencil_for(self.order, inward is not None)
        if inward is None:
            return (yield from self._differences(lines, [stencil] * len(lines)))
        shift = Direction(inward.index, depth * inward.values)
        # The slope of the lean itself is measured once, and serves later batches too.
        wanted = lines if depth in self._leans else [*lines, NOWHERE]
        slopes = yield from self._differences(wanted, [stencil] * len(wanted), shift)
        leaned: FloatArray = slopes[: len(lines)] - self._leans.setdefault(depth, slopes[-1])
        return leaned

    def partials(self, index: IndexArray) -> Steps[FloatArray]:
        """The scaled partial derivatives at ``index``, with shape (q, k)."""
        step = Meter(self.frame, self.step, 0.0, order=self.order).for_coordinates(index.size).step
        lines, signs, near = self.frame.axes(index, step)
        stencils = [stencil_for(self.order, at_bound) for at_bound in near.tolist()]
        slopes = yield from replace(self, step=step)._differences(lines, stencils)
        return signs * slopes.T

    def _differences(
        self, lines: Sequence[Line], stencils: Sequence[Stencil], shift: Direction | None = None
    ) -> Steps[FloatArray]:
        slopes = np.full((len(lines), self.value.size), np.nan)
        rows, step = list(range(len(lines))), self.step
        for attempt in range(1, ATTEMPTS + 1):
            values = yield [
                partial(self.frame.point, step * offset, lines[k], shift)
                for k in rows
                for offset in stencils[k].offsets
            ]
            rises = (values - self.value).reshape(len(rows), self.order, -1)
            weights = np.array([stencils[k].weights for k in rows])
            slopes[rows] = np.einsum("ko,koq->kq", weights, rises) / step
            rows = np.flatnonzero(np.isnan(slopes[:, 0])).tolist()
            if not rows:
                return slopes
            step *= self.frame.retry_factor(attempt)
        raise Stop(Status.FAILED, "A probe and all of its replacements failed (NaN or infinite).")


def find_gauge(box: BlackBox, x: FloatArray, value: FloatArray, precision: float) -> Steps[Gauge]:
    """Calibrate every output from shared probes, and take the step that suits them all best.

    The gauge is of second order if slopes of first order would miss the relative ``precision``.
    """
    require_budget(box, TABLE_COST)
    seed = int(box.rng.integers(2**63))
    found = yield from each_output(
        [calibrate(Frame(box, x, float(v)), np.random.default_rng(seed)) for v in value]
    )
    frame = Frame(box, x, 0.0)
    varies = np.array([not c.meter.flat for c in found])
    if not varies.any():
        return Gauge(frame, value, frame.max_step, np.zeros(value.size), np.zeros(value.size))
    noise = varies * np.array([c.meter.noise for c in found])
    curvature = varies * np.array([c.meter.bias / c.meter.step for c in found])
    sizes = np.array([max(c.slope, c.meter.error) or 1.0 for c in found])
    own_steps = np.array([c.meter.step for c in found])[varies]
    steps = np.geomspace(own_steps.min(), own_steps.max(), _STEP_CHOICES)[:, np.newaxis]
    relative = np.hypot(FORWARD.gain * noise / steps, curvature * steps) / sizes
    step = float(steps[np.argmin(np.linalg.norm(relative, axis=1)), 0])
    first = Gauge(frame, value, step, noise, curvature * step)
    if (first.error <= precision * sizes).all() or box.remaining < 3 * TABLE_COST:
        return first

    # Each output counts by its error, so that the sum's bias bounds every output's own.
    signs = box.rng.choice([-1.0, 1.0], value.size)
    weights = np.divide(signs, first.error, out=np.zeros(value.size), where=first.error > 0)
    whole = Calibration(first.meter(weights), norm(weights * sizes), found[0].lines)
    enough = precision * float(np.min((np.abs(weights) * sizes)[weights != 0])) / math.sqrt(x.size)
    finer = yield from combined(second_order(whole, enough, 0), weights)
    # Far from x the function has risen by its curvature, and its rounding with it.
    noise = np.maximum(noise, EPS * curvature * finer.step * (finer.step + frame.extent))
    second = Gauge(frame, value, finer.step, noise, finer.bias * first.error, order=2)
    return second if norm(weights * second.error) < norm(weights * first.error) else first
