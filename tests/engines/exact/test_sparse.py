"""The sparse product."""

import numpy as np
import pytest
from oracle import assert_pairs, brute_force
from scipy import sparse

from skoutliers import _kernels, find_outlier_pairs
from skoutliers._engines.exact import sizing
from skoutliers._engines.exact import sparse as engine


@pytest.fixture
def only_sparse(monkeypatch, force_plan):
    """In several blocks, and with calls that stop early."""
    force_plan(sizing.plan_sparse)
    monkeypatch.setattr(engine, "_BLOCK_BYTES", 100_000)
    monkeypatch.setattr(_kernels.products, "_SPARSE_ROOM", 3)


@pytest.mark.usefixtures("tier", "only_sparse")
@pytest.mark.parametrize("method", ["pearson", "cosine"])
@pytest.mark.parametrize("rho", [0.1, 0.6, 1])
def test_it_equals_brute_force(method, rho):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 400)) * (rng.random((200, 400)) < 0.015)
    X[:, 10], X[:, 390] = np.arange(200) < 99, np.arange(200) > 100  # they share no row
    X[:, 11], X[:, 200], X[:, 12] = 1e6 + X[:, 0], -X[:, 1], np.arange(200) < 150
    T, options = sparse.csr_array(X), {"rho": rho, "method": method}
    centre = method == "pearson"
    assert_pairs(find_outlier_pairs(T, **options), brute_force(X, rho, centre=centre), 1e-9)
    between = brute_force(X[:, :150], rho, X[:, 150:], centre)
    assert_pairs(find_outlier_pairs(T[:, :150], T[:, 150:], **options), between, 1e-9)


def test_very_sparse_tables_cost_their_entries():
    rng = np.random.default_rng(0)
    places = rng.integers(200_000, size=90_000), np.arange(90_000) // 3
    X = sparse.csc_array((np.ones(90_000), places))
    found = find_outlier_pairs(sparse.hstack([X, X[:, :5]]), random_state=0)
    assert sorted(found.indices.tolist()) == [[k, 30_000 + k] for k in range(5)]
    assert found.report.work_by_phase["listing"] < 2 * X.nnz
