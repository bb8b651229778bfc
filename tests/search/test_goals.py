"""The top k, the first pair, and too many pairs."""

import re

import numpy as np
import pytest
from oracle import assert_pairs, brute_force, clustered, pandas_pairs, with_gaps

from skoutliers import _kernels, find_outlier_pairs, has_outlier_pair
from skoutliers.datasets import make_outlier_correlations


@pytest.mark.parametrize("k", [1, 40, 700, 10**5])
@pytest.mark.parametrize("share", [0, 0.1])
def test_top_k(algorithm, k, share):
    X = with_gaps(clustered(60, 80, seed=0), share, seed=0)
    ranked = sorted(pandas_pairs(X, 0).items(), key=lambda item: -abs(item[1]))
    found = find_outlier_pairs(X, rho=None, top_k=k, algorithm=algorithm, random_state=0)
    assert_pairs(found, dict(ranked[:k]))
    found = find_outlier_pairs(
        X, rho=0.9, top_k=k, sign="negative", algorithm=algorithm, random_state=0
    )
    assert_pairs(found, dict([item for item in ranked if item[1] <= -0.9][:k]))


def test_top_k_breaks_ties_by_position():
    X = np.tile(clustered(20, 1, seed=0), 300)
    found = find_outlier_pairs(X, rho=None, top_k=3, random_state=0)
    assert found.indices.tolist() == [[0, 1], [0, 2], [0, 3]]


def test_the_decision_problem(algorithm):
    X, truth = make_outlier_correlations(100, 600, n_pairs=1, rho=0.8, random_state=0)
    options, (i, j) = {"algorithm": algorithm, "random_state": 0}, truth[0]
    assert has_outlier_pair(X, rho=0.8, **options) and not has_outlier_pair(X, rho=0.801, **options)
    assert has_outlier_pair(X[:, [i]], X[:, j:], **options)
    assert not has_outlier_pair(X[:, [i]], X[:, j + 1 :], **options)


def test_the_decision_stops_at_the_first_pair(monkeypatch):
    checked, correlate = [], _kernels.correlate
    monkeypatch.setattr(
        _kernels, "correlate", lambda *a: checked.append(len(a[3])) or correlate(*a)
    )
    assert has_outlier_pair(np.tile(clustered(10, 1, seed=0), 30_000), random_state=0)
    assert sum(checked) < 30_000**2 / 100


@pytest.mark.parametrize("noise", [0, 0.45])  # one tight cluster, and one that must be counted
def test_too_many_pairs_are_refused(algorithm, noise):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 1)) + noise * rng.standard_normal((100, 1000))
    n_pairs, options = len(brute_force(X, 0.8)), {"algorithm": algorithm, "random_state": 0}
    with pytest.raises(ValueError, match=r"max_pairs=5,000\. Raise rho") as caught:
        find_outlier_pairs(X, max_pairs=5000, **options)
    assert (
        5000
        < int(re.search(r"at ([\d,]+) pairs", str(caught.value))[1].replace(",", ""))
        <= n_pairs
    )
    assert len(find_outlier_pairs(X, max_pairs=n_pairs, **options)) == n_pairs


def test_a_cluster_of_the_other_sign_is_not_refused():
    X = np.tile(clustered(20, 1, seed=0), 300)
    assert len(find_outlier_pairs(X, sign="negative", max_pairs=10, random_state=0)) == 0


@pytest.mark.parametrize("two_tables", [False, True])
@pytest.mark.parametrize("k, rho", [(900, None), (1500, None), (1500, 0.55)])
def test_a_pilot_search_changes_no_result(monkeypatch, capsys, two_tables, k, rho):
    """A thousand pairs stand out at 0.6, so the pilot's guess holds for some k only."""
    X = make_outlier_correlations(150, 3000, n_pairs=1000, rho=0.6, random_state=0)[0]
    tables = [X[:, :1500], X[:, 1500:]] if two_tables else [X]
    options = {"rho": rho, "top_k": k, "random_state": 0}
    plain = find_outlier_pairs(*tables, **options)
    monkeypatch.setattr("skoutliers._search.goals._LEAST_PILOTED_COST", 0)
    monkeypatch.setattr("skoutliers._search.goals.falling_thresholds", lambda *_: [0.9, 0.3, 0.0])
    piloted = find_outlier_pairs(*tables, verbose=1, **options)
    assert np.array_equal(piloted.indices, plain.indices)
    assert rho or len({line.split()[1] for line in capsys.readouterr().out.splitlines()}) == 2
