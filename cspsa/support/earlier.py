"""Probes that another run has left in the journal, as rows of this run's system."""

from functools import partial

import numpy as np

from cspsa.blackbox.protocol import Earlier
from cspsa.core.arrays import FloatArray
from cspsa.differences.calibration import Calibration
from cspsa.differences.directions import RANDOM_RMS, Direction
from cspsa.differences.stencils import FiniteDifferences
from cspsa.support.system import LinearSystem

_MOST_ENTRIES = 20_000_000  # 240 MB in the system's matrix
_COARSEST = 0.3  # of the error that the goal allows a slope
_DIGITS = 6  # to which a probe and its mirror image agree


def adopt(system: LinearSystem, found: Calibration, earlier: Earlier, precision: float) -> int:
    """Add those whose steps suit the function as this run has found it. Returns how many."""
    forward, base = found.forward, found.forward.base
    central = found.central or FiniteDifferences(base, forward.step, forward.noise, order=2)
    weights = np.cos(np.arange(base.x.size))  # any that tell directions apart

    def move(k: int) -> FloatArray:
        return base.unscaled(earlier.points[k] - base.x)

    # A probe with a mirror image makes a central difference.
    groups: dict[str, list[int]] = {}
    for k, value in enumerate(earlier.values):
        if not np.isnan(value) and (along := float(weights @ move(k))):
            groups.setdefault(f"{abs(along):.{_DIGITS}e}", []).append(k)

    adopted = entries = 0
    for first, *others in groups.values():
        values = move(first)
        index, step = np.flatnonzero(values), float(np.abs(values).max())
        back = next((k for k in others if np.abs(move(k) + values).max() < 1e-4 * step), None)
        if back is None:
            by, slope = forward.with_step(step), (earlier.values[first] - base.value) / step
        else:
            by = central.with_step(step)
            slope = (earlier.values[first] - earlier.values[back]) / (2 * step)
        alone = index.size == 1 and system.space.addressable
        error = float(
            np.hypot(by.scatter, by.bias / RANDOM_RMS / base.x.size**0.5) if alone else by.error
        )
        if error > max(2 * forward.error, _COARSEST * precision * found.slope):
            continue
        if alone:
            system.direct[index], system.direct_error[index] = slope * np.sign(values[index]), error
        elif system.room > 0 and entries + index.size <= _MOST_ENTRIES:
            entries += index.size
            line = partial(Direction, index, values[index] / step)
            system.record([line], np.array([slope]), by)
        else:
            continue
        adopted += by.order
    system.most_entries += entries
    return adopted
