"""Weights and covariates."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import reference
import sklearn
from oracle import as_dict, assert_pairs, clustered, pandas_pairs, with_gaps
from scipy import sparse, stats
from sklearn.feature_selection import f_regression
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs, has_outlier_pair
from skoutliers.selection import KeepBest

RNG = np.random.default_rng(0)
COUNTS, FRACTIONS = RNG.integers(0, 4, 90), RNG.exponential(size=90) / 90
COVARIATES = RNG.standard_normal((90, 3))
each_share = pytest.mark.parametrize("share", [0, 0.02, 0.4])


def table(n_columns, share):
    X = clustered(90, n_columns, seed=0) + COVARIATES @ [[0.3], [-0.2], [0.1]]
    X[:, ::3] = X[:, ::3].round()
    return with_gaps(X, share, seed=0)


def partial_pairs(X, rho, covariates, weights=None):
    numbers = np.asarray(covariates, float).reshape(len(X), -1)
    return reference.correlations(X, rho, covariates=numbers, weights=weights)


@each_share
@pytest.mark.parametrize("method", ["pearson", "spearman", "cosine"])
def test_whole_weights_repeat_rows(algorithm, method, share):
    X = table(160, share)
    X[COUNTS == 0, 0], X[COUNTS > 0, 3] = 1e300, 5  # neither may count
    options = {"method": method, "min_periods": 50, "random_state": 0}
    expected = find_outlier_pairs(X.repeat(COUNTS, axis=0), algorithm="exact", **options)
    found = find_outlier_pairs(X, sample_weight=COUNTS, algorithm=algorithm, **options)
    assert_pairs(found, as_dict(expected))
    a, b = (r.to_frame().sort_values(["feature_1", "feature_2"]) for r in (found, expected))
    pd.testing.assert_frame_equal(a.reset_index(drop=True), b.reset_index(drop=True), atol=0)
    if method != "cosine":
        assert_pairs(found, pandas_pairs(X.repeat(COUNTS, axis=0), 0.8, 50, method))


@each_share
@pytest.mark.usefixtures("tier")
def test_fractional_weights_of_any_total(share):
    X = table(30, share)
    expected = reference.correlations(X, 0.5, weights=FRACTIONS)
    for scale in (1, 1e-250):
        assert_pairs(find_outlier_pairs(X, rho=0.5, sample_weight=FRACTIONS * scale), expected)


@pytest.mark.parametrize("engine", ["exact", "hashing", "cartesian"])
def test_gaps_on_heavy_rows_hide_no_pair(engine):
    X, weights = with_gaps(clustered(200, 400, seed=0), 0.01, seed=0), np.ones(200, int)
    weights[:8] = 3
    X[:, 1] = X[:, 0]
    X[:3, 0], X[:3, 1], X[3:6, 0], X[3:6, 1] = 40, np.nan, np.nan, -40
    found = find_outlier_pairs(X, sample_weight=weights, algorithm=engine, random_state=0)
    assert_pairs(found, pandas_pairs(X.repeat(weights, axis=0), 0.8))
    assert (0, 1) in as_dict(found) and found.report.algorithm == engine


@each_share
@pytest.mark.parametrize("weights", [None, COUNTS], ids=["plain", "weighted"])
def test_covariates_are_regressed_out(algorithm, weights, share):
    X, batch = table(70, share), np.arange(90) % 3
    X[:, 4], X[:, 6] = 1e3 + COVARIATES[:, 0], 2 * COVARIATES[:, 0] - batch
    X[batch == 2, 8] = np.nan  # on its rows, an indicator is constant
    frame = pd.DataFrame(COVARIATES).assign(again=COVARIATES.sum(axis=1), same=1.0)
    frame["batch"] = np.array(["a", "b", "c"])[batch]
    detector = CorrelationOutlierDetector(0.75, algorithm=algorithm, random_state=0)
    detector.fit(X, sample_weight=weights, covariates=frame)
    numbers = np.column_stack([COVARIATES, batch == 1, batch == 2])
    assert_pairs(detector, partial_pairs(X, 0.75, numbers, weights))
    assert detector.constant_features_.tolist() == [4, 6] and detector.report_.n_covariates == 5
    _, _, r, n, p, _ = detector.get_pairs().iloc[-1]
    assert p == pytest.approx(
        2 * stats.t.sf(abs(r) * ((n - 7) / (1 - r * r)) ** 0.5, n - 7), 1e-9, 0
    )
    assert np.array_equal(detector.transform(X), X[:, detector.get_support()], equal_nan=True)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.05])
@pytest.mark.parametrize("kind", ["sparse", "dask", "frame", "top_k", "two tables"])
@pytest.mark.parametrize("adjustment", ["covariates", "pearson", "spearman"])
def test_other_input_and_questions(kind, share, adjustment):
    X = np.maximum(table(90, share), 0)
    options = {"sample_weight": COUNTS, "rho": 0.7, "random_state": 0}
    if adjustment == "covariates":
        options["covariates"], expected = COVARIATES, partial_pairs(X, 0.7, COVARIATES, COUNTS)
    else:
        options["method"] = adjustment
        expected = pandas_pairs(X.repeat(COUNTS, axis=0), 0.7, method=adjustment)
    makers = {"sparse": sparse.csr_array, "frame": pd.DataFrame}
    tables = [da.from_array(X, (40, 35)) if kind == "dask" else makers.get(kind, np.asarray)(X)]
    if kind == "top_k":
        options |= {"rho": None, "top_k": len(expected)}
    elif kind == "two tables":
        tables = [X[:, :40], X[:, 40:]]
        expected = {(i, j - 40): r for (i, j), r in expected.items() if i < 40 <= j}
    assert_pairs(find_outlier_pairs(*tables, **options), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mice_geno", "soynam_geno", "pld_descriptors"])
def test_real_tables(real, name):
    X = real(name)[:300, :120].astype(float)
    X = np.where(np.isfinite(X), X, np.nan)
    X = X[:, np.isfinite(X).sum(axis=0) > 50]
    rng = np.random.default_rng(0)
    weights, covariates = rng.integers(0, 3, 300), rng.standard_normal((300, 2))
    covariates = np.column_stack([covariates, covariates @ [1, 2], np.nan_to_num(X[:, 7])])
    expected = partial_pairs(X, 0.9, covariates, weights)
    for engine in ("exact", "hashing", "cartesian"):
        options = {"rho": 0.9, "algorithm": engine, "random_state": 0}
        found = find_outlier_pairs(X, sample_weight=weights, covariates=covariates, **options)
        assert_pairs(found, expected, 1e-9)


def test_a_tall_table():
    rng = np.random.default_rng(0)
    X, weights, covariate = clustered(9000, 40, seed=0), rng.integers(1, 3, 9000), rng.random(9000)
    X += 5 * covariate[:, None]
    found = find_outlier_pairs(X, sample_weight=weights, covariates=covariate, random_state=0)
    assert_pairs(found, partial_pairs(X, 0.8, covariate, weights))


def test_covariates_in_any_container():
    X, labels = table(20, 0), np.array(["a", "b", "c"])[np.arange(90) % 3]
    expected = partial_pairs(X, 0.5, labels[:, None] == ["b", "c"])
    indicators = sparse.csr_array(labels[:, None] == ["a", "b", "c"])
    for given in (
        labels,
        list(labels),
        pd.Categorical(labels),
        pl.DataFrame({"x": labels}),
        indicators,
    ):
        assert_pairs(find_outlier_pairs(X, rho=0.5, covariates=given), expected)
    assert not has_outlier_pair(
        X[:, :2] + 99 * (labels == "a")[:, None], rho=0.99, covariates=labels
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"sample_weight": COUNTS, "method": "kendall"}, "'kendall' is not defined with sample_w"),
        ({"sample_weight": COUNTS, "method": "bicor"}, "'bicor' is not defined with sample_weight"),
        ({"covariates": COVARIATES, "method": "kendall"}, "not defined with covariates"),
        ({"covariates": COVARIATES, "method": "cosine"}, "not defined with covariates"),
        ({"covariates": COVARIATES, "method": "bicor"}, "not defined with covariates"),
        ({"sample_weight": COUNTS - 1}, "negative in row"),
        ({"sample_weight": [None, *COUNTS[1:]]}, "missing or infinite in row 0"),
        ({"sample_weight": np.ma.masked_equal(COUNTS, 3)}, "missing or infinite"),
        ({"sample_weight": 0 * COUNTS}, "sample_weight is zero"),
        ({"sample_weight": COUNTS[1:]}, r"each of the 90 rows.*\(89,\)"),
        ({"sample_weight": ["1"] * 90}, "real numbers"),
        ({"covariates": COVARIATES[1:]}, "90 rows and covariates has 89"),
        ({"covariates": with_gaps(COVARIATES, 0.1, seed=0)}, "Covariate 1 is missing"),
        ({"covariates": ["a", None] * 45}, "missing or infinite in row 1"),
        ({"covariates": RNG.random((90, 88))}, "88 independent covariates.*at most 87"),
        ({"covariates": np.arange(90).astype(str)}, "89 independent covariates"),
        ({"covariates": pd.Series(COUNTS)[::-1]}, "indexes of X and covariates differ"),
        ({"covariates": pd.date_range("2020", periods=90)}, "Convert it to numbers"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        find_outlier_pairs(pd.DataFrame(table(4, 0)), **options)


@pytest.mark.parametrize(
    "selector", ["variance", "fewest_missing", "cardinality", "target", KeepBest(f_regression)]
)
def test_rankings_respect_the_weights(selector):
    X, y = table(120, 0.05), COVARIATES[:, 0]
    detector = CorrelationOutlierDetector(0.7, selector=selector, random_state=0)
    expected = detector.fit(X.repeat(COUNTS, axis=0), y.repeat(COUNTS)).get_support()
    assert (detector.fit(X, y, COUNTS).get_support() == expected).all()
    assert (detector.fit(X, y).get_support() != expected).any()


def test_an_estimator_gets_the_weights_and_the_groups():
    X, y, groups = table(40, 0), COVARIATES[:, 0], np.arange(90) // 30
    detector = CorrelationOutlierDetector(
        0.7, selector=KeepBest(LinearRegression(), cv=GroupKFold(3))
    )
    repeated = [values.repeat(COUNTS, axis=0) for values in (X, y, groups)]
    expected = detector.fit(*repeated[:2], groups=repeated[2]).get_support()
    assert (detector.fit(X, y, COUNTS, groups=groups).get_support() == expected).all()
    for score in (KNeighborsRegressor(), f_regression):
        with pytest.raises(ValueError, match="cannot respect sample_weight"):
            CorrelationOutlierDetector(selector=KeepBest(score)).fit(X, y, FRACTIONS)


def test_score_measures_what_fit_measured():
    X, rows = table(30, 0.05), {"sample_weight": COUNTS, "covariates": COVARIATES}
    detector = CorrelationOutlierDetector(0.6).fit(X, **rows)
    assert detector.score(X, **rows) == pytest.approx(np.abs(detector.outlier_correlations_).mean())
    with pytest.raises(ValueError, match="fit had covariates"):
        detector.score(X)


def test_routing_passes_the_detector_by_unless_it_asks():
    X, y = table(40, 0), COVARIATES[:, 0]
    with sklearn.config_context(enable_metadata_routing=True):
        detector = CorrelationOutlierDetector(0.7)
        model = LinearRegression().set_fit_request(sample_weight=True)
        make_pipeline(detector, model).fit(X, y, sample_weight=COUNTS)
        assert_pairs(detector, pandas_pairs(X, 0.7))
        detector.set_fit_request(sample_weight=True, covariates=True)
        make_pipeline(detector, model).fit(X, y, sample_weight=COUNTS, covariates=COVARIATES)
    assert_pairs(detector, partial_pairs(X, 0.7, COVARIATES, COUNTS))
