"""Two cheap looks at a Jacobian, which tell when sensing is not the best way."""

import math
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from cspsa.blackbox import Steps
from cspsa.core.arrays import FloatArray, IndexArray
from cspsa.differences.directions import RANDOM_RMS, Direction, random_weights
from cspsa.differences.stencils import FiniteDifferences
from cspsa.jacobian.colouring import each_column
from cspsa.support import EXACT, MOST_ROWS, SIGNIFICANT, WIDE_SET

# Naming costs four probes for each input that matters to any output. Sensing costs about twenty
# for each that matters to one. So with more outputs than this, the inputs must be few in all:
_FEW_OUTPUTS = 5
_FEW_IN_ALL = 64
_SAMPLES, _PER_SAMPLE = 3, 2  # columns
_TIGHT = 0.01  # at a looser rtol, the rows of a simulator's Jacobian are seldom dense


def few_columns(
    differences: FiniteDifferences, slopes: FloatArray, rng: np.random.Generator
) -> Steps[bool]:
    """Whether a wide set of inputs has no effect at all. ``slopes`` are the outputs' typical ones."""
    free = np.flatnonzero(differences.base.scale)
    if (EXACT * differences.error > slopes).any():  # a zero could not be told from a tail
        return False
    many = np.count_nonzero(slopes) > _FEW_OUTPUTS
    size = min(max(WIDE_SET, many * free.size // _FEW_IN_ALL), max(free.size // 4, 1))
    line = partial(Direction, rng.choice(free, size, replace=False), random_weights(size, rng))
    return bool((np.abs((yield from differences.slopes([line]))) <= SIGNIFICANT * differences.error).all())


def sample_dense_rows(
    differences: FiniteDifferences, slopes: FloatArray, rtol: float
) -> Steps[tuple[IndexArray, csr_array] | None]:
    """Some columns, if there is an output to which each of them matters. Otherwise None."""
    base = differences.base
    free = np.flatnonzero(base.scale)
    if rtol > _TIGHT and free.size <= MOST_ROWS:  # then sensing can be completed, and wastes none
        return None
    longer = differences.for_coordinates(free.size)
    # A row whose entries were all this small could lose half of them, and still meet rtol.
    matters = np.maximum(rtol * slopes / RANDOM_RMS / math.sqrt(free.size), SIGNIFICANT * longer.scatter)
    sample = base.box.rng.choice(free, min(_SAMPLES * _PER_SAMPLE, free.size), replace=False)
    matrix, dense = csr_array((slopes.size, base.x.size)), np.ones(slopes.size, bool)
    for part in np.array_split(sample, _SAMPLES):
        columns = yield from each_column(longer, part)
        dense &= (np.abs(columns[:, part].toarray()).T > matters).all(axis=0)
        if not dense.any():
            return None
        matrix += columns
    return sample, matrix
