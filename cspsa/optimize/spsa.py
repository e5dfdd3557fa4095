"""Spall's simultaneous perturbation stochastic approximation.

    x ← x − aₖ · (f(x + cₖΔ) − f(x − cₖΔ)) / (2cₖ) · Δ,    aₖ = a/(k + A)^α,    cₖ = c/k^γ

Each entry of Δ is ±1, so a step costs two evaluations in any dimension.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from cspsa.blackbox import Steps, evaluate
from cspsa.core import checks
from cspsa.core.arrays import EPS, FloatArray
from cspsa.core.result import Status
from cspsa.optimize.calibration import FLAT, Landscape, calibrate, units
from cspsa.optimize.contract import Iterate, Outcome, Search, Stopping, Task, optimizers
from cspsa.optimize.directions import signs
from cspsa.optimize.walk import Walk

_CALIBRATION_PAIRS = 4
_CAUTION = 0.7  # of the best step: twice the best is unstable, and the calibration is rough
_LONGEST_STEP = 3.0  # strides, under a calibrated gain
_MARGIN = 10.0  # times the spread that cross-talk gives a variable pressed against its bound
_REVIEW_PERIOD = 20  # iterations: enough slopes to know the gradient's norm to a sixth
_SINGLE_PRECISION = 1e-7  # the least relative error assumed of a difference
_SETBACK = 0.5  # share of the descent so far whose loss shows that the gain is unstable
_CLEAR_OF_NOISE = 5.0  # deviations


@optimizers.register("spsa")
@dataclass(frozen=True, kw_only=True)
class SPSA(Stopping):
    """Spall's method, for smooth functions with dense gradients or noisy values.

    Parameters
    ----------
    a, c : float, optional
        The gains of the step and of the perturbation. By default they are calibrated from the
        function, and ``a`` is halved if it proves unstable. A given gain is used as it is.
    A : float, optional
        The stability constant. The default is 10n, and at most 1,000.
    alpha, gamma : float
        The exponents of the two sequences.
    differences : {"two-sided", "one-sided"}
    repeats : int
        Perturbations averaged in each step. They cost 2·repeats, or repeats + 1 if one-sided.
    average : bool, optional
        Whether the answer is a running average of the iterates. By default it is under noise.
    tol : float
        The run has converged when the gradient's norm is this share of that at the start.
    max_iterations : int, optional
    """

    a: float | None = None
    c: float | None = None
    A: float | None = None
    alpha: float = 0.602
    gamma: float = 0.101
    differences: str = "two-sided"
    repeats: int = 1
    average: bool | None = None

    default_max_evals: ClassVar[int] = 20_000

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("a", "c"):
            if getattr(self, name) is not None:
                checks.positive(name, getattr(self, name))
        checks.nonnegative("A", self.A or 0)
        checks.nonnegative("alpha", self.alpha)
        checks.nonnegative("gamma", self.gamma)
        checks.choice("differences", self.differences, ("two-sided", "one-sided"))
        object.__setattr__(self, "repeats", checks.integer("repeats", self.repeats))

    def optimize(self, task: Task) -> Search:
        n, unit = task.box.n, units(task)
        land = yield from calibrate(task, _CALIBRATION_PAIRS)
        if land.slope == 0:
            return FLAT
        stability = min(10 * n, 1000) if self.A is None else self.A
        a = self.a or self._first_gain(land, n) * (1 + stability) ** self.alpha
        c = self.c or self._first_width(land, task.value)
        averaged = land.noise > 0 and not task.penalised if self.average is None else self.average
        walk = Walk(task, averaged)
        best, lowest, norms, k = task.x, task.value, [], 0
        while True:
            k += 1
            gradient = yield from self._gradient(task, walk.x, c / k**self.gamma, unit)
            norms.append(float(np.linalg.norm(gradient)) / math.sqrt(n))
            gain = a / (k + stability) ** self.alpha
            if self.a is None and norms[-1] > 0:
                gain = min(gain, _LONGEST_STEP * land.stride / norms[-1])
            margin = _MARGIN * math.sqrt(n) * gain * land.slope * unit
            walk.move(-gain * unit * gradient, gain, margin)
            if k % _REVIEW_PERIOD:
                yield Iterate(walk.answer, noise=land.noise)
                continue
            answer = walk.answer
            value = float((yield from evaluate(answer))[0])
            yield Iterate(answer, value, land.noise)
            setback = _SETBACK * (task.value - lowest) + _CLEAR_OF_NOISE * land.noise
            if self.a is None and not task.penalised and value > lowest + setback:
                a /= 2
                walk.reset(best)
            elif value < lowest:
                best, lowest = answer, value
            if not any(norms):
                return FLAT
            if math.hypot(*norms) <= self.tol * land.slope * math.sqrt(len(norms)):
                return Outcome(Status.CONVERGED, "The gradient has shrunk by the factor tol.")
            norms.clear()

    def _first_gain(self, land: Landscape, n: int) -> float:
        # Averaging k perturbations cuts the cross-talk, and so allows a step up to k times as
        # long. The root is a hedge, because it does not if few directions have curvature.
        return _CAUTION * land.stride / land.slope * math.sqrt(min(self.repeats, n))

    def _first_width(self, land: Landscape, value: float) -> float:
        """Balances the error of the values against the bias of the difference formula."""
        error = max(land.noise, EPS * abs(value)) / (land.slope * land.stride)
        error = min(max(error, _SINGLE_PRECISION), 1.0)
        share = 3 * math.cbrt(error) if self.differences == "two-sided" else math.sqrt(error)
        return share * land.stride

    def _gradient(
        self, task: Task, x: FloatArray, width: float, unit: FloatArray | float
    ) -> Steps[FloatArray]:
        """The mean of slope times direction, over the perturbations that did not fail."""
        while True:
            directions = [signs(task.rng, x.size).astype(np.int8) for _ in range(self.repeats)]
            ahead = [partial(_moved, x, width, unit, direction) for direction in directions]
            if self.differences == "two-sided":
                behind = [partial(_moved, x, -width, unit, direction) for direction in directions]
                values = yield [*ahead, *behind]
                slopes = (values[: self.repeats] - values[self.repeats :]) / (2 * width)
            else:
                values = yield [*ahead, x.copy]
                slopes = (values[:-1] - values[-1]) / width
            if (valid := np.flatnonzero(~np.isnan(slopes))).size:
                terms = (slopes[i] / valid.size * directions[i] for i in valid)
                return sum(terms, np.zeros_like(x))
            width /= 2


def _moved(
    x: FloatArray, width: float, unit: FloatArray | float, direction: NDArray[np.int8]
) -> FloatArray:
    return x + width * unit * direction
