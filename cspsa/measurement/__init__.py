"""Designs that turn evaluations into (A, y, eta). They know no solver."""

from cspsa.measurement.contract import Design, Plan, System, designs
from cspsa.measurement.run import Measurement, measure

__all__ = ["Design", "Measurement", "Plan", "System", "designs", "measure"]
