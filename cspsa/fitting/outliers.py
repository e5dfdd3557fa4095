"""Values such as 1e10, which some simulators return in place of NaN."""

from typing import TypeVar

import numpy as np

from cspsa.blackbox import Steps
from cspsa.blackbox.compose import mapped
from cspsa.core.arrays import FloatArray
from cspsa.core.norms import column_rms, rms
from cspsa.fitting.objective import Objective

T = TypeVar("T")

_OUTLYING = 1e6  # one such value in a table would pass for noise that explains any residual


def without_outliers(job: Steps[T], objective: Objective) -> Steps[T]:
    """Run ``job``, with a value far above the start's and most others' counted as a failure."""
    usual = rms(objective.start.residuals)

    def screen(values: FloatArray) -> FloatArray:
        nonlocal usual
        with np.errstate(over="ignore"):
            sizes = column_rms((objective.weights * values).T)
        if (finite := sizes[np.isfinite(sizes)]).size > 2:
            usual = max(usual, float(np.quantile(finite, 0.5, method="lower")))
        outlying = sizes / _OUTLYING > (usual or np.inf)
        objective.box.nfail += int(outlying.sum())
        return np.where(outlying[:, np.newaxis], np.nan, values)

    return mapped(job, screen)
