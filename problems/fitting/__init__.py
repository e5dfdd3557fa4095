"""Nonlinear least-squares problems: simulators to calibrate, and two public sets."""

from cspsa.problems.fitting.calibrations import calibration
from cspsa.problems.fitting.polish import is_settled
from cspsa.problems.fitting.problem import FitProblem
from cspsa.problems.fitting.public import (
    CARTIS_ROBERTS,
    DATA_MODELS,
    MORE_WILD,
    cartis_roberts,
    data_fit,
    more_wild,
)
from cspsa.problems.fitting.synthetic import bratu, peaks

__all__ = [
    "CARTIS_ROBERTS",
    "DATA_MODELS",
    "MORE_WILD",
    "FitProblem",
    "bratu",
    "calibration",
    "cartis_roberts",
    "data_fit",
    "is_settled",
    "more_wild",
    "peaks",
]
