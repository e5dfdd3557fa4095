"""The problems with many outputs: Jacobians, calibrations and the public least-squares sets."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

from cspsa.problems import fitting, jacobians, simulators
from cspsa.problems.fitting.public import NOISE_LEVEL
from cspsa.problems.simulators.simulator import missing


def require(name):
    if remedy := missing(simulators.VECTOR[name].package):
        pytest.skip(remedy)


@pytest.mark.parametrize("side", [1, 2, 7])
def test_the_stencils_jacobian_is_its_derivative_and_has_five_points(side):
    problem = jacobians.stencil(side, seed=1)
    by_complex_step = [problem.fun(problem.x + 1e-20j * e).imag * 1e20 for e in np.eye(side**2)]
    assert problem.error(np.transpose(by_complex_step)) < 1e-14
    assert problem.pattern.nnz == 5 * side**2 - 4 * side


def test_an_error_is_that_of_the_worst_row():
    problem = jacobians.JacobianProblem(np.sin, np.zeros(2), np.diag([100.0, 1.0]))
    estimate = np.diag([100.0, 1.5])
    np.testing.assert_allclose(problem.errors(estimate), [0, 0.5])
    assert problem.frobenius_error(estimate) == pytest.approx(0.5 / np.hypot(100, 1))
    assert problem.pattern is None


@pytest.mark.parametrize("name", simulators.VECTOR)
def test_a_vector_simulator_is_repeatable_and_leaves_out_other_outputs(name):
    require(name)
    model = simulators.VECTOR[name].build()
    assert model.x.size == len(model.names) == simulators.VECTOR[name].n
    values = model.fun(model.x)
    assert (model.fun(model.x + np.linspace(0, 0.01, model.x.size)) != values).all()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model.fun))(model.x), values)
    np.testing.assert_allclose(model.precise(model.x), values, rtol=1e-3)
    others = model.left_out(model.x)
    assert np.isfinite(others).all()
    assert not np.array_equal(others, values)


def test_a_calibration_vanishes_at_three_changed_inputs():
    require("species")
    standard, drawn = (fitting.calibration("species", seed=seed) for seed in (None, 1))
    lengths = np.linalg.norm(jacobians.simulator("species").jacobian, axis=0)
    assert standard.truth[np.argsort(-lengths)[[3, 10, 20]]].tolist() == [0.5, -0.5, 0.4]
    assert not np.array_equal(standard.truth, drawn.truth)
    for problem in (standard, drawn):
        assert problem.wide
        assert np.count_nonzero(problem.truth) == 3
        assert problem.value(problem.truth) == problem.left_out_error(problem.truth) == 0
        assert problem.distance_ratio(problem.truth) == problem.left_out_error(problem.x0) == 1
        assert fitting.is_settled(problem, problem.truth)
        assert not fitting.is_settled(problem, 0.9 * problem.truth)


def test_measurement_noise_is_drawn_once():
    require("species")
    problem = fitting.calibration("species", seed=1, noise=0.05)
    noise = problem.fun(problem.truth)
    np.testing.assert_array_equal(problem.fun(problem.truth), noise)
    assert noise.std() == pytest.approx(problem.sigma, rel=0.4)
    assert problem.value(problem.truth) == 0
    assert not problem.stochastic


def test_the_listed_sets_are_those_of_optimagic():
    shipped = pytest.importorskip("optimagic.benchmarking.more_wild").MORE_WILD_PROBLEMS
    assert set(shipped) - set(fitting.MORE_WILD) == {"brown_almost_linear_medium"}
    assert (len(fitting.MORE_WILD), len(fitting.CARTIS_ROBERTS)) == (53, 20)
    for name, n in fitting.MORE_WILD.items():
        problem = fitting.more_wild(name)
        assert problem.x0.size == n
        assert problem.start == pytest.approx(shipped[name]["start_criterion"], rel=1e-5)
    for name, n in fitting.CARTIS_ROBERTS.items():
        assert fitting.cartis_roberts(name).x0.size == n


@pytest.mark.parametrize("noise", ["additive", "relative"])
def test_noise_has_its_stated_size_on_each_residual(noise):
    pytest.importorskip("optimagic")
    problem = fitting.more_wild("meyer", noise=noise, seed=3)
    exact = problem.exact(problem.x0)
    errors = np.array([problem.fun(problem.x0) - exact for _ in range(100)])
    sizes = exact if noise == "relative" else 1
    assert (errors / sizes).std() == pytest.approx(NOISE_LEVEL, rel=0.1)
    assert problem.stochastic


def test_new_data_scatter_about_the_model_at_its_solution():
    pytest.importorskip("optimagic")
    problem = fitting.data_fit("osborne_two_good_start", sigma=0.01)
    assert problem.fun(problem.truth).std() == pytest.approx(0.01, rel=0.3)
    assert problem.value(problem.truth) == 0


def test_a_local_minimum_is_settled_and_a_slope_is_not():
    # (x² − 1)² + 0.01(x − 1)² has its derivative's roots at 1, and where x² + x + 0.005 = 0.
    problem = fitting.FitProblem(
        name="wells", fun=lambda x: np.array([x[0] ** 2 - 1, 0.1 * (x[0] - 1)]), x0=np.array([-3.0])
    )
    local = (-1 - np.sqrt(0.98)) / 2
    verdicts = [fitting.is_settled(problem, np.array([x])) for x in (1, local, -1.1, 1.01, np.nan)]
    assert verdicts == [True, True, False, False, False]


def test_the_sets_are_listed_without_importing_optimagic():
    code = "import sys, cspsa.bench.suites.fit; assert 'optimagic' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
