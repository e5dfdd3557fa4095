"""Gradient estimators."""

from cspsa.gradient.api import estimate_gradient
from cspsa.gradient.contract import Estimate, Estimator, Request, estimators
from cspsa.gradient.result import GradientResult

__all__ = ["Estimate", "Estimator", "GradientResult", "Request", "estimate_gradient", "estimators"]
