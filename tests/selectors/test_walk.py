"""store_pairs="dropped" against the selection from all pairs."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from oracle import as_dict, clustered, with_gaps
from sklearn.feature_selection import f_regression

from skoutliers import CorrelationOutlierDetector
from skoutliers._selectors import walk
from skoutliers.selection import KeepBest

X = with_gaps(clustered(100, 400, seed=0, n_factors=30).round(1), 0.02, seed=0)
X[:, 50:55], X[:, 9] = X[:, :1], 1
Y = np.nan_to_num(X[:, :40]).sum(axis=1)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(walk, "_AIMED_PAIRS", 1)


def assert_same(X, y=None, rho=0.75, **options):
    full, lean = (
        CorrelationOutlierDetector(rho, store_pairs=store, random_state=0, **options).fit(X, y)
        for store in ("all", "dropped")
    )
    assert (lean.get_support() == full.get_support()).all()
    pd.testing.assert_frame_equal(lean.get_dropped(), full.get_dropped(), check_exact=True)
    assert lean.get_groups() == full.get_groups() != {}
    assert as_dict(lean).items() <= as_dict(full).items()
    assert len(lean.outlier_pairs_) == np.count_nonzero(~lean.get_support())


def test_every_engine(algorithm):
    assert_same(X, algorithm=algorithm, selector="variance")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"selector": "fewest_missing"},
        {"selector": "cardinality"},
        {"selector": "target"},
        {"selector": "mean_correlation"},
        {"selector": KeepBest(f_regression)},
        {"selector": KeepBest(np.arange(400) % 7)},
        {"keep": [52, 53, 9, 399]},
        {"sign": "negative"},
        {"method": "kendall", "rho": 0.6},
        {"window": 150, "feature_positions": np.arange(400) * 7 % 400, "selector": "variance"},
        {"feature_groups": np.arange(400) % 2, "algorithm": "hashing"},
    ],
    ids=lambda options: "-".join(options),
)
def test_selectors_and_options(options):
    assert_same(X, Y, **options)


def test_genotypes_in_a_window():
    assert_same(np.clip(X.round(), 0, 2), rho=0.6, window=100, selector="variance")


def test_dask():
    assert_same(da.from_array(X, (60, 150)), selector="variance")


@pytest.mark.parametrize("name", ["mice_geno", "arcene", "gapminder_missing"])
def test_real_tables(real, name):
    assert_same(real(name)[:200, :1500], rho=0.6, selector="variance")


def test_a_batch_with_too_many_pairs_is_cut(monkeypatch):
    monkeypatch.setattr(walk, "_AIMED_PAIRS", 10**9)
    monkeypatch.setattr(walk, "_MOST_PAIRS", 50)
    monkeypatch.setattr(walk, "_MOST_PAIRS_A_COLUMN", 0)
    assert_same(X)


def test_it_never_overflows():
    copies = clustered(50, 1, seed=0) + 0.01 * np.random.default_rng(0).random((50, 30_000))
    with pytest.raises(ValueError, match="store_pairs='dropped'"):
        CorrelationOutlierDetector().fit(copies)
    detector = CorrelationOutlierDetector(store_pairs="dropped", max_pairs=5).fit(copies)
    assert detector.get_groups() == {0: list(range(1, 30_000))}
    assert detector.report_.n_candidates < 100_000 and len(pickle.dumps(detector)) < 40 * 30_000


@pytest.mark.parametrize("selector", ["fewest_partners", "caret", "paired", lambda *_: None])
def test_a_selector_that_needs_every_pair_says_so(selector):
    with pytest.raises(ValueError, match="needs every pair"):
        CorrelationOutlierDetector(selector=selector, store_pairs="dropped").fit(X)
