"""Colouring and matching pursuit, alone."""

import numpy as np
import pytest
from scipy import sparse

from cspsa.jacobian import colouring
from cspsa.jacobian.pursuit import pursue
from cspsa.problems.jacobians import stencil


@pytest.mark.parametrize("most_edges", [0, 10**6], ids=["first fit", "DSatur"])
@pytest.mark.parametrize("seed", range(3))
def test_the_groups_cover_the_used_columns_and_share_no_row(seed, most_edges, monkeypatch):
    monkeypatch.setattr(colouring, "_MOST_EDGES", most_edges)
    dense = np.random.default_rng(seed).random((80, 120)) < 0.03
    groups = colouring.Colouring(sparse.csr_array(dense)).groups
    assert sorted(np.concatenate(groups)) == list(np.flatnonzero(dense.any(axis=0)))
    assert all(dense[:, group].sum(axis=1).max() == 1 for group in groups)
    assert len(groups) < 2 * dense.sum(axis=1).max()


def test_a_shuffled_stencil_needs_about_the_five_colours_of_its_rows():
    assert 5 <= len(colouring.Colouring(stencil(25).pattern).groups) <= 7


@pytest.mark.parametrize("noise", [0.0, 1e-5])
def test_pursuit_solves_the_sparse_rows_and_owns_up_to_the_others(noise):
    rng = np.random.default_rng(0)
    probes = rng.uniform(-1, 1, (50, 500)).astype(np.float32)
    rows = np.zeros((30, 500))
    for row in rows[:25]:
        row[rng.choice(500, 4, replace=False)] = rng.choice([-1, 1], 4) * rng.uniform(0.1, 1, 4)
    rows[25:] = rng.normal(size=(5, 500))
    slopes = probes @ rows.T + noise * rng.normal(size=(50, 30))
    found = pursue(probes, slopes, np.full(30, noise), np.full(30, 1e-3))
    assert list(found.solved) == [True] * 25 + [False] * 5
    np.testing.assert_allclose(found.rows.toarray()[:25], rows[:25], atol=3 * noise + 1e-10)


def test_a_fit_with_no_rows_to_spare_is_not_a_solution():
    probes = np.random.default_rng(0).uniform(-1, 1, (1, 50)).astype(np.float32)
    assert not pursue(probes, np.ones((1, 3)), np.zeros(3), np.full(3, 1e-3)).solved.any()
