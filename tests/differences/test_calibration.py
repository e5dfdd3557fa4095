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
