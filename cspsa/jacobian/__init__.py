"""Jacobians from few evaluations, each of which serves every output."""

from cspsa.jacobian.api import estimate_jacobian
from cspsa.jacobian.result import JacobianResult

__all__ = ["JacobianResult", "estimate_jacobian"]
