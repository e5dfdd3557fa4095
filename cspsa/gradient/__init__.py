"""Gradient estimators."""

from cspsa.gradient.contract import Estimate, Estimator, Request, estimators

__all__ = ["Estimate", "Estimator", "Request", "estimators"]
