"""Results that say little, and whether they admit it."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import cspsa
from cspsa.subspace import from_samples

POINTS = np.random.default_rng(0).standard_normal((6, 20))
TABLE = np.random.default_rng(0).uniform(-1, 1, (60, 3))


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_eigenvalues_beyond_floating_point_are_no_success(size):
    result = cspsa.active_subspace(lambda x: size * x[3], POINTS, rng=0)
    assert result.status == "inaccurate"
    assert "Rescale" in result.message
    assert result.directions[3] == pytest.approx([1])
    assert not np.delete(result.scores, 3).any()


def test_a_function_lost_in_noise_has_no_known_angle():
    noise = np.random.default_rng(1)
    result = cspsa.active_subspace(lambda x: x[3] + 100 * noise.normal(), POINTS, rng=0)
    assert (result.status, result.dimension, result.angle) == ("noise-floor", 0, np.pi / 2)
    assert "No direction stands out" in result.message


def test_flat_points_with_different_values_are_pointed_out():
    points = POINTS.copy()
    points[:, 0] = [-5, 5] * 3
    assert "jumps" in cspsa.active_subspace(lambda x: np.sign(x[0]), points, rng=0).message
    assert "jumps" not in cspsa.active_subspace(lambda x: 1.0, points, rng=0).message


def test_a_small_budget_does_not_pass_the_next_step_off_as_the_whole_cost():
    message = cspsa.active_subspace(np.sum, POINTS, max_evals=3, rng=0).message
    assert "0 of the 6 points. max_evals is too small" in message


def test_plots_of_a_constant_say_why_they_are_empty():
    result = cspsa.active_subspace(lambda x: 1.0, POINTS, rng=0)
    for plot in (result.plot_spectrum, result.plot_inputs):
        assert "above zero" in plot(ax=Figure().subplots()).texts[0].get_text()
    with pytest.raises(ValueError, match="no direction to plot"):
        result.plot_summary()


def test_repeated_rows_do_not_lower_a_table_s_error():
    values = np.sin(3 * TABLE[:, 1])
    once = from_samples(TABLE[:20], values[:20])
    often = from_samples(np.repeat(TABLE[:20], 10, axis=0), np.repeat(values[:20], 10))
    assert often.error > once.error / 2
    with pytest.raises(ValueError, match="20 different rows, not 8"):
        from_samples(np.repeat(TABLE[:8], 10, axis=0), np.repeat(values[:8], 10))


@pytest.mark.parametrize("spread", [0, 1000])
def test_a_badly_spread_table_is_named_as_the_cause(spread):
    assert "similar spread" in from_samples(TABLE * [1, 1, spread], TABLE[:, 0]).message
