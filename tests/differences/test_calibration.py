import numpy as np
import pytest

from cspsa.blackbox import BlackBox, drive
from cspsa.differences.base_point import BasePoint
from cspsa.differences.calibration import calibrate
from cspsa.differences.directions import dense_line
from cspsa.differences.stencils import FiniteDifferences


def calibrated(fun, x, seed):
    box = BlackBox("test", x, {"rng": seed})
    return drive(fun, box, calibrate(BasePoint(box, box.x, fun(box.x)), box.rng)).forward


@pytest.mark.parametrize("noise", [1e-11, 1e-8, 1e-5, 1e-3])
def test_the_noise_is_found_and_the_step_follows_its_square_root(noise):
    rng = np.random.default_rng(0)
    found = [
        calibrated(lambda x: x @ x + noise * rng.normal(), np.ones(6), seed) for seed in range(15)
    ]
    assert 0.6 < np.median([differences.noise for differences in found]) / noise < 1.8
    assert 0.3 < np.median([differences.step for differences in found]) / np.sqrt(noise / 2) < 3


def test_fine_structure_is_not_taken_for_noise():
    assert calibrated(lambda x: np.sin(1e5 * x[0] + 1), np.zeros(3), 0).noise < 1e-9


@pytest.mark.parametrize("bounds", [None, (0, 9), (-9, 0), ([0, -9, -9], [9, 0, 9])])
def test_second_order_differences_are_exact_on_a_quadratic(bounds):
    gradient, hessian = np.array([1.0, -2, 3]), np.array([[2.0, 1, 0], [1, 4, 1], [0, 1, 6]])
    box = BlackBox("test", np.zeros(3), {"bounds": bounds})
    differences = FiniteDifferences(BasePoint(box, box.x, 0.0), step=0.1, noise=0.0, order=2)
    direction = np.array([-1, 0.5, 0.25])

    def run(steps):
        return drive(lambda x: gradient @ x + x @ hessian @ x / 2, box, steps)

    np.testing.assert_allclose(
        run(differences.slopes([dense_line(direction)])), gradient @ direction
    )
    np.testing.assert_allclose(
        run(differences.parabolas(np.arange(3))), [gradient, np.diag(hessian)]
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("bounds", [None, (0, 9)])
def test_several_outputs_get_the_slopes_that_each_would_alone(order, bounds):
    def fun(x):
        return np.array([np.exp(x @ [1, 2, 3]), np.sin(x[0] - x[2])])

    def measure(fun, vector):
        box = BlackBox("test", np.zeros(3), {"bounds": bounds}, vector=vector)
        differences = FiniteDifferences(BasePoint(box, box.x, fun(box.x)), 1e-3, 0.0, order=order)
        jobs = (
            differences.slopes([dense_line(np.array([1, -0.5, 0.2]))]),
            differences.partials(np.arange(3)),
        )
        return np.concatenate([drive(fun, box, job) for job in jobs])

    alone = [measure(lambda x, k=k: fun(x)[k], False) for k in range(2)]
    np.testing.assert_array_equal(measure(fun, True).T, alone)


def test_printed_digits_are_read_as_noise_even_where_a_table_fits_exactly():
    noises = [calibrated(lambda x: round(1e3 * x.sum(), 3), np.ones(4), s).noise for s in range(10)]
    assert min(noises) >= 1e-3 / 12**0.5
    assert max(noises) < 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_a_kink_is_measured_and_noise_is_not_taken_for_one(seed):
    rng = np.random.default_rng(seed)
    assert 0.01 < calibrated(lambda x: np.abs(x).sum(), np.zeros(3), seed).kink < 5
    assert calibrated(lambda x: x.sum() + 1e-6 * rng.normal(), np.zeros(3), seed).kink == 0


def test_a_staircase_of_smooth_pieces_gets_a_step_that_spans_many():
    def stairs(x):  # the slope is 1 on the whole, and ½ on every stair
        return x[0] - (x[0] % 1e-7) / 2 + x[0] ** 2

    assert all(calibrated(stairs, np.full(2, 0.3), seed).step > 1e-5 for seed in range(10))
