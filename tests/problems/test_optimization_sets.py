"""The public sets for minimisers, and the polish that judges a claimed minimum."""

import itertools
from functools import reduce

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, optimize

from cspsa.problems import fitting, optimization
from cspsa.problems.fitting.public import missing_sets
from cspsa.problems.optimization import is_settled, qaoa

needs_sets = pytest.mark.skipif(missing_sets() is not None, reason="optimagic is not installed")

# The value at the standard start, worked out from the definition, and a minimiser's entries.
HAARALA = {
    "maxq": (50**2, 0),
    "mxhilb": (sum(1 / j for j in range(1, 51)), 0),
    "chained_lq": (49, 0.5**0.5),
    "chained_cb3_1": (49 * 20, 1),
    "chained_cb3_2": (49 * 20, 1),
    "active_faces": (np.log(51), 0),
    "brown_2": (49 * 2, 0),
    "crescent_1": (25 * 4.25 + 24 * 7.75, 0),
    "crescent_2": (25 * 4.25 + 24 * 7.75, 0),
}


@pytest.mark.parametrize("name", HAARALA)
def test_a_nonsmooth_problem_has_its_start_and_its_minimum(name):
    problem, (start, entry) = optimization.haarala(name), HAARALA[name]
    best = np.full(50, float(entry))
    assert problem.fun(problem.x0) == pytest.approx(start)
    assert problem.excess(best) == pytest.approx(0, abs=1e-12)
    nearby = np.random.default_rng(0).normal(best, 1e-2, (20, 50))
    assert min(map(problem.excess, nearby)) > 0
    assert is_settled(problem, best)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_cvxpy_finds_the_minimum_of_mifflin_2():
    problem, x = optimization.haarala("chained_mifflin_2"), cp.Variable(50)
    r = cp.square(x[:-1]) + cp.square(x[1:]) - 1
    cp.Problem(cp.Minimize(cp.sum(-x[:-1] + 0.25 * r + 3.5 * cp.pos(r)))).solve(solver="CLARABEL")
    assert problem.excess(x.value) == pytest.approx(0, abs=1e-5)
    assert problem.fun(problem.x0) == 49 * 4.75


def test_a_kink_is_settled_only_if_it_is_a_local_minimum():
    assert not is_settled(optimization.haarala("maxq"), np.ones(50))
    crescent, local = optimization.haarala("crescent_2"), 2 * np.eye(50)[-1]
    assert crescent.excess(local) == 2
    assert is_settled(crescent, local)
    assert not is_settled(crescent, local / 2)


def test_the_polish_excuses_only_what_the_noise_hides():
    problem = optimization.noisy_inert(20, 3)
    best = optimize.minimize(problem.true_value, problem.x0, jac=problem.gradient).x
    near, far = 0.99 * best, 0.8 * best
    assert is_settled(problem, near)
    assert not is_settled(problem, far)
    assert not is_settled(optimization.noisy_inert(20, 3, noise=0), near)
    assert not is_settled(problem, np.full(20, np.nan))


@pytest.mark.parametrize(("name", "moves"), [("noisy_inert", 10), ("noisy_curved", 30)])
def test_the_noisy_problems_are_not_quadratics(name, moves):
    problem = getattr(optimization, name)(30)
    assert np.count_nonzero(problem.gradient(np.ones(30))) == moves
    line = [problem.true_value(np.full(30, t)) for t in np.linspace(0, 1, 5)]
    assert min(np.abs(np.diff(line, 3)).min(), abs(np.diff(line, 4)[0])) > 1e-2


def test_qaoa_matches_dense_matrix_exponentials():
    problem, edges = optimization.shot_noise(seed=3), qaoa.regular_graph(np.random.default_rng(3))
    assert np.bincount(edges.ravel()).tolist() == [3] * 8
    strings = itertools.product((0, 1), repeat=8)
    cuts = np.array([sum(bits[i] != bits[j] for i, j in edges) for bits in strings])
    state = np.full(256, 1 / 16)
    for gamma, beta in problem.x0.reshape(2, 3).T:
        mixer = reduce(np.kron, [linalg.expm(-1j * beta * np.array([[0, 1], [1, 0]]))] * 8)
        state = mixer @ (np.exp(-1j * gamma * cuts) * state)
    chances, ratios = np.abs(state) ** 2, cuts / cuts.max()
    mean = chances @ ratios
    assert problem.true_value(problem.x0) == pytest.approx(-mean)

    deviation = np.sqrt(chances @ (ratios - mean) ** 2 / 1024)
    scores = (np.array([problem.fun(problem.x0) for _ in range(400)]) + mean) / deviation
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.15)


def test_units_change_the_variables_and_nothing_else():
    problem = optimization.rosenbrock(300)
    changed = optimization.in_units(problem, seed=1)
    units = problem.x0 / changed.x0
    assert set(np.log10(units).round(9)) == set(range(-12, 13))
    assert changed.fun(changed.x0) == pytest.approx(problem.fun(problem.x0))
    np.testing.assert_allclose(changed.gradient(changed.x0), units * problem.gradient(problem.x0))
    assert is_settled(changed, 1 / units)
    assert not is_settled(changed, 0.99 / units)


@needs_sets
@pytest.mark.parametrize("noise", [None, "additive", "relative"])
def test_a_public_problem_is_the_sum_of_squares_of_the_fit(noise):
    problem = optimization.more_wild("rosenbrock_good_start", noise=noise, seed=2)
    residuals = fitting.more_wild("rosenbrock_good_start", noise=noise, seed=2).fun(problem.x0)
    assert problem.fun(problem.x0) == residuals @ residuals
    assert problem.true_value(problem.x0) == pytest.approx(24.2)
    assert problem.noisy == (noise is not None)
    assert is_settled(problem, np.ones(2))
    assert not is_settled(problem, problem.x0)


@needs_sets
@pytest.mark.parametrize(("coordinates", "active"), [(False, 30), (True, 2)])
def test_a_rotation_keeps_values_and_lengths(coordinates, active):
    problem = optimization.rotated("rosenbrock_good_start", 30, coordinates=coordinates)
    slopes = optimize.approx_fprime(problem.x0, problem.fun)
    assert problem.fun(problem.x0) == pytest.approx(24.2)
    assert np.linalg.norm(problem.x0) == pytest.approx(np.hypot(1.2, 1))
    assert np.linalg.norm(slopes) == pytest.approx(np.hypot(215.6, 88))
    assert np.count_nonzero(slopes) == problem.sparsity == active
    with pytest.raises(ValueError, match="at least the 3 variables"):
        optimization.rotated("meyer", 2)
