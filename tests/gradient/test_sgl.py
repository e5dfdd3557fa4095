"""Gradient learning, against its normal equations written out in full and exact gradients."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import cspsa
from cspsa.gradient.sgl import learn_gradients
from cspsa.problems.gradients import dense

PROBLEM = dense(20)


def estimate(fun=PROBLEM.fun, x=PROBLEM.x, **keywords):
    return cspsa.estimate_gradient(fun, x, method="sgl", **{"rng": 0, **keywords})


@pytest.mark.parametrize("kernel", ["gaussian", "exponential"])
@pytest.mark.parametrize(("m", "n"), [(15, 3), (6, 9), (4, 20)])
def test_the_field_solves_the_representer_equations(kernel, m, n):
    points = np.random.default_rng(0).standard_normal((m, n))
    values = np.sin(points[:, 0]) + points[:, 1] ** 2
    distances = cdist(points, points)
    relative = distances / np.median(pdist(points))
    gram = np.exp(-(relative**2) / 2 if kernel == "gaussian" else -relative)
    weights = np.exp(-(distances**2) / (2 * 1.5**2))
    steps = points - points[:, np.newaxis]
    moments = np.einsum("ij,ija,ijb->iab", weights, steps, steps)
    target = np.einsum("ij,ij,ija->ia", weights, values - values[:, np.newaxis], steps)
    ridge = 0.01 * np.sum(weights * distances**2) / min(n, m - 1)
    matrix = np.einsum("iab,ij->iajb", moments, gram).reshape(m * n, -1) + ridge * np.eye(m * n)
    expected = gram @ np.linalg.solve(matrix, target.ravel()).reshape(m, n)
    found = learn_gradients(points, values, kernel=kernel, bandwidth=1.5, penalty=0.01)
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_table_gives_gradients_between_its_samples_in_any_units():
    points = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    values = np.column_stack([np.sin(points[:, 0]), points.prod(axis=1)])
    found = learn_gradients(points, values, at=[0.3, -0.2])
    assert found == pytest.approx(np.array([[np.cos(0.3), 0], [-0.2, 0.3]]), abs=0.02)
    scaled = learn_gradients(1e-8 * points, 1e8 * values, at=[0.3e-8, -0.2e-8])
    assert scaled / 1e16 == pytest.approx(found, abs=1e-3)


@pytest.mark.parametrize(
    ("points", "values", "keywords", "text"),
    [
        (np.eye(3), [1, 2], {}, "values must have shape"),
        (np.ones((3, 2)), [1, 2, 3], {}, "all the same"),
        (np.eye(3), [1, 2, np.nan], {}, "finite"),
        (np.eye(3), [1, 2, 3], {"at": [1, 2]}, "at must have shape"),
        (np.eye(3), [1, 2, 3], {"kernel": "gauss"}, "gaussian"),
        (np.eye(3), [1, 2, 3], {"bandwidth": 1e-9}, "too small"),
        (np.arange(1e6)[:, np.newaxis], np.ones(10**6), {}, "fewer samples"),
    ],
)
def test_a_bad_table_is_refused(points, values, keywords, text):
    with pytest.raises(ValueError, match=text):
        learn_gradients(points, values, **keywords)


@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (1e-6, 0), (1e6, 0)])
def test_more_samples_than_variables_give_the_gradient(factor, offset):
    result = estimate(lambda x: factor * PROBLEM.fun(x) + offset)
    assert result.success
    assert PROBLEM.error(result.gradient / factor) < 1e-5


def test_fewer_samples_give_a_projection_and_say_so():
    problem = dense(400)
    result = estimate(problem.fun, problem.x)
    assert result.status == "inaccurate"
    assert problem.error(result.gradient) == pytest.approx(0.75**0.5, rel=0.06)


def test_radius_is_the_distance_of_the_samples():
    seen = []
    estimate(lambda x: seen.append(np.linalg.norm(x)) or x[0], options={"radius": 0.05})
    assert np.median(seen) == pytest.approx(0.05, rel=0.1)


def test_failures_are_replaced_and_counted():
    calls = itertools.count(1)
    result = estimate(lambda x: PROBLEM.fun(x) if next(calls) % 20 else np.nan)
    assert result.nfail == result.nfev // 20
    assert PROBLEM.error(result.gradient) < 1e-5
    assert estimate(lambda x: np.nan).status == "failed"


def test_the_budget_is_kept():
    result = estimate(max_evals=10)
    assert result.status == "max-evals"
    assert result.nfev <= 10


def test_single_precision_has_an_honest_error():
    result = estimate(lambda x: np.float32(1 + PROBLEM.fun(x)))
    assert PROBLEM.error(result.gradient) < 3 * result.error < 0.03


def test_the_same_seed_gives_the_same_answer_for_integers_and_floats():
    first, second = estimate(np.prod, [-1, 2]), estimate(np.prod, [-1.0, 2.0])
    assert np.array_equal(first.gradient, second.gradient)
    assert first.gradient == pytest.approx([2, -1], rel=1e-5)


@pytest.mark.parametrize("samples", [4, 20])
def test_it_drives_descent_to_a_corner(samples):
    def fun(x):
        assert 0 <= x.min() <= x.max() <= 1
        return np.sum((x - 2) ** 2)

    options = {"estimator": "sgl", "estimator_options": {"samples": samples}}
    result = cspsa.minimize(
        fun, np.zeros(6), method="descent", options=options, bounds=(0, 1), max_evals=1500, rng=0
    )
    assert result.x == pytest.approx(np.ones(6), abs=0.05 if samples < 6 else 1e-6)
