"""Every registered optimiser on one budget, with the accuracy of each answer beside its time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pytest

import cspsa
from cspsa.optimize import MinimizeResult
from cspsa.problems import optimization

BUDGET = 2_000
PROBLEMS: dict[str, Callable[[], optimization.OptimizationProblem]] = {
    "distance": partial(optimization.distance, 2_000),
    "equation 15": partial(optimization.equation_15, 2_000),
    "moving support": optimization.moving_support,
    "rosenbrock": optimization.rosenbrock,
    "noisy inert": optimization.noisy_inert,
    "absolute sum": optimization.absolute_sum,
}


@pytest.mark.parametrize("method", list(cspsa.optimizers))
@pytest.mark.parametrize("name", PROBLEMS)
def test_minimize(benchmark: Any, name: str, method: str) -> None:
    def run() -> MinimizeResult:
        fresh = PROBLEMS[name]()  # so that each round meets the same noise
        return cspsa.minimize(fresh.fun, fresh.x0, method=method, max_evals=BUDGET, rng=0)

    benchmark.group = f"minimize: {name}"
    result = benchmark.pedantic(run, rounds=3, warmup_rounds=1)
    share = PROBLEMS[name]().share_left(result.x)
    benchmark.extra_info.update(share_left=share, nfev=result.nfev, status=result.status.value)
    assert share < 1
