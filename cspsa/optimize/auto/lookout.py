"""A running search for variables whose derivatives are below the noise of any one probe.

Variables outside the support do not move, so their derivatives change little, and probes of them
can be pooled over many iterations.
"""

from functools import partial

import numpy as np

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.gradient.auto.decode import NOTHING, decode
from cspsa.gradient.auto.signs import SLAB, PackedRows, Slab, probe_signs
from cspsa.measurement.lines import RANDOM_RMS, Direction
from cspsa.measurement.meter import Meter

_MOST_PROBES = 4096  # decoding slows as they grow, and the oldest come from far away
_GROWTH = 1.15  # between decodings


class Lookout:
    def __init__(self, meter: Meter, rng: np.random.Generator) -> None:
        self._n = meter.frame.x.size
        # To find a variable, a little bias does no harm. So if none was seen, go all the way.
        longest = meter.frame.max_step
        self._step = longest if not meter.bias and 3 * meter.step >= longest else meter.step
        self._rng = rng
        self._reset()

    def _reset(self) -> None:
        self._rows = PackedRows(self._n)
        self._slopes = np.empty(0)
        self._next_decoding = 3.0 * SLAB

    def look(self, meter: Meter, support: IndexArray) -> Steps[IndexArray]:
        """Probe the variables outside ``support`` `SLAB` times. Return any that stand out."""
        meter = meter.with_step(self._step)
        if self._slopes.size >= _MOST_PROBES:
            self._reset()
        slab = np.frombuffer(self._rng.bytes(self._n), np.uint8)
        slopes = yield from meter.slopes([partial(_line, slab, k, support) for k in range(SLAB)])
        self._rows.append(slab)
        self._slopes = np.append(self._slopes, slopes)
        if self._slopes.size < self._next_decoding:
            return NOTHING.support
        self._next_decoding = _GROWTH * self._slopes.size
        fit = decode(self._rows, self._slopes, NOTHING.support, self._n, "omp")
        # Later probes leave these variables out, so take them out of the earlier ones too.
        self._slopes -= self._rows.columns(fit.support) @ fit.values
        return np.setdiff1d(fit.support[meter.frame.scale[fit.support] > 0], support)


def _line(slab: Slab, k: int, support: IndexArray) -> Direction:
    values: FloatArray = RANDOM_RMS * probe_signs(slab, k)
    values[support] = 0
    return Direction(slice(None), values)
