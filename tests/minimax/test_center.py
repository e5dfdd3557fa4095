import itertools
import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linprog, nnls

from cspsa import Status, minimax_center
from cspsa.minimax.bounds import taxicab_bound, variance_bound

METHODS = ["auto", "cvxpy", "spsa"]
NORMS = [1, 2, np.inf]
TRIANGLE = np.array([[0.0, 0], [6, 0], [0, 8], [1, 1]])  # right-angled: centre (3, 4), radius 5


def solve(points, method, **options):
    budget = {"max_evals": 800} if method == "spsa" else {}
    return minimax_center(points, method=method, options=budget | options, rng=0)


def accuracy(method):
    return 0.03 if method == "spsa" else 1e-6


def cloud(n, d, seed=0):
    return np.random.default_rng(seed).standard_normal((n, d))


def near_sphere(n, d, roughness):
    points = cloud(n, d)
    return points / np.linalg.norm(points, axis=1, keepdims=True) * (1 + roughness * cloud(n, 1, 1))


def least_radius(points, norm):
    """From other software, or from the definition."""
    n, d = points.shape
    if norm == np.inf:
        return np.ptp(points, axis=0).max() / 2
    if norm == 1:  # ‖v‖₁ is the largest s·v over all signs s
        signs = np.array(list(itertools.product([-1, 1], repeat=d)))
        rows = np.column_stack([-signs, -np.ones(len(signs))])
        limits = -(points @ signs.T).max(axis=0)
        return linprog(np.eye(d + 1)[-1], rows, limits, bounds=(None, None)).fun
    radii = []
    for size in range(2, d + 2):  # the centre is the circumcentre of some subset
        for first, *rest in itertools.combinations(range(n), size):
            edges = points[rest] - points[first]
            center = points[first] + np.linalg.lstsq(edges, (edges**2).sum(axis=1) / 2)[0]
            radii.append(np.linalg.norm(points - center, axis=1).max())
    return min(radii)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("method", METHODS)
def test_radius_is_true_and_brackets_the_optimum_with_the_bound(method, norm):
    points = cloud(11, 3)
    points.flags.writeable = False
    ball, least = solve(points, method, norm=norm), least_radius(points, norm)
    assert ball.success
    assert ball.radius == pytest.approx(np.linalg.norm(points - ball.center, norm, axis=1).max())
    assert 0.8 * least <= ball.lower_bound <= least <= ball.radius * (1 + 1e-14)
    assert ball.radius <= least * (1 + accuracy(method))


@pytest.mark.parametrize("scale", [1e-300, 1e-9, 1e12, 1e300])
@pytest.mark.parametrize("method", METHODS)
def test_any_scale(method, scale):
    ball = solve(TRIANGLE * scale, method)
    assert ball.success
    assert ball.lower_bound / scale <= 5 <= ball.radius / scale * (1 + 1e-15)
    assert ball.radius / scale <= 5 * (1 + accuracy(method))


@pytest.mark.parametrize("method", METHODS)
def test_far_from_the_origin_the_radius_is_that_of_the_returned_centre(method):
    points = TRIANGLE + 1e9
    ball = solve(points, method)
    exact = max(
        sum((Fraction(p) - Fraction(c)) ** 2 for p, c in zip(row, ball.center, strict=True))
        for row in points
    )
    assert ball.success
    assert ball.radius == pytest.approx(math.sqrt(exact), rel=1e-14)
    assert ball.lower_bound <= 5 <= ball.radius <= 5 * (1 + accuracy(method))


def test_a_centre_that_float64_cannot_hold_is_not_called_a_success():
    ball = minimax_center([[2.0**53], [2.0**53 + 2]])
    assert (ball.status, ball.radius) == (Status.NOISE_FLOOR, 2)
    assert ball.lower_bound == pytest.approx(1)
    assert "subtract" in ball.message


@pytest.mark.parametrize("copies", [1, 5])
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("method", METHODS)
def test_one_point_or_equal_points_are_their_own_centre(method, norm, copies):
    ball = solve([[0.1, -7e20]] * copies, method, norm=norm)
    assert ball.success
    assert (ball.center.tolist(), ball.radius, ball.lower_bound) == ([0.1, -7e20], 0, 0)
    assert ball.extreme.tolist() == list(range(copies))


@pytest.mark.parametrize("method", METHODS)
def test_more_dimensions_than_points(method):
    ball = solve(np.eye(5, 40), method)
    assert ball.radius == pytest.approx(math.sqrt(4 / 5), rel=accuracy(method))
    assert ball.extreme.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    "points",
    [
        cloud(5000, 30),
        near_sphere(3000, 20, 0),
        near_sphere(3000, 20, 1e-7),
        np.abs(near_sphere(3000, 20, 0)),
        np.sign(cloud(3000, 12)),
        cloud(2000, 2) @ cloud(2, 50),
        cloud(300, 10) * np.logspace(0, -14, 10),
    ],
    ids=["cloud", "sphere", "rough sphere", "cap", "cube", "plane", "needle"],
)
def test_the_centre_is_in_the_hull_of_the_extreme_rows(points):
    ball = minimax_center(points)
    offsets = (points[ball.extreme] - ball.center) / ball.radius
    lifted = np.vstack([offsets.T, np.ones(len(offsets))])
    assert nnls(lifted, np.eye(len(lifted))[-1])[1] < 1e-9
    assert np.linalg.norm(offsets, axis=1).min() > 1 - 1e-8
    assert ball.gap < 1e-10


@settings(max_examples=60)
@given(
    arrays(np.int64, st.tuples(st.integers(2, 7), st.integers(1, 3)), elements=st.integers(-2, 2))
)
def test_lattice_points_with_their_ties_match_enumeration(points):
    ball = minimax_center(points)
    assert ball.success
    assert ball.radius == pytest.approx(least_radius(points.astype(float), 2), abs=1e-12)


def test_auto_and_cvxpy_name_the_same_extreme_rows():
    points = cloud(60, 20)
    native, reference = solve(points, "auto"), solve(points, "cvxpy")
    assert native.extreme.tolist() == reference.extreme.tolist()
    assert native.radius == pytest.approx(reference.radius, rel=1e-7)


def test_a_large_cloud_needs_few_passes():
    assert minimax_center(cloud(30_000, 40)).nfev <= 5


def test_bounds_hold_for_any_multipliers():
    points, rng = cloud(8, 2), np.random.default_rng(1)
    euclidean, taxicab = least_radius(points, 2), least_radius(points, 1)
    for _ in range(200):
        assert variance_bound(points, rng.standard_normal(8)) <= euclidean
        assert taxicab_bound(points + 5, rng.standard_normal((8, 2)) + 1) <= taxicab


def test_the_pivot_limit_is_reported_with_a_valid_bracket():
    points = cloud(200, 30)
    ball = solve(points, "auto", max_iterations=2)
    assert ball.status is Status.MAX_ITERATIONS
    assert ball.lower_bound < minimax_center(points).radius < ball.radius


def test_a_gap_that_cvxpy_cannot_reach_is_not_a_success():
    assert solve(cloud(30, 5), "cvxpy", rtol=1e-13).status is Status.INACCURATE


def test_spsa_takes_any_distortion_and_counts_its_calls():
    calls = []

    def lopsided(points, center):  # max(3(4 − c), c) is least at c = 3
        calls.append(center)
        return np.maximum(3 * (points - center), center - points).sum(axis=1)

    ball = solve([[0], [1], [4]], "spsa", distortion=lopsided)
    assert ball.center == pytest.approx([3], abs=1e-3)
    assert ball.lower_bound == -np.inf
    assert len(calls) - 1 == ball.nfev <= 800  # the last call measures the radius


def test_spsa_repeats_with_a_seed_and_takes_the_papers_delta_in_the_points_units():
    small = solve(TRIANGLE, "spsa", optimizer={"delta": 0.001})
    large = solve(TRIANGLE * 1024, "spsa", optimizer={"delta": 1.024})
    assert (small.center * 1024).tolist() == large.center.tolist()
    assert small.center.tolist() != solve(TRIANGLE, "spsa").center.tolist()


@pytest.mark.parametrize(
    ("points", "keywords", "cause"),
    [
        ([[0, 0], [np.nan, 1], [np.inf, 0]], {}, "row 1 and 1 more"),
        (np.ma.masked_equal([[0, 1]], 1), {}, "masked"),
        ([1, 2, 3], {}, r"shape \(n, d\)"),
        (np.empty((0, 3)), {}, "empty"),
        ([[-1e308], [1e308]], {}, "overflow"),
        (TRIANGLE, {"method": "cvx"}, "Did you mean 'cvxpy'"),
        (TRIANGLE, {"options": {"norm": 3}}, "1, 2 or numpy.inf"),
        (TRIANGLE, {"options": {"distortion": max}}, "method='spsa'"),
        (TRIANGLE, {"method": "spsa", "options": {"distortion": max, "norm": 1}}, "not both"),
        (TRIANGLE, {"method": "spsa", "options": {"distortion": lambda p, c: 1}}, "each of the 4"),
        (
            TRIANGLE,
            {"method": "spsa", "options": {"distortion": lambda p, c: p[:, 0] * np.nan}},
            "NaN or infinite at the mean",
        ),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(points, keywords, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        minimax_center(points, **keywords)
    assert "\n" not in str(caught.value)


def test_cvxpy_refuses_a_program_too_large_for_memory(monkeypatch):
    monkeypatch.setattr("cspsa.core.checks.memory_limit", lambda: 10**6)
    with pytest.raises(ValueError, match="method='auto'"):
        solve(cloud(100, 99), "cvxpy")


def test_auto_imports_neither_cvxpy_nor_numba():
    code = "import sys, cspsa; cspsa.minimax_center([[0], [1]]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"cvxpy", "numba", "matplotlib"} & set(loaded)


def test_integers_whose_differences_float64_would_lose_are_refused():
    with pytest.raises(ValueError, match="round away"):
        minimax_center([[2**62], [2**62 + 2]])
    assert minimax_center([[2**62, 0], [2**62, 2]]).radius == pytest.approx(1)
    assert minimax_center([[-(2**62)], [2**62 + 1]]).radius == pytest.approx(2**62)
