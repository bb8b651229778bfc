import numpy as np
import pytest
from oracle import as_dict, assert_pairs, clustered, exact_correlation, pandas_pairs, with_gaps

from skoutliers import find_outlier_pairs


@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.parametrize("shape, share", [((40, 300), 0.4), ((200, 150), 0.02), ((9000, 24), 0.1)])
def test_pairwise_complete_as_in_pandas(algorithm, method, shape, share):
    X = with_gaps(np.exp(clustered(*shape, seed=0)).round(1), share, seed=0)
    options = {"method": method, "min_periods": 15, "algorithm": algorithm, "random_state": 0}
    expected = pandas_pairs(X, 0.7, 15, method)
    assert_pairs(find_outlier_pairs(X, rho=0.7, **options), expected)
    between = {(i, j - 11): r for (i, j), r in expected.items() if i < 11 <= j}
    assert_pairs(find_outlier_pairs(X[:, :11], X[:, 11:], rho=0.7, **options), between)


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
    X = clustered(30, 8, seed=0)
    np.fill_diagonal(X, np.nan)
    report = find_outlier_pairs(X, algorithm="hashing", random_state=0).report
    assert (report.algorithm, report.n_masked_pairs, report.miss_probability) == ("exact", 28, 0)


def test_min_periods_above_the_rows_warns():
    with pytest.warns(UserWarning, match="min_periods=9 is above the 5 rows"):
        assert len(find_outlier_pairs(np.tile(np.eye(5), 2), min_periods=9)) == 0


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
