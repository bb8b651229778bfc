"""Selection by the mean correlation, and by given scores."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from oracle import clustered, with_gaps
from scipy import sparse

from skoutliers import CorrelationOutlierDetector
from skoutliers.selection import KeepBest


def greedy(paired, order):
    kept = np.zeros(len(paired), bool)
    for column in order:
        kept[column] = not paired[column, kept].any()
    return kept


def expected_support(X, selector, method="pearson"):
    r = pd.DataFrame(X).corr(method, min_periods=10).abs()
    means, paired = r.mean().round(12).to_numpy(), r.to_numpy() >= 0.7 - 1e-12
    if selector == "mean_correlation":
        return greedy(paired, np.argsort(means, kind="stable"))
    i, j = np.nonzero(np.triu(paired, 1))
    return ~np.isin(np.arange(len(r)), np.where(means[j] > means[i], j, i))


@pytest.fixture(params=["mean_correlation", "caret"])
def detector(request):
    return CorrelationOutlierDetector(0.7, selector=request.param, random_state=0)


@pytest.mark.parametrize("share", [0, 0.2])
@pytest.mark.parametrize("method", ["pearson", "spearman", "kendall"])
def test_against_a_full_matrix(detector, method, share):
    X = with_gaps(clustered(60, 40, seed=0), share, seed=0)
    X[:, 4], X[:, 30] = 1, X[:, 2]
    expected = expected_support(X, detector.selector, method)
    for T in (X, da.from_array(X, (25, 15))):
        assert (detector.set_params(method=method).fit(T).get_support() == expected).all()


@pytest.mark.slow
def test_sparse_tables_and_weights(detector):
    X = np.maximum(clustered(900, 1100, seed=0) - 2.2, 0)
    expected = expected_support(X, detector.selector)
    assert (detector.fit(sparse.csr_array(X)).get_support() == expected).all()
    X, weights = clustered(50, 60, seed=0), np.arange(50) % 4
    expected = expected_support(X.repeat(weights, axis=0), detector.selector)
    assert (detector.fit(X, sample_weight=weights).get_support() == expected).all()


@pytest.mark.parametrize("name", ["mice_geno", "arcene"])
def test_real_tables(detector, real, name):
    X = real(name)[:200, :1100]
    assert (detector.fit(X).get_support() == expected_support(X, detector.selector)).all()


def test_caret_keeps_a_protected_column_and_drops_its_partner():
    X = np.tile(clustered(20, 1, seed=0), 2)
    for keep, support in [(None, [False, True]), ([0], [True, False])]:
        detector = CorrelationOutlierDetector(selector="caret", keep=keep)
        assert detector.fit(X).get_support().tolist() == support


def test_given_scores_clump_within_a_window():
    X, scores = clustered(60, 80, seed=0, n_factors=5), np.random.default_rng(0).random(80)
    scores[3] = np.nan
    paired = (np.abs(np.corrcoef(X.T)) >= 0.8) & (
        np.abs(np.arange(80)[:, None] - np.arange(80)) <= 9
    )
    detector = CorrelationOutlierDetector(selector=KeepBest(scores), window=9).fit(X)
    assert (detector.get_support() == greedy(paired, np.argsort(-scores))).all()
    with pytest.raises(ValueError, match="79 scores, but X has 80"):
        CorrelationOutlierDetector(selector=KeepBest(scores[1:])).fit(X)
