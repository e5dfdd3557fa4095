import numpy as np
import pytest
import scipy.fft

import cspsa
from cspsa import Status
from cspsa.problems.gradients import dense, sparse_quadratic


def estimate(problem, seed=0, method="compressive", **options):
    return cspsa.estimate_gradient(problem.fun, problem.x, method=method, options=options, rng=seed)


@pytest.mark.parametrize("solver", list(cspsa.sparse_solvers))
@pytest.mark.parametrize("design", list(cspsa.designs))
def test_every_design_works_with_every_solver(design, solver):
    problem = sparse_quadratic(n=100, s=3)
    repeats = 400 if design == "sp-averaged" else None
    result = estimate(problem, design=design, solver=solver, m=40, repeats=repeats)
    assert problem.error(result.gradient) < (0.5 if design == "sp-averaged" else 1e-4)


def test_sp_averaged_improves_with_repeats_and_beats_spsa():
    problems = [sparse_quadratic(n=5000, s=3, seed=seed) for seed in range(5)]

    def median_error(**options):
        return np.median(
            [p.error(estimate(p, seed, **options).gradient) for seed, p in enumerate(problems)]
        )

    few, many = (median_error(design="sp-averaged", m=60, repeats=k) for k in (100, 800))
    assert many < few / 1.5
    assert few < median_error(method="spsa", repeats=100) / 10


def test_the_error_of_spsa_is_the_square_root_of_n_over_repeats():
    problem = dense(n=400)
    result = estimate(problem, method="spsa", repeats=100)
    assert problem.error(result.gradient) == pytest.approx(2, rel=0.2)


def test_too_few_measurements_are_no_success():
    result = estimate(sparse_quadratic(n=2000, s=40), m=50)
    assert result.status is Status.INACCURATE
    assert result.error > 0.1


def test_a_known_sparsity_gives_that_many_non_zeros():
    problem = sparse_quadratic(n=2000, s=4)
    result = estimate(problem, design="rademacher", solver="cosamp", sparsity=4)
    np.testing.assert_array_equal(result.support, np.flatnonzero(problem.gradient))


@pytest.mark.parametrize("design", ["gaussian", "dct"])
def test_a_basis_makes_a_dense_gradient_recoverable(design):
    basis = scipy.fft.idct(np.eye(300), axis=0, norm="ortho")
    gradient = basis[:, [2, 9]].sum(axis=1)
    result = cspsa.estimate_gradient(
        lambda x: np.sin(gradient @ x),
        np.zeros(300),
        method="compressive",
        basis=basis,
        options={"m": 40, "design": design},
        rng=0,
    )
    np.testing.assert_allclose(result.gradient, gradient, atol=1e-6)


def test_central_differences_are_more_accurate_than_forward_ones():
    def error(**options):
        result = cspsa.estimate_gradient(
            lambda x: np.exp(x).sum(),
            np.ones(9),
            method="finite-difference",
            options=options,
            rng=0,
        )
        return np.abs(result.gradient - np.e).max()

    assert error(central=True) < error() / 30


@pytest.mark.parametrize(
    ("method", "keywords", "words"),
    [
        ("compresive", {}, "Did you mean 'compressive'"),
        ("compressive", {"options": {"solver": "homotopi"}}, "Did you mean 'homotopy'"),
        ("compressive", {"options": {"desing": "dct"}}, "Did you mean 'design'"),
        ("compressive", {"basis": np.eye(4)}, r"basis must have shape \(5, p\)"),
        ("compressive", {"basis": np.full((5, 5), np.nan)}, "basis must be finite"),
        ("spsa", {"basis": np.eye(5)}, "no use of basis"),
        ("auto", {"options": {"support": [5]}}, "support must hold positions from 0 to 4"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(method, keywords, words):
    with pytest.raises(ValueError, match=words):
        cspsa.estimate_gradient(pytest.fail, np.zeros(5), method=method, **keywords)
