"""Functions to minimise, each with its least value."""

from cspsa.problems.fitting import CARTIS_ROBERTS, MORE_WILD
from cspsa.problems.optimization.nonsmooth import HAARALA, haarala
from cspsa.problems.optimization.polish import is_settled
from cspsa.problems.optimization.problem import OptimizationProblem
from cspsa.problems.optimization.qaoa import shot_noise
from cspsa.problems.optimization.squares import cartis_roberts, more_wild, rotated
from cspsa.problems.optimization.synthetic import (
    absolute_sum,
    distance,
    equation_15,
    moving_support,
    noisy_curved,
    noisy_distance,
    noisy_inert,
    noisy_sparse,
    rosenbrock,
)
from cspsa.problems.optimization.units import in_units

__all__ = [
    "CARTIS_ROBERTS",
    "HAARALA",
    "MORE_WILD",
    "OptimizationProblem",
    "absolute_sum",
    "cartis_roberts",
    "distance",
    "equation_15",
    "haarala",
    "in_units",
    "is_settled",
    "more_wild",
    "moving_support",
    "noisy_curved",
    "noisy_distance",
    "noisy_inert",
    "noisy_sparse",
    "rosenbrock",
    "rotated",
    "shot_noise",
]
