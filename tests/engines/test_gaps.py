from functools import cache

import dask.array as da
import numpy as np
import pytest
from oracle import (
    as_dict,
    assert_pairs,
    clustered,
    exact_correlation,
    filled_units,
    on_shared_rows,
    pandas_pairs,
    with_gaps,
)
from scipy import sparse

from skoutliers import find_outlier_pairs
from skoutliers.datasets import make_outlier_correlations


@cache
def skewed_with_ties(shape, share, method):
    X = with_gaps(np.exp(clustered(*shape, seed=0)).round(1), share, seed=0)
    return X, pandas_pairs(X, 0.7, 15, method)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.parametrize("shape, share", [((40, 300), 0.4), ((200, 150), 0.02), ((9000, 24), 0.1)])
def test_pairwise_complete_as_in_pandas(algorithm, method, shape, share):
    X, expected = skewed_with_ties(shape, share, method)
    options = {"method": method, "min_periods": 15, "algorithm": algorithm, "random_state": 0}
    assert_pairs(find_outlier_pairs(X, rho=0.7, **options), expected)
    between = {(i, j - 11): r for (i, j), r in expected.items() if i < 11 <= j}
    assert_pairs(find_outlier_pairs(X[:, :11], X[:, 11:], rho=0.7, **options), between)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.parametrize("swapped", [False, True])
def test_genotypes_with_many_gaps_are_counted(method, swapped):
    """Within one table, and between two of which either has the more gaps."""
    X = np.digitize(clustered(500, 200, seed=0), [0, 1.2]) * 1.0
    X[:, :50], X[:, 50:] = with_gaps(X[:, :50], 0.6, seed=0), with_gaps(X[:, 50:], 0.3, seed=1)
    X[-1, 198] = 0.5
    X = X[:, ::-1] if swapped else X
    options, expected = (
        {"rho": 0.6, "method": method, "min_periods": 15},
        pandas_pairs(X, 0.6, 15, method),
    )
    within, between = (
        find_outlier_pairs(X, **options),
        find_outlier_pairs(X[:, :100], X[:, 100:], **options),
    )
    assert_pairs(within, expected)
    assert_pairs(between, {(i, j - 100): r for (i, j), r in expected.items() if i < 100 <= j})
    assert "packed dosages" in within.report.plan and "packed dosages" in between.report.plan


def test_cosine_on_shared_rows():
    X = with_gaps(clustered(30, 40, seed=0) + 1, 0.3, seed=0)
    present, Z = ~np.isnan(X) * 1.0, np.nan_to_num(X)
    r = Z.T @ Z / np.sqrt((Z**2).T @ present * (present.T @ Z**2))
    expected = {(i, j): r[i, j] for i, j in np.argwhere(np.triu(r**2 >= 0.64, 1)).tolist()}
    assert_pairs(find_outlier_pairs(X, method="cosine", min_periods=1, random_state=0), expected)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_masks_and_infinities_are_gaps(method):
    whole = (clustered(30, 8, seed=0) * 100).astype(np.int64)
    X = with_gaps(whole, 0.2, seed=0)
    expected, options = pandas_pairs(X, 0.5, method=method), {"rho": 0.5, "method": method}
    assert_pairs(
        find_outlier_pairs(np.ma.array(whole + 2**62, mask=np.isnan(X)), **options), expected
    )
    X[np.isnan(X) & np.isin(np.arange(8), [1, 5])] = -np.inf
    with pytest.warns(
        UserWarning, match=r"Infinite values count as missing, in columns 1, 5\."
    ) as seen:
        assert_pairs(find_outlier_pairs(X, **options), expected)
    assert len(seen) == 1


def test_an_engine_claims_no_work_that_the_masked_path_did():
    X = clustered(300, 200, seed=0)
    X[np.random.default_rng(0).random(X.shape) < 0.8] = np.nan
    report = find_outlier_pairs(X, algorithm="hashing", random_state=0).report
    assert (report.algorithm, report.n_masked_pairs, report.miss_probability) == ("exact", 19900, 0)


def test_min_periods_above_the_rows_warns():
    with pytest.warns(UserWarning, match="min_periods=9 is above the 5 rows"):
        assert len(find_outlier_pairs(np.tile(np.eye(5), 2), min_periods=9)) == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.parametrize(
    "name, columns",
    [
        ("pld_descriptors", slice(0, None, 9)),
        ("soynam_geno", slice(120)),
        ("gapminder_missing", slice(0, None, 30)),
    ],
)
def test_real_tables_differ_from_pandas_only_where_it_is_wrong(real, name, columns, method):
    X = real(name)[:, columns]
    if method == "spearman":  # which pandas is slow at
        X = X[:, : X.shape[1] // 2]
    expected = pandas_pairs(X, 0.8, method=method)
    for engine in ("exact", "hashing", "cartesian"):
        options = {"min_periods": 10, "method": method, "algorithm": engine, "random_state": 0}
        found = as_dict(find_outlier_pairs(X, **options))
        assert len(found) > 20
        for i, j in found.keys() ^ expected.keys():
            assert method == "pearson"
            r = exact_correlation(X[:, i].tolist(), X[:, j].tolist())
            assert (abs(r) >= 0.8 - 1e-12) == ((i, j) in found)


@pytest.fixture(scope="module")
def hidden():
    """Wide, with 2% missing, and with 30 pairs of each kind that zeros in the gaps would hide."""
    rng, d = np.random.default_rng(0), 240
    X = make_outlier_correlations(d, 2400, n_pairs=100, rho=0.86, random_state=0)[0]
    X[rng.random(X.shape) < 0.02] = np.nan
    for k in range(90):
        rows, x = rng.permutation(d), rng.standard_normal(d)
        y = (x + 0.3 * rng.standard_normal(d)) * (-1) ** k
        if k % 3 == 0:  # the partner's gaps hide its spikes
            x[rows[:3]], y[rows[:3]] = 500, np.nan
        elif k % 3 == 1:  # they overlap in few rows
            x[rows[:110]] = y[rows[125:]] = np.nan
        else:  # the shared rows lie far from both means
            x[rows[:8]], y[rows[:8]], x[rows[8:16]], y[rows[8:16]] = 40, np.nan, np.nan, -40
        X[:, 13 * k], X[:, 2399 - 11 * k] = x, y
    expected, Z = on_shared_rows(X, 0.8), filled_units(X)
    assert sum(abs(Z[:, i] @ Z[:, j]) < 0.3 for i, j in expected) >= 90
    return X, expected


def test_hidden_pairs_are_found(hidden, algorithm):
    X, expected = hidden
    found = find_outlier_pairs(X, algorithm=algorithm, random_state=0)
    assert_pairs(found, expected, 1e-10)
    if algorithm not in ("auto", "exact"):
        assert found.report.algorithm == algorithm
        assert found.report.n_masked_pairs < 0.1 * found.report.n_pairs_tested
    between = {(i, j - 1200): r for (i, j), r in expected.items() if i < 1200 <= j}
    found = find_outlier_pairs(X[:, :1200], X[:, 1200:], algorithm=algorithm, random_state=0)
    assert_pairs(found, between, 1e-10)


def test_the_exact_engine_on_filled_columns_misses_none():
    X = make_outlier_correlations(300, 7000, n_pairs=50, rho=0.9, random_state=0)[0]
    X[np.random.default_rng(0).random(X.shape) < 0.005] = np.nan
    X[:, 1] = X[:, 0]
    X[5, 0], X[5, 1] = 1e4, np.nan
    found = find_outlier_pairs(X, algorithm="exact", random_state=0)
    assert len(found) == 51 and found.indices[0].tolist() == [0, 1]
    assert found.report.miss_probability == 0 and found.report.work_by_phase["gaps"] > 0


@pytest.mark.parametrize("kind", ["sparse", "memmap", "dask", "top_k"])
def test_other_input_and_questions_take_the_engine_too(hidden, kind, tmp_path):
    (X, expected), options = hidden, {}
    if kind == "top_k":
        options = {"rho": None, "top_k": len(expected)}
    elif kind == "memmap":
        np.save(tmp_path / "X.npy", X)
        X = np.load(tmp_path / "X.npy", mmap_mode="r")
    else:
        X = sparse.csr_array(X) if kind == "sparse" else da.from_array(X, (100, 700))
    found = find_outlier_pairs(X, algorithm="hashing", random_state=0, **options)
    assert_pairs(found, expected, 1e-10)
    assert found.report.n_masked_pairs < 0.1 * found.report.n_pairs_tested


@pytest.mark.parametrize("engine", ["hashing", "cartesian"])
def test_spearman_on_filled_ranks(engine):
    X = with_gaps(np.exp(clustered(200, 260, seed=0)).round(1), 0.02, seed=0)
    found = find_outlier_pairs(X, method="spearman", algorithm=engine, random_state=0)
    assert_pairs(found, pandas_pairs(X, 0.8, method="spearman"))
    assert (found.report.algorithm, found.report.n_masked_pairs) == (engine, 0)


def test_detection_does_the_work_with_gaps():
    X, truth = make_outlier_correlations(500, 6000, n_pairs=20, rho=0.92, random_state=0)
    X[np.random.default_rng(0).random(X.shape) < 0.01] = np.nan
    found = find_outlier_pairs(X, rho=0.9, algorithm="cartesian", random_state=0)
    report = found.report
    assert sorted(found.indices.tolist()) == truth.tolist()
    assert (report.algorithm, report.n_masked_pairs) == ("cartesian", 0)
    assert report.listed_fraction < 0.3 and not report.listed_everything
    assert report.n_multiplications > report.work / 2


def test_a_tall_narrow_table_is_checked_once():
    X = clustered(200_000, 3, seed=0)
    X[7, 1] = np.nan
    found = find_outlier_pairs(X, rho=0.5, random_state=0)
    assert_pairs(found, pandas_pairs(X, 0.5))
    assert found.report.work <= 3 * len(X)


def test_pairs_between_classes_of_columns():
    X = make_outlier_correlations(300, 3000, n_pairs=400, rho=0.93, random_state=0)[0]
    shares = np.where(np.arange(3000) % 5 == 0, 0.06, 0.005)
    X[np.random.default_rng(0).random(X.shape) < shares] = np.nan
    expected = on_shared_rows(X, 0.9)
    assert sum((i % 5 == 0) != (j % 5 == 0) for i, j in expected) > 50
    assert_pairs(find_outlier_pairs(X, rho=0.9, algorithm="hashing", random_state=0), expected)
