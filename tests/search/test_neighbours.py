"""Each column's strongest partners, against a sorted full matrix."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from oracle import as_dict, assert_pairs, clustered, units, with_gaps

from skoutliers import find_outlier_pairs


def nearest(r, k, rho=0, sign="both", same=True):
    sizes = {"both": np.abs(r), "positive": r, "negative": -r}[sign].round(13)
    if same:
        np.fill_diagonal(sizes, np.nan)
    best = np.argsort(-sizes, axis=1, kind="stable")[:, :k]
    pairs = [(i, j) for i, line in enumerate(best.tolist()) for j in line if sizes[i, j] >= rho]
    return {tuple(sorted(pair)) if same else pair: r[pair] for pair in pairs}


def matrix(X, method="pearson"):
    return pd.DataFrame(X).corr(method, min_periods=10).to_numpy()


def table(share, n_columns=500):
    X = with_gaps(clustered(120, n_columns, seed=0, n_factors=n_columns // 12), share, seed=0)
    X[:, 100:106], X[:, 7] = X[:, :1], 1  # ties, and a constant
    return X


@pytest.mark.parametrize("share", [0, 0.03])
def test_every_engine(algorithm, share):
    X, options = table(share), {"n_neighbors": 3, "algorithm": algorithm, "random_state": 0}
    r = matrix(X)
    assert_pairs(find_outlier_pairs(X, rho=0.6, **options), nearest(r, 3, 0.6))
    between = find_outlier_pairs(X[:, :40], X[:, 40:], rho=0.6, **options)
    assert_pairs(between, nearest(r[:40, 40:], 3, 0.6, same=False))


@pytest.mark.parametrize("k", [1, 4, 20, 10**6])
@pytest.mark.parametrize("share", [0, 0.3])
@pytest.mark.parametrize("sign", ["both", "negative"])
def test_without_a_threshold(k, share, sign):
    X, options = table(share), {"rho": None, "n_neighbors": k, "sign": sign, "random_state": 0}
    r = matrix(X)
    assert_pairs(find_outlier_pairs(X, **options), nearest(r, k, 0, sign))
    between = find_outlier_pairs(X[:, :90], X[:, 90:], **options)
    assert_pairs(between, nearest(r[:90, 90:], k, 0, sign, same=False))


@pytest.mark.parametrize("kind", ["dask", "spearman", "window", "groups", "hashing"])
def test_other_input_and_questions(kind):
    X, places = table(0.02, 300), np.arange(300)
    options = {
        "spearman": {"method": "spearman"},
        "window": {"window": 60},
        "groups": {"feature_groups": places % 2},
        "hashing": {"algorithm": "hashing"},
    }.get(kind, {})
    r, apart = matrix(X, options.get("method", "pearson")), np.abs(places[:, None] - places)
    r = np.where({"window": apart > 60, "groups": apart % 2}.get(kind, False), np.nan, r)
    T = da.from_array(X, (70, 130)) if kind == "dask" else X
    found = find_outlier_pairs(T, rho=None, n_neighbors=2, random_state=0, **options)
    assert_pairs(found, nearest(r, 2))


def test_a_wide_table_checks_few_of_its_pairs():
    X = clustered(100, 4000, seed=0)
    found = find_outlier_pairs(X, rho=None, n_neighbors=5, random_state=0)
    assert_pairs(found, nearest(units(X).T @ units(X), 5))
    assert found.report.n_candidates < found.report.n_pairs_tested / 10
    assert (np.diff(found.to_sparse().indptr) >= 5).all()


@pytest.mark.parametrize("engine", ["auto", "exact", "hashing"])
@pytest.mark.parametrize("name", ["mice_geno", "arcene", "soynam_geno"])
def test_real_tables(real, name, engine):
    """Their ties differ by rounding alone, so this compares the sizes that each column gets."""
    X = real(name)[:300, :700]
    r = matrix(np.where(np.isfinite(X), X, np.nan))
    found = find_outlier_pairs(X, rho=None, n_neighbors=4, algorithm=engine, random_state=0)
    np.testing.assert_allclose(found.correlations, [r[pair] for pair in as_dict(found)], 0, 1e-11)
    full = np.nan_to_num(np.abs(r)) * (1 - np.eye(700))
    ours, theirs = (np.sort(m)[:, -4:] for m in (np.abs(found.to_sparse().toarray()), full))
    np.testing.assert_allclose(ours, theirs, 0, 1e-11)
    assert len(found) <= 4 * 700


def test_it_is_not_asked_with_top_k():
    with pytest.raises(ValueError, match="top_k and n_neighbors"):
        find_outlier_pairs(np.eye(3), top_k=1, n_neighbors=1)


def test_a_strong_background_takes_one_search_with_a_threshold_for_each_column(capsys):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 5)) @ rng.standard_normal((5, 4000))
    X += rng.uniform(0.1, 1.5, 4000) * rng.standard_normal(X.shape)
    found = find_outlier_pairs(X, rho=None, n_neighbors=3, random_state=0, verbose=1)
    assert_pairs(found, nearest(units(X).T @ units(X), 3))
    if found.report.kernels != "portable":
        assert "7,998,000 pairs" in capsys.readouterr().out


@pytest.mark.parametrize("sign", ["both", "negative"])
def test_clusters_give_thresholds_that_hold(monkeypatch, sign):
    X = clustered(200, 2500, seed=3, n_factors=6)
    options = {"rho": None, "n_neighbors": 3, "sign": sign, "algorithm": "exact", "random_state": 0}
    sampled = find_outlier_pairs(X, **options)
    monkeypatch.setattr("skoutliers._search.guesses._PIVOTS", 24)
    found = find_outlier_pairs(X, **options)
    R = units(X).T @ units(X)
    assert_pairs(found, nearest(R if sign == "both" else np.minimum(R, 0), 3))
    assert found.report.work_by_phase["guesses"] != sampled.report.work_by_phase["guesses"]
