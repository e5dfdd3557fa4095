import itertools
import math

import numpy as np
import pytest

import cspsa
from cspsa import theory


@pytest.mark.parametrize(("n", "s"), [(1, 1), (520, 20), (25_000, 3), (10**9, 500)])
@pytest.mark.parametrize(("epsilon", "tau"), [(0.01, 1.0), (0.5, 0.01), (1e-9, 7.0)])
def test_measurements_is_the_least_m_that_satisfies_the_inequality(n, s, epsilon, tau):
    terms = math.log(math.e * n / s), math.log(1 / epsilon) / s, tau**2 / s
    need = 2 * s * sum(map(math.sqrt, terms)) ** 2
    least = next(m for m in itertools.count(1) if m**2 / (m + 1) >= need)
    assert theory.measurements(n, s, epsilon=epsilon, tau=tau) == least


def test_that_many_measurements_keep_the_error_within_its_bound():
    rng, m = np.random.default_rng(0), theory.measurements(1000, 4, tau=2)
    A, x, noise = rng.standard_normal((m, 1000)), np.zeros(1000), rng.standard_normal(m)
    x[:4], t = 100, np.linalg.norm(noise)
    error = np.linalg.norm(cspsa.recover(A, A @ x + noise, eta=t).x - x)
    assert error < theory.gradient_error_bound(t, tau=2) == pytest.approx(t)


def test_that_many_repeats_keep_the_cross_talk_below_t():
    m, t, rng = 6, 2.0, np.random.default_rng(0)
    k = theory.repeats(m, slope=1.0, t=t, epsilon=0.01)
    assert 2 * math.exp(-k * t**2 / (2 * m**3)) < 0.01 <= 2 * math.exp(-(k - 1) * t**2 / (2 * m**3))
    signs = rng.choice([-1.0, 1.0], (100, k, m))
    averaged = (signs * signs.sum(axis=2, keepdims=True)).mean(axis=1)  # every slope is 1
    assert np.linalg.norm(averaged - 1, axis=1).max() < t


def test_the_outer_product_bound_has_a_sampling_term_and_a_gradient_term():
    def bound(samples, error):
        return theory.outer_product_error_bound(
            1, samples, gradient_norm=2, gradient_error=error, epsilon=math.exp(-4)
        )

    assert bound(36, 0) == pytest.approx(8)
    assert bound(10**30, 0.5) == pytest.approx(2.5**2 - 2**2)  # attained by parallel vectors


def test_the_divergence_factor_is_one_plus_the_relative_variance():
    rng = np.random.default_rng(0)
    target, weights = rng.uniform(0.1, 1, (2, 20))
    drawn = rng.choice(20, 200_000, p=weights / weights.sum())
    variance = np.var(target[drawn] / weights[drawn] * weights.sum() / target.sum())
    assert theory.divergence_factor(target, weights) == pytest.approx(1 + variance, rel=0.01)


def test_a_distribution_that_misses_the_target_diverges():
    assert theory.divergence_factor([1, 1], [1, 0]) == math.inf
    assert theory.divergence_bound([1, 1], [1, 0]) == math.inf
    assert theory.divergence_bound([1, 0], [2, 0]) == 1


@pytest.mark.parametrize("cells", [4, 16, 64])
def test_the_propositions_bound_piecewise_fits(cells):
    points, radius = (np.arange(4096) + 0.5) / 4096, 0.5 / cells
    anchors = (np.floor(points * cells) + 0.5) / cells
    target, constant = 2 + np.sin(6 * points), 2 + np.sin(6 * anchors)
    linear = constant + 6 * np.cos(6 * anchors) * (points - anchors)
    for fit, bound in [
        (constant, theory.divergence_bound_log_lipschitz(6 / math.sqrt(3), radius)),
        (constant, theory.divergence_bound_constant(6, radius, floor=1)),
        (linear, theory.divergence_bound_linear(36, radius, floor=min(1, linear.min()))),
    ]:
        assert 1 < theory.divergence_factor(target, fit) < theory.divergence_bound(target, fit)
        assert theory.divergence_bound(target, fit) <= bound


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: theory.measurements(3, 4), "s must"),
        (lambda: theory.measurements(9, 4, epsilon=1), "epsilon"),
        (lambda: theory.repeats(100, slope=1, t=1, epsilon=0.01), "below 1/m"),
        (lambda: theory.gradient_error_bound(1, tau=0), "tau"),
        (lambda: theory.divergence_factor([1, -1], [1, 1]), "target"),
        (lambda: theory.divergence_bound([1, 1], [1]), "weights"),
        (lambda: theory.divergence_bound_linear(1, 1, floor=0), "floor"),
    ],
)
def test_bad_input_is_named(call, name):
    with pytest.raises(ValueError, match=name):
        call()


def test_a_bound_past_the_range_of_floats_is_infinite():
    assert theory.divergence_bound_constant(1e200, 1, floor=1) == math.inf
    assert theory.divergence_bound_linear(1, 1e200, floor=1) == math.inf
    assert theory.divergence_bound_linear(0, 1e200, floor=1) == 1
    assert theory.outer_product_error_bound(9, 5, gradient_norm=1e200, gradient_error=0) == math.inf


def test_a_count_past_the_range_of_floats_names_its_cause():
    with pytest.raises(ValueError, match="raise t"):
        theory.repeats(10, slope=1, t=1e-200, epsilon=0.01)
    with pytest.raises(ValueError, match="lower tau"):
        theory.measurements(100, 3, tau=1e200)


def test_distributions_may_have_any_scale():
    assert theory.divergence_factor([0.5e308, 1.5e308], [1e308, 1e308]) == pytest.approx(1.25)
