"""Kendall and bicor against their definitions."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
import reference
from oracle import as_dict, assert_pairs, clustered, kendall_pairs, with_gaps
from scipy import sparse, stats

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs

ORACLES = {"kendall": kendall_pairs, "bicor": partial(reference.correlations, method="bicor")}
each_method = pytest.mark.parametrize("method", ORACLES)


def awkward(n_rows, n_columns, share):
    """Heavy tails, ties, two values, a MAD of 0 and a constant."""
    X = np.sinh(clustered(n_rows, n_columns, seed=0, n_factors=n_columns // 12))
    X[:, 1::5], X[:, 2::5] = X[:, 1::5].round(), X[:, 2::5] > 0
    X[:, 3::5], X[:, 4] = np.maximum(X[:, 3::5] - 0.6, 0), 7
    return with_gaps(X, share, seed=0)


@pytest.mark.slow
@each_method
@pytest.mark.parametrize("share", [0, 0.03])
def test_every_engine_on_one_table_and_two(algorithm, method, share):
    X = awkward(80, 200 if method == "kendall" else 140, share)
    options = {"rho": 0.75, "method": method, "algorithm": algorithm, "random_state": 0}
    expected = ORACLES[method](X, 0.75)
    found = find_outlier_pairs(X, **options)
    assert_pairs(found, expected)
    assert len(found) > 20 and (
        share or algorithm in f"auto {found.report.algorithm} {found.report.plan}"
    )
    between = {(i, j - 70): r for (i, j), r in expected.items() if i < 70 <= j}
    assert_pairs(find_outlier_pairs(X[:, :70], X[:, 70:], **options), between)


@each_method
@pytest.mark.parametrize("rho", [0.2, 1 / 3, 0.4, 0.6, 1])
@pytest.mark.usefixtures("tier")
def test_every_threshold(method, rho):
    X = awkward(70, 60, 0.2)
    X[:, 50], X[:, 51] = -X[:, 0], X[:, 1]
    found = find_outlier_pairs(X, rho=rho, method=method, random_state=0)
    assert_pairs(found, ORACLES[method](X, rho))
    assert len(found) >= 2


@pytest.mark.slow
@each_method
@pytest.mark.parametrize("share", [0, 0.05])
@pytest.mark.parametrize("kind", ["sparse", "dask", "top_k"])
def test_other_input_and_questions(method, share, kind):
    X = awkward(80, 120, share)
    expected = ORACLES[method](X, 0.6)
    options = {"rho": None, "top_k": len(expected)} if kind == "top_k" else {"rho": 0.6}
    T = {"sparse": sparse.csr_array(X), "dask": da.from_array(X, (30, 50))}.get(kind, X)
    assert_pairs(find_outlier_pairs(T, method=method, random_state=0, **options), expected)


@pytest.mark.slow
@each_method
@pytest.mark.parametrize("name", ["mice_geno", "arcene", "pbmc_counts", "pld_descriptors"])
def test_real_tables(real, name, method):
    X = real(name)[:100, : 500 if method == "kendall" else 150].astype(float)
    X = X[:, np.isfinite(X).any(axis=0)]
    expected = ORACLES[method](X, 0.8)
    assert expected
    for engine in ("exact", "hashing", "cartesian"):
        found = find_outlier_pairs(X, method=method, algorithm=engine, random_state=0)
        assert_pairs(found, expected, 1e-11)


@pytest.mark.parametrize("n_rows", [12, 700])
def test_kendall_and_its_p_value_are_scipys(n_rows):
    X = awkward(n_rows, 24, 0.1)
    detector = CorrelationOutlierDetector(0.05, method="kendall", random_state=0).fit(X)
    pairs = detector.get_pairs()
    assert len(pairs) > 50
    for i, j, tau, n, p, _ in pairs.itertuples(index=False):
        both = ~np.isnan(X[:, i] + X[:, j])
        expected = stats.kendalltau(X[both, i], X[both, j], method="asymptotic")
        assert (tau, p, n) == pytest.approx((*expected, both.sum()), rel=1e-9, abs=1e-300)


def test_bicor_has_the_p_value_of_pearson():
    row = find_outlier_pairs(clustered(30, 2, seed=0), rho=0.1, method="bicor").to_frame().iloc[0]
    t = row.correlation * (28 / (1 - row.correlation**2)) ** 0.5
    assert row.p_value == pytest.approx(2 * stats.t.sf(abs(t), 28))


@each_method
def test_offsets_and_scales_change_nothing(method):
    X = (clustered(40, 12, seed=0) * 100).astype(np.int64)
    for T in (X + 2**62, X * 2.0**1014, X * 2.0**-1060):
        assert_pairs(find_outlier_pairs(T, rho=0.5, method=method), ORACLES[method](X, 0.5))


@each_method
def test_score_measures_the_same(method):
    X = awkward(120, 36, 0.05)
    detector = CorrelationOutlierDetector(0.6, method=method, random_state=0).fit(X[:60])
    new = ORACLES[method](X[60:], 0)
    expected = [new.get(pair, 0) * np.sign(r) for pair, r in as_dict(detector).items()]
    assert detector.score(X[60:]) == pytest.approx(np.mean(expected))
