"""Gradient estimators."""

from cspsa.gradient.contract import Estimate, Estimator, Request, estimators
from cspsa.gradient.estimate import GradientResult, estimate_gradient

__all__ = ["Estimate", "Estimator", "GradientResult", "Request", "estimate_gradient", "estimators"]
