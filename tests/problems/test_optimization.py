import numpy as np
import pytest
from scipy import optimize

from cspsa.problems import optimization

NOISY = ["noisy_sparse", "noisy_distance", "noisy_inert", "noisy_curved"]
SMOOTH = ["distance", "equation_15", "rosenbrock", *NOISY]
ALL = [*SMOOTH, "moving_support", "absolute_sum"]


@pytest.mark.parametrize("name", ALL)
def test_the_gradient_and_its_sparsity_match_differences(name):
    problem = getattr(optimization, name)(40, seed=1)
    exact = problem.gradient(problem.x0)
    differences = optimize.approx_fprime(problem.x0, problem.true_value)
    assert np.linalg.norm(differences - exact) < 1e-5 * np.linalg.norm(exact)
    assert np.count_nonzero(exact) == problem.sparsity


@pytest.mark.parametrize("name", SMOOTH)
def test_scipy_finds_the_stated_minimum(name):
    problem = getattr(optimization, name)(20, seed=1)
    found = optimize.minimize(problem.true_value, problem.x0, jac=problem.gradient, tol=1e-9)
    assert found.fun == pytest.approx(problem.minimum, abs=1e-10)


@pytest.mark.parametrize("name", NOISY)
def test_the_noise_has_the_stated_size(name):
    problem = getattr(optimization, name)(20, noise=0.5)
    errors = np.array([problem.fun(problem.x0) for _ in range(2000)]) - problem.excess(problem.x0)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.5), abs=0.04)


def test_a_step_moves_the_support():
    problem = optimization.moving_support(100, 5)
    first = problem.gradient(problem.x0)
    assert not np.any(first * problem.gradient(problem.x0 - first / 2))
