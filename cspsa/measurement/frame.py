"""Probes around one point, in scaled variables, inside the bounds, with failures replaced.

Directions and steps are in units of ``scale``, so a slope is ⟨scale∘∇f, direction⟩.
"""

import copy
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from cspsa.blackbox import BlackBox, Steps
from cspsa.blackbox.protocol import ATTEMPTS
from cspsa.core.arrays import BoolArray, FloatArray, IndexArray
from cspsa.core.norms import norm
from cspsa.measurement.lines import Direction, Line

LOCAL = 0.125
"""The longest step that still counts as near x."""

_STEPS_IN_A_RANGE = 6.0  # a probe that leans from a bound takes three, and may have half the range

# A variable this many times larger than the rest gets a longer step. Up to here, the shortest
# step that calibration starts from still moves it in single precision.
_OUTSIZED = 32.0
_LARGE_SHARE = 0.2
_SAMPLE = 1000  # entries of x that give its typical size
# A replacement differs enough to escape a fault at one point, and keeps nearly the same error.
_RETRY_SHRINK = 0.98


class Frame:
    """A point ``x``, its value, and the scale of each variable.

    Attributes
    ----------
    room : float
        The longest step for which the bounds leave space.
    max_step : float
        The longest step to choose: ``reach``, or ``room`` if that is less.
    """

    def __init__(self, box: BlackBox, x: FloatArray, value: float, reach: float = LOCAL) -> None:
        self.box = box
        self.x = x
        self.value = value
        scale = _default_scale(x) if box.scale is None else box.scale
        self.room = np.inf
        if box.bounds is not None:
            width = box.bounds.upper - box.bounds.lower
            scale = np.minimum(scale, width)
            free = scale > 0
            self.room = np.min(width[free] / scale[free], initial=np.inf) / _STEPS_IN_A_RANGE
        self.max_step = float(min(reach, self.room))
        self._unit = bool(np.all(scale == 1))
        self.scale: FloatArray = np.broadcast_to(scale, x.shape)
        self._least_scale = float(np.min(scale, where=scale > 0, initial=np.inf))

    def without(self, index: IndexArray) -> "Frame":
        """This frame with the variables at ``index`` held still."""
        frame = copy.copy(self)
        frame.scale, frame._unit = self.scale.copy(), False
        frame.scale[index] = 0
        return frame

    @cached_property
    def extent(self) -> float:
        """The largest variable, in units of its scale."""
        relative = self.unscaled(self.x)
        return float(max(relative.max(), -relative.min()))

    def unscaled(self, scaled: FloatArray) -> FloatArray:
        """The gradient in the user's variables. It is zero where the bounds fix a variable."""
        if self._unit:
            return scaled
        gradient: FloatArray = np.divide(
            scaled, self.scale, out=np.zeros(self.x.size), where=self.scale > 0
        )
        return gradient

    def size(self, scaled: FloatArray) -> float:
        """The norm by which to divide an error in ``scaled`` to get the relative error.

        With the user's ``scale``, errors are those of the scaled gradient. Without it they are
        those of the plain gradient, and the unknown error may sit on the least-scaled variable.
        """
        if self.box.scale is not None or self._unit or not scaled.any():
            return norm(scaled)
        return norm(self.unscaled(scaled)) * self._least_scale

    def inward(self, reach: float, among: IndexArray | None = None) -> Direction | None:
        """Unit moves away from the bounds that are within ``reach``, or None if none is."""
        if (bounds := self.box.bounds) is None:
            return None
        below, above = self.x - bounds.lower, bounds.upper - self.x
        near = np.flatnonzero(np.minimum(below, above) < reach * self.scale)
        if among is not None:
            near = np.intersect1d(near, among)
        return (
            Direction(near, np.where(above[near] >= below[near], 1.0, -1.0)) if near.size else None
        )

    def axes(self, index: IndexArray, reach: float) -> tuple[list[Line], FloatArray, BoolArray]:
        """A line along each variable, the way that it points, and whether a bound forced that."""
        sides = np.zeros(self.x.size)
        if (inward := self.inward(reach)) is not None:
            sides[inward.index] = inward.values
        near = sides[index] != 0
        signs = np.where(near, sides[index], 1.0)
        lines: list[Line] = [
            partial(Direction, index[k : k + 1], signs[k : k + 1]) for k in range(index.size)
        ]
        return lines, signs, near

    def point(self, step: float, line: Line, shift: Direction | None = None) -> FloatArray:
        """x + step·scale∘(direction + shift), as a new array."""
        index, values = line()
        move = step * values
        if not self._unit:
            move *= self.scale[index]
        if isinstance(index, slice):
            point = np.add(move, self.x, out=move)
        elif index.size > _LARGE_SHARE * self.x.size:  # scattered writes beat scattered reads
            point = np.zeros(self.x.size)
            point[index] = move
            point += self.x
        else:
            point = self.x.copy()
            np.add.at(point, index, move)  # one visit to each entry, where += makes two
        if shift is not None:
            point[shift.index] += step * self.scale[shift.index] * shift.values
        return point

    def rises(
        self,
        lines: Sequence[Line],
        steps: FloatArray,
        shift: Direction | None = None,
        *,
        attempts: int = ATTEMPTS,
    ) -> Steps[tuple[FloatArray, FloatArray]]:
        """f(x + step·direction) − f(x) for each row of ``steps``, which belongs to one line.

        A row with a failure is replaced by a slightly shorter one. Returns the steps as taken and
        the rises, which are NaN where every attempt failed.
        """
        steps = steps.copy()
        rises = np.full(steps.shape, np.nan)
        for attempt in range(attempts):
            rows = np.flatnonzero(np.isnan(rises).any(axis=1))
            if rows.size == 0:
                break
            if attempt:
                steps[rows] *= self.retry_factor(attempt)
            values = yield [
                partial(self.point, t, lines[k], shift) for k in rows.tolist() for t in steps[k]
            ]
            rises[rows] = values.reshape(rows.size, -1) - self.value
        return steps, rises

    def retry_factor(self, failures: int) -> float:
        """What to multiply a step by, once its probe has failed so many times."""
        # Repeated failures suggest the edge of the function's domain: try the other side.
        turn = failures >= ATTEMPTS // 2 and self.box.bounds is None
        return -_RETRY_SHRINK if turn else _RETRY_SHRINK


def _default_scale(x: FloatArray) -> FloatArray:
    typical = max(1.0, float(np.median(np.abs(x[:: 1 + x.size // _SAMPLE]))))
    if max(x.max(), -x.min()) <= _OUTSIZED * typical:
        return np.array(typical)
    return np.maximum(typical, np.abs(x) / _OUTSIZED)
