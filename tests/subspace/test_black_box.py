"""Budgets, bounds, failures, workers, the journal and bad input."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cspsa
from cspsa.problems.subspace import SubspaceProblem, figure8

METHODS = ["auto", "compressive", "finite-difference"]
PROBLEM = figure8(100, count=8)


def run(fun=PROBLEM.fun, points=PROBLEM.points, **keywords):
    return cspsa.active_subspace(fun, points, **{"rng": 0, **keywords})


def error(result, points=PROBLEM.points):
    used = SubspaceProblem(PROBLEM.fun, points[result.used], PROBLEM.jacobian, PROBLEM.directions)
    return used.error(result.eigenvalues, result.eigenvectors)


@pytest.mark.parametrize("method", list(cspsa.estimators))
@pytest.mark.parametrize("value", [0.0, 3.7, [1.0, 2.0]])
def test_a_constant_has_dimension_zero(method, value):
    result = run(lambda x: value, method=method)
    assert result.success
    assert result.directions.shape == (100, 0)
    assert not result.scores.any()
    assert result.project(PROBLEM.points).shape == (8, 0)


@pytest.mark.parametrize("method", list(cspsa.estimators))
@pytest.mark.parametrize("constants", [[], [2.0]])
def test_slopes_that_rounding_hides_at_every_point_are_no_success(method, constants):
    result = run(lambda x: [*constants, np.float32(1e9 + x[3])], method=method)
    assert result.status is cspsa.Status.NOISE_FLOOR
    assert result.error == 1


def test_a_constant_is_not_confirmed_beyond_the_budget():
    needed = run(lambda x: 1.0).nfev
    result = run(lambda x: 1.0, max_evals=needed - 1)
    assert result.status is cspsa.Status.MAX_EVALS
    assert result.nfev < needed


def test_pure_noise_is_no_success_and_has_no_direction():
    rng = np.random.default_rng(0)
    result = run(lambda x: rng.standard_normal())
    assert (result.success, result.dimension) == (False, 0)


@pytest.mark.parametrize("points", [[1, 2, 3], [[1, 2, 3]]])
def test_a_single_point_of_integers(points):
    result = run(lambda x: x @ x, points)
    assert result.success
    assert result.eigenvalues == pytest.approx([56])
    assert result.directions[:, 0] == pytest.approx(np.array([1, 2, 3]) / 14**0.5)


def test_points_and_outputs_of_any_shape():
    points = PROBLEM.points.reshape(8, 10, 10)
    result = run(lambda x, k: k * x[2:4, 5:7], points, args=(2,))
    assert result.dimension == 4
    assert result.scores[2:4, 5:7] == pytest.approx(np.full((2, 2), 4), rel=1e-6)
    assert result.project(points[0]) == pytest.approx(result.project(points)[0])


@pytest.mark.parametrize("method", METHODS)
def test_every_budget_is_kept_and_uses_the_finished_points(method):
    whole = run(method=method).nfev
    for budget in [1, 5, 10, *range(17, whole - 15, whole // 7)]:
        calls = itertools.count()
        result = run(
            lambda x, c=calls: (next(c), PROBLEM.fun(x))[1], method=method, max_evals=budget
        )
        assert next(calls) == result.nfev <= budget
        assert result.status == "max-evals"
        assert f"uses {result.used.size} of the 8 points" in result.message
        assert result.used.size == 0 or error(result) < 1e-5
    assert result.used.size >= 4


@pytest.mark.parametrize("method", METHODS)
def test_points_on_the_bounds(method):
    points = np.clip(PROBLEM.points, -0.5, 0.5)

    def fun(x):
        assert np.abs(x).max() <= 0.5
        return PROBLEM.fun(x)

    result = run(fun, points, method=method, bounds=(-0.5, 0.5))
    assert result.success
    assert error(result, points) < 1e-5


def test_an_input_that_the_bounds_fix_has_no_score():
    points = np.array([[0.2, 1.0, 0.3], [0.9, 1.0, 0.1]])
    result = run(np.sum, points, bounds=[(0, 1), (1, 1), (0, 0.5)])
    assert result.success
    assert result.scores == pytest.approx([1, 0, 1])


def test_scale_sets_the_probes_and_not_the_answer():
    scale = np.geomspace(1e-4, 1e4, 100)
    result = run(lambda x: PROBLEM.fun(x / scale), PROBLEM.points * scale, scale=scale)
    assert (result.success, result.dimension) == (True, 3)
    assert result.scores * scale**2 == pytest.approx(run().scores, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(("factor", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e6), (1e-100, 0)])
def test_units_of_the_function_do_not_matter(factor, offset):
    result = run(lambda x: factor * PROBLEM.fun(x) + offset)
    assert result.success
    assert result.eigenvalues[:3] / factor**2 == pytest.approx(run().eigenvalues[:3], rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_failed_probes_are_replaced_and_counted(method):
    calls = itertools.count(1)
    result = run(lambda x: PROBLEM.fun(x) if next(calls) % 20 else np.nan, method=method)
    assert result.success
    assert result.nfail == result.nfev // 20
    assert error(result) < 1e-5


def test_points_without_a_value_are_left_out_and_reported():
    points = np.random.default_rng(0).standard_normal((60, 100))
    result = run(lambda x: PROBLEM.fun(x) if x[0] > 0 else np.nan, points)
    assert result.status == "failed"
    assert result.used.tolist() == np.flatnonzero(points[:, 0] > 0).tolist()
    assert error(result, points) < 1e-5


@pytest.mark.parametrize("method", METHODS)
def test_no_valid_value(method):
    result = run(lambda x: np.nan, method=method)
    assert (result.status, result.dimension, result.error) == ("failed", 0, np.inf)
    assert "NaN" in result.message


def test_an_output_that_changes_shape_is_refused():
    calls = itertools.count()
    with pytest.raises(ValueError, match="changed shape"):
        run(lambda x: x[:2] if next(calls) < 9 else x[:3])


@pytest.mark.parametrize(
    ("keywords", "text"),
    [
        ({"dimension": 101}, "at most the 100 inputs"),
        ({"dimension": -1}, "dimension"),
        ({"rtol": 0}, "rtol"),
        ({"points": [[np.nan, 1]]}, "finite"),
        ({"points": []}, "empty"),
        ({"method": "sgl", "options": {"sample": 3}}, "samples"),
        ({"options": {"support": [100]}}, "support"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(keywords, text):
    with pytest.raises(ValueError, match=text):
        run(lambda x: pytest.fail("evaluated"), **keywords)


def test_a_hint_of_the_support_saves_the_search():
    support = np.flatnonzero(np.abs(PROBLEM.directions).max(axis=1) > 1e-9)
    assert run(options={"support": support}).nfev < run().nfev - 15


@pytest.mark.parametrize("method", ["auto", "finite-difference"])
def test_resuming_equals_one_straight_run(method, tmp_path):
    calls = itertools.count()
    keywords = {"points": PROBLEM.points[:2, :3], "method": method}
    straight = run(np.sin, **keywords)

    def fun(x):
        if next(calls) == straight.nfev // 2:
            raise RuntimeError("power cut")
        return np.sin(x)

    with pytest.raises(RuntimeError, match="power cut"):
        run(fun, journal=tmp_path / "run", **keywords)
    resumed = run(fun, journal=tmp_path / "run", **keywords)
    assert np.array_equal(resumed.eigenvalues, straight.eigenvalues)
    assert next(calls) == straight.nfev + 1


def test_workers_and_batches_change_nothing_and_batches_cover_many_points():
    sizes = []

    def batched(points):
        sizes.append(len(points))
        return [PROBLEM.fun(x) for x in points]

    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(run(workers=pool).eigenvectors, run().eigenvectors)
    assert np.array_equal(run(batched, batched=True).eigenvectors, run().eigenvectors)
    assert max(sizes) >= 7 * 6


def test_ask_and_tell():
    session = cspsa.ask_tell(cspsa.active_subspace, PROBLEM.points, rng=0)
    while not session.done:
        session.tell([PROBLEM.fun(x) for x in session.ask()])
    assert np.array_equal(session.result.eigenvectors, run().eigenvectors)
