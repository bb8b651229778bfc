import numpy as np
import pytest
from oracle import assert_pairs, brute_force, clustered

from skoutliers import find_outlier_pairs
from skoutliers._engines.hashing import sizing as hashing_plan
from skoutliers.datasets import make_outlier_correlations


@pytest.fixture(autouse=True)
def with_tables(monkeypatch):
    monkeypatch.setattr(hashing_plan, "KEY_BITS", [8])


def search(*tables):
    return find_outlier_pairs(*tables, rho=0.9, algorithm="hashing", random_state=0)


def test_a_pair_is_checked_once_however_many_tables_find_it(tier):
    X, truth = make_outlier_correlations(300, 6000, n_pairs=500, rho=0.99, random_state=0)
    found = search(X)
    assert found.report.n_rounds > 20 and found.report.n_candidates == 500
    assert sorted(found.indices.tolist()) == truth.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("two_tables", [False, True])
def test_a_huge_bucket_is_not_compared_in_every_table(two_tables):
    X = clustered(100, 6000, seed=0)
    X[:, ::5] = X[:, :1] + 0.05 * X[:, ::5]
    tables = (X[:, :2500], X[:, 2500:]) if two_tables else (X,)
    found = search(*tables)
    assert_pairs(found, brute_force(tables[0], 0.9, *tables[1:]))
    assert found.report.n_rounds * len(found) > found.report.n_pairs_tested
    assert found.report.listed_fraction < 0.7


def test_a_dominant_factor():
    rng = np.random.default_rng(0)
    X = clustered(100, 5000, seed=0) + 1.7 * rng.standard_normal((100, 1))
    assert_pairs(search(X), brute_force(X, 0.9))
