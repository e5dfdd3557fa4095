"""The searches' parts alone, against dense matrices and planted gradients."""

import numpy as np
import pytest

from cspsa.blackbox import BlackBox, drive
from cspsa.differences.base_point import BasePoint
from cspsa.differences.directions import Direction, random_lines
from cspsa.differences.stencils import FiniteDifferences
from cspsa.support import InactiveScreen
from cspsa.support.goal import top_confidence
from cspsa.support.group_testing import GroupTesting
from cspsa.support.residual import ResidualGradient
from cspsa.support.rows import PackedSigns, ProbeMatrix
from cspsa.support.space import Space
from cspsa.support.system import LinearSystem


def at_zero(n, step, noise, bias=0.0):
    box = BlackBox("test", np.zeros(n), {"rng": 0})
    differences = FiniteDifferences(BasePoint(box, box.x, 0.0), step, noise, bias)
    return box, differences, LinearSystem(Space(differences.base))


def test_the_probe_matrix_multiplies_as_its_lines_do():
    rng, n = np.random.default_rng(0), 50
    signs = PackedSigns(
        n, rng.uniform(size=5), np.array([3, 9, 40]), rng.uniform(-1, 1, (5, 3)), rng
    )
    lines = [
        *random_lines(n, 2, rng),
        *signs.lines(),
        lambda: Direction(np.array([8, 2]), np.ones(2)),
    ]
    dense, matrix = np.zeros((len(lines), n)), ProbeMatrix(n)
    for row, (index, values) in zip(dense, (line() for line in lines), strict=True):
        row[index] = values
    matrix.extend(lines[:2])
    matrix.extend(lines[2:])
    x, v, some = rng.standard_normal(n), rng.standard_normal(len(lines)), np.array([40, 2, 7])
    np.testing.assert_array_equal(matrix.columns(some), dense[:, some])
    np.testing.assert_allclose(matrix.dot(x), dense @ x)
    np.testing.assert_allclose(matrix.correlate(v), v @ dense)
    np.testing.assert_allclose(matrix.row_squares, np.sum(dense**2, axis=1))


@pytest.mark.parametrize("n", [2, 7, 64, 301])
@pytest.mark.parametrize("density", [0.05, 0.5, 1.0])
def test_group_testing_finds_any_gradient_within_n_probes(n, density):
    rng = np.random.default_rng(n)
    gradient = rng.uniform(1, 2, n) * (rng.uniform(size=n) < density)
    box, differences, system = at_zero(n, 1e-3, 1e-17)
    residual = ResidualGradient(differences, system, np.zeros(n))
    drive(lambda x: gradient @ x, box, GroupTesting(residual, rng).search(0.0))
    np.testing.assert_allclose(residual.known, gradient, atol=1e-9)
    assert len(system.rows) == box.nfev <= n


@pytest.mark.parametrize("alone", [0, 12])
def test_mirroring_removes_the_bias_of_forward_differences(alone):
    rng, n = np.random.default_rng(0), 12
    gradient = rng.standard_normal(n)
    box, differences, system = at_zero(n, 1e-2, 1e-12, bias=1e-2)

    def errors():
        yield from system.sums(differences, random_lines(n, 2 + n - alone, rng))
        if alone:
            yield from system.probe_each(differences, np.arange(alone))
        found = []
        for _ in range(2):
            for _ in range(5):
                system.decode()
            found.append(np.abs(system.posterior.mean - gradient).max())
            assert len(found) == 2 or (yield from system.mirror(differences, 100))
        return found

    before, after = drive(lambda x: gradient @ x + x @ x, box, errors())
    assert after < before / 10


def test_the_rows_are_left_the_coefficients_that_they_can_solve_for():
    _, differences, system = at_zero(100, 1e-3, 1e-16)
    for pair in ([4, 5], [60, 61]):
        system.record(
            [lambda pair=pair: Direction(np.array(pair), np.ones(2))], np.ones(1), differences
        )
    chosen = system.solvable(np.arange(100), 5, np.random.default_rng(0))
    assert sorted(chosen // 2) == [2, 30]


def test_the_screen_finds_a_derivative_below_the_noise_of_one_probe():
    box, differences, _ = at_zero(200, 0.125, 0.1)
    rng = np.random.default_rng(0)

    def watch():
        screen, found = InactiveScreen(differences, rng), set()
        for _ in range(30):
            found.update((yield from screen.look(differences, np.array([0]))).tolist())
        return found

    found = drive(lambda x: 50 * x[0] + x[77] + 0.1 * rng.normal(), box, watch())
    assert 77 in found
    assert len(found) <= 2


def test_a_ranking_is_settled_by_gaps_or_by_ties_and_not_by_rough_values():
    values = np.array([5.0, -4.0, 1.0, 0.0])
    assert top_confidence(values, np.full(4, 0.1), 2) > 0.99
    assert top_confidence(np.ones(50), np.full(50, 1e-3), 5) == 1
    assert top_confidence(values, np.array([0.1, 0.1, 0.1, 5.0]), 2) < 0.8
    assert top_confidence(values, np.zeros(4), 4) == 0
