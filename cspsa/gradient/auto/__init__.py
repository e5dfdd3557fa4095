"""The default estimator, which needs neither the sparsity, nor the noise, nor a step."""

from cspsa.gradient.auto.estimator import Auto

__all__ = ["Auto"]
