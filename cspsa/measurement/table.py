"""A few values along two lines at one step, and the quadratic that fits them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from cspsa.blackbox import Steps
from cspsa.core.arrays import EPS, SINGLE_EPS, FloatArray
from cspsa.core.norms import norm, rms
from cspsa.measurement.frame import Frame
from cspsa.measurement.lines import Line

# Uneven, so that rounding errors do not line up with the polynomial. One row for each direction:
# along a single random direction the curvature is too often near zero.
_OFFSETS = np.array([[0.271, 0.643, 1.0], [0.367, 0.719, 0.953]])
TABLE_COST = _OFFSETS.size

RESOLVED = 20.0  # a term stands out at this many σ: its standard error in the fit is about 4σ
AMPLE = 1e-8  # a relative precision that no longer step needs to improve on
ABOVE_ROUNDING = 30.0  # times the least rounding: more scatter needs another explanation
_ATTEMPTS = 4  # the last is on the other side of x


@dataclass(frozen=True)
class Table:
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
        return rms(self.linear) > RESOLVED * noise

    @property
    def clean(self) -> bool:
        """Whether the scatter is too small to need explaining."""
        return self.noise <= max(ABOVE_ROUNDING * self.rounding, AMPLE * 0.1 * rms(self.linear))


def take_table(
    frame: Frame, lines: Sequence[Line], step: float, typical_x: float
) -> Steps[Table | None]:
    """None if the function fails at this distance. ``typical_x`` is in units of the scale."""
    repeated = [line for line in lines for _ in range(_OFFSETS.shape[1])]
    planned = step * _OFFSETS.reshape(-1, 1)
    steps, rises = yield from frame.rises(repeated, planned, frame.inward(step), attempts=_ATTEMPTS)
    if np.isnan(rises).any():
        return None
    rises = np.append(rises, 0.0)  # the last row is x itself
    offsets = steps.reshape(_OFFSETS.shape) / step
    powers = scipy.linalg.block_diag(*(np.column_stack([t, t * t]) for t in offsets))
    model = np.column_stack([np.vstack([powers, np.zeros(4)]), np.ones(rises.size)])
    fit, scatter = _fit(model, rises)
    _, off_line = _fit(model[:, ::2], rises)
    linear, quadratic = fit[0:4:2], float(np.abs(fit[1:4:2]).max())
    rounding = _rounding(rises + frame.value, rms(linear) / step, typical_x)
    return Table(
        step,
        linear,
        linear + fit[1:4:2],
        quadratic,
        max(scatter, rounding),
        max(off_line, rounding),
        rounding,
        not rises.any(),
    )


def _rounding(values: FloatArray, slope: float, typical_x: float) -> float:
    """The least noise there can be. A table of seven values often shows less by chance."""
    gaps = np.diff(np.unique(values))
    with np.errstate(over="ignore"):
        single = gaps.size > 0 and bool(np.all(values.astype(np.float32) == values))
    size = math.hypot(float(np.abs(values).max()), slope * typical_x)
    quantum = float(gaps.min()) if 0 < gaps.size < values.size - 3 else 0.0
    return max((SINGLE_EPS if single else EPS) * size, quantum) / 3


def _fit(model: FloatArray, values: FloatArray) -> tuple[FloatArray, float]:
    fit = np.linalg.lstsq(model, values)[0].astype(np.float64)
    return fit, norm(values - model @ fit) / math.sqrt(values.size - fit.size)
