"""Nonlinear least squares from the residuals' values alone."""

from cspsa.fitting.api import fit
from cspsa.fitting.result import FitResult

__all__ = ["FitResult", "fit"]
