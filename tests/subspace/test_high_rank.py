"""Gradients with little in common, which are completed across the span."""

import numpy as np
import pytest

import cspsa
from cspsa.subspace.span import Complement, Span


def normal(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def sines(x):
    return np.sin(x).sum()


def matrix_error(gradients, result):
    exact = gradients.T @ gradients / len(gradients)
    found = result.eigenvectors * result.eigenvalues @ result.eigenvectors.T
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def test_the_complement_completes_an_orthonormal_basis():
    span = Span()
    span.absorb(np.arange(7), normal(3, 7), np.zeros(3))
    whole = np.vstack([span.basis.T, [line().values for line in Complement(span).lines()]])
    assert whole @ whole.T == pytest.approx(np.eye(7), abs=1e-14)


@pytest.mark.parametrize("bounds", [None, (-1, 1)])
def test_full_rank_costs_no_more_than_finite_differences(bounds):
    points = normal(40, 30).clip(-1, 1)
    result = cspsa.active_subspace(sines, points, bounds=bounds, rng=0)
    plain = cspsa.active_subspace(sines, points, bounds=bounds, method="finite-difference", rng=0)
    assert result.success
    assert result.dimension == 30
    assert matrix_error(np.cos(points), result) < result.error
    assert result.nfev <= plain.nfev


def test_an_input_outside_the_filled_support_is_found():
    points = normal(20, 200)
    points[:, 100] = -1.0
    points[7, 100] = 0.01
    gradients = np.zeros(points.shape)
    gradients[:, :12], gradients[7, 100] = np.cos(points[:, :12]), 0.02
    result = cspsa.active_subspace(lambda x: sines(x[:12]) + max(x[100], 0) ** 2, points, rng=0)
    assert result.success
    assert sorted(result.ranking) == [*range(12), 100]
    assert matrix_error(gradients, result) < 1e-6
