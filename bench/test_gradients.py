"""Every measurement design and gradient estimator, with each one's accuracy beside its time."""

from typing import Any

import pytest

from cspsa.gradient import GradientResult, estimate_gradient, estimators
from cspsa.measurement import designs
from cspsa.problems import gradients

_RTOL = 1e-4
_PROBLEMS = {
    "sparse quadratic": gradients.sparse_quadratic,
    "noisy": lambda: gradients.noisy(2_000),
}


def _measure(benchmark: Any, name: str, **keywords: Any) -> None:
    def fresh() -> tuple[tuple[gradients.GradientProblem], dict[str, Any]]:
        return (_PROBLEMS[name](),), {}  # so that each round meets the same noise

    def run(problem: gradients.GradientProblem) -> GradientResult:
        return estimate_gradient(problem.fun, problem.x, rtol=_RTOL, rng=1, **keywords)

    result = benchmark.pedantic(run, setup=fresh, rounds=3, warmup_rounds=1)
    error = _PROBLEMS[name]().error(result.gradient)
    benchmark.extra_info.update(error=error, nfev=result.nfev, status=result.status.value)
    assert error <= 10 * _RTOL or not result.success


@pytest.mark.parametrize("design", list(designs))
@pytest.mark.parametrize("name", _PROBLEMS)
def test_design(benchmark: Any, name: str, design: str) -> None:
    benchmark.group = f"gradient, designs: {name}"
    _measure(benchmark, name, method="compressive", options={"design": design, "m": 100})


@pytest.mark.parametrize("method", list(estimators))
@pytest.mark.parametrize("name", _PROBLEMS)
def test_estimator(benchmark: Any, name: str, method: str) -> None:
    benchmark.group = f"gradient, estimators: {name}"
    _measure(benchmark, name, method=method)
