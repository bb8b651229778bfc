"""The stored columns keep to their budget."""

import numpy as np
import pytest
from oracle import assert_pairs, brute_force
from scipy import sparse

from skoutliers import find_outlier_pairs
from skoutliers._check import cache, pairs

BUDGET = 200_000


@pytest.fixture
def held(monkeypatch):
    """The bytes on each stored."""
    sizes, shelve = [], cache._index

    def watched(*arguments):
        stored = shelve(*arguments)
        sizes.append(sum(chunk.nbytes for chunk in stored.chunks))
        return stored

    monkeypatch.setattr(pairs, "CACHE_BYTES", BUDGET)
    monkeypatch.setattr(cache, "_index", watched)
    return sizes


def with_copies(densities):
    rng = np.random.default_rng(0)
    shape = 2000, len(densities)
    return np.tile(rng.standard_normal(shape) * (rng.random(shape) < densities), 2)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.parametrize("kind", [sparse.csc_array, np.asarray])
@pytest.mark.parametrize(
    "densities",
    [[0.07] * 48, [0.9] * 20 + [0.005] * 100, [0.005, 0.9] * 48],
    ids=["just held dense", "a few are full", "every other is full"],
)
def test_the_budget_holds(held, densities, kind, method):
    X, n = with_copies(densities), len(densities)
    found = find_outlier_pairs(kind(X), rho=0.99, method=method, random_state=0)
    assert_pairs(found, {(k, k + n): 1 for k in range(n)})
    assert max(held) <= BUDGET


def test_thin_columns_are_stored_together(held):
    X = with_copies([0.9] + [0.01] * 100)
    assert_pairs(find_outlier_pairs(sparse.csc_array(X), random_state=0), brute_force(X, 0.8))
    assert len(held) == 1
