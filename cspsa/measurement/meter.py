"""Directional derivatives by finite differences, with a model of their error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cspsa.blackbox import Steps, Stop
from cspsa.blackbox.protocol import ATTEMPTS
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.core.norms import norm
from cspsa.core.result import Status
from cspsa.measurement.frame import Frame
from cspsa.measurement.lines import NOWHERE, Direction, Line


@dataclass(frozen=True)
class Stencil:
    """slope = Σ weightsₖ·(f(x + offsetsₖ·step·direction) − f(x)) / step."""

    offsets: tuple[float, ...]
    weights: tuple[float, ...]

    @property
    def gain(self) -> float:
        """The standard deviation of slope·step for unit noise in the values."""
        return norm(np.array([*self.weights, sum(self.weights)]))


FORWARD = Stencil((1.0,), (1.0,))
CENTRAL = Stencil((1.0, -1.0), (0.5, -0.5))
ONE_SIDED = Stencil((0.5, 1.0), (4.0, -1.0))
"""Of second order like `CENTRAL`, for use at a bound."""


def stencil_for(order: int, at_bound: bool) -> Stencil:
    return FORWARD if order == 1 else ONE_SIDED if at_bound else CENTRAL


@dataclass(frozen=True, eq=False)
class Meter:
    """Measures slopes at one point with one step.

    Attributes
    ----------
    noise : float
        The standard deviation of one value, rounding included.
    bias : float
        The truncation error of a slope along a direction of `random_values`.
    order : {1, 2}
        The order of the differences, which is also the evaluations that one slope costs.
    flat : bool
        Whether the function kept exactly its value, up to the longest step.
    """

    frame: Frame
    step: float
    noise: float
    bias: float = 0.0
    order: int = 1
    flat: bool = False
    _shift_slopes: dict[float, float] = field(default_factory=dict, init=False)

    @property
    def error(self) -> float:
        """The typical error of one slope."""
        at_bound = self.order == 2 and self.frame.inward(self.step) is not None
        return math.hypot(
            stencil_for(self.order, at_bound).gain * self.noise / self.step, self.bias
        )

    @property
    def overhead(self) -> int:
        """How many slopes beyond those asked for a call of `slopes` may take."""
        return int(self.frame.box.bounds is not None)

    def with_step(self, step: float) -> "Meter":
        return replace(self, step=step, bias=self.bias * (step / self.step) ** self.order)

    def for_coordinates(self, count: int) -> "Meter":
        """The meter for ``count`` partial derivatives, taken one at a time.

        Their noise adds up, while the curvature along all of them together is already in ``bias``.
        So a longer step gives a smaller total error, however that curvature is spread.
        """
        longer = self.step * count ** (0.5 / (self.order + 1))
        return self.with_step(max(self.step, min(longer, self.frame.max_step)))

    def slopes(
        self,
        lines: Sequence[Line],
        *,
        peak: float = 1.0,
        depth: float = 1.0,
        within: IndexArray | None = None,
    ) -> Steps[FloatArray]:
        """The slope along each line, none of whose entries exceeds ``peak``.

        Near a bound, every direction is tilted inward by ``depth·peak``, and the slope of the tilt
        alone is measured once and subtracted. Directions of either sign then stay inside. If the
        lines move only the variables ``within``, the bounds of the others do not count.
        """
        inward = self.frame.inward(self.step * peak, within)
        if inward is None:
            return (yield from self._differences(lines, stencil_for(self.order, at_bound=False)))
        size = depth * peak
        shift = Direction(inward.index, size * inward.values)
        known = self._shift_slopes if within is None else {}
        extra = [] if size in known else [NOWHERE]
        slopes = yield from self._differences(
            [*lines, *extra], stencil_for(self.order, at_bound=True), shift
        )
        return slopes[: len(lines)] - known.setdefault(size, slopes[-1])

    def partials(self, index: IndexArray) -> Steps[FloatArray]:
        """The scaled partial derivatives at ``index``. Near a bound the probe goes inward."""
        if self.order == 2:
            return (yield from self.parabolas(index))[0]
        lines, signs, _ = self.frame.axes(index, self.step)
        return signs * (yield from self._differences(lines, FORWARD))

    def parabolas(self, index: IndexArray) -> Steps[tuple[FloatArray, FloatArray]]:
        """First and second scaled partial derivatives, from two probes of each variable."""
        lines, signs, near = self.frame.axes(index, self.step)
        offsets = np.where(near[:, np.newaxis], ONE_SIDED.offsets, CENTRAL.offsets)
        steps, rises = yield from self._rises(lines, self.step * offsets)
        secants = rises / steps
        half_bends = (secants[:, 1] - secants[:, 0]) / (steps[:, 1] - steps[:, 0])
        return signs * (secants[:, 0] - half_bends * steps[:, 0]), 2 * half_bends

    def _differences(
        self, lines: Sequence[Line], stencil: Stencil, shift: Direction | None = None
    ) -> Steps[FloatArray]:
        planned = np.tile(self.step * np.array(stencil.offsets), (len(lines), 1))
        steps, rises = yield from self._rises(lines, planned, shift)
        slopes: FloatArray = rises @ stencil.weights * (stencil.offsets[0] / steps[:, 0])
        return slopes

    def _rises(
        self, lines: Sequence[Line], planned: FloatArray, shift: Direction | None = None
    ) -> Steps[tuple[FloatArray, FloatArray]]:
        steps, rises = yield from self.frame.rises(lines, planned, shift)
        if np.isnan(rises).any():
            raise Stop(
                Status.FAILED,
                f"A probe and its {ATTEMPTS - 1} replacements all failed (NaN, inf or caught). "
                "If x is at the edge of the function's domain, pass bounds.",
            )
        return steps, rises
