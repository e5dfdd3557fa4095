"""The same problem, with its variables measured in other units."""

from dataclasses import replace

import numpy as np

from cspsa.core.arrays import FloatArray
from cspsa.problems.optimization.polish import is_settled
from cspsa.problems.optimization.problem import OptimizationProblem

_DECADES = 12


def in_units(problem: OptimizationProblem, *, seed: int = 0) -> OptimizationProblem:
    """f(u·x) from x₀/u, where each unit uᵢ is a random power of ten from 1e-12 to 1e12.

    A claimed minimum is polished in the original units, where the polish is known to work.
    """
    rng = np.random.default_rng([seed, 3])  # apart from the streams of a problem with this seed
    units = 10.0 ** rng.integers(-_DECADES, _DECADES, problem.x0.size, endpoint=True)
    gradient = problem.gradient

    def original(x: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return units * x

    return replace(
        problem,
        fun=lambda x: problem.fun(original(x)),
        x0=problem.x0 / units,
        true_value=lambda x: problem.true_value(original(x)),
        gradient=None if gradient is None else lambda x: units * gradient(original(x)),
        settled=lambda x: is_settled(problem, original(x)),
    )
