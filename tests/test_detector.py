"""The estimator among the rest of scikit-learn."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracle import as_dict, clustered, with_gaps
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from skoutliers import CorrelationOutlierDetector, work_scorer

ENGINES = ["auto", "exact", "hashing", "cartesian", "valiant"]
X = clustered(90, 120, seed=0)
FRAME = pd.DataFrame(X).add_prefix("c")


@estimator_checks.parametrize_with_checks(
    [CorrelationOutlierDetector(algorithm=a) for a in ENGINES]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "name",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
        "check_global_set_output_transform_polars",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
    ],
)
def test_output_and_name_checks(algorithm, name):
    detector = CorrelationOutlierDetector(algorithm=algorithm, random_state=0)
    getattr(estimator_checks, name)("CorrelationOutlierDetector", detector)


@pytest.mark.parametrize("with_y", [True, False])
def test_a_grid_search_picks_the_cheapest_gamma(with_y):
    grid, detector = [0.1, 0.25, 0.4], CorrelationOutlierDetector(0.9, random_state=0)
    estimator, name, y = detector, "gamma", None
    if with_y:
        estimator, name, y = (
            make_pipeline(detector, Ridge()),
            "correlationoutlierdetector__gamma",
            X[:, 0],
        )
    search = GridSearchCV(estimator, {name: grid}, scoring=work_scorer, cv=2, n_jobs=2).fit(X, y)
    reports = [
        [clone(detector).set_params(gamma=g).fit(half).report_ for half in np.split(X, 2)]
        for g in grid
    ]
    work = [np.mean([report.work + report.estimated_work for report in own]) for own in reports]
    assert (-search.cv_results_["mean_test_score"]).tolist() == work
    assert search.best_params_[name] == grid[np.argmin(work)]


def test_a_grid_search_with_covariates_says_how_to_route_them():
    detector = CorrelationOutlierDetector(random_state=0)
    search = GridSearchCV(detector, {"rho": [0.8]}, cv=2, error_score="raise")
    with config_context(enable_metadata_routing=True):
        detector.set_fit_request(covariates=True)
        with pytest.raises(ValueError, match=r"set_score_request\(covariates=True\)"):
            search.fit(X[:, 1:], covariates=X[:, 0])
        detector.set_score_request(covariates=True)
        assert search.fit(X[:, 1:], covariates=X[:, 0]).best_score_ > 0.5


def test_gamma_does_not_change_a_pipelines_score():
    pipeline = make_pipeline(CorrelationOutlierDetector(random_state=0), Ridge())
    search = GridSearchCV(pipeline, {"correlationoutlierdetector__gamma": [0.1, 0.3]}, cv=2)
    assert np.ptp(search.fit(X, X[:, 0]).cv_results_["mean_test_score"]) == 0
    with pytest.raises(ValueError, match="found none in Ridge"):
        work_scorer(Ridge())


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_in_a_column_transformer(library):
    frame = FRAME if library == "pandas" else pl.from_pandas(FRAME)
    step = ("few", CorrelationOutlierDetector(random_state=0), list(range(60)))
    both = ColumnTransformer([step]).set_output(transform=library)
    names = CorrelationOutlierDetector().fit(FRAME.iloc[:, :60]).get_feature_names_out()
    assert list(both.fit_transform(frame).columns) == [f"few__{name}" for name in names]
    assert work_scorer(both) < 0


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_score_is_the_mean_correlation_in_the_fitted_direction(method):
    detector = CorrelationOutlierDetector(method=method, random_state=0).fit(X[:45])
    new = with_gaps(X[45:], 0.1, seed=0)
    new[:, detector.outlier_pairs_[0, 0]] = 1
    r = pd.DataFrame(new).corr(method).fillna(0).to_numpy()[tuple(detector.outlier_pairs_.T)]
    assert detector.score(new) == pytest.approx(
        np.mean(r * np.sign(detector.outlier_correlations_))
    )
    assert CorrelationOutlierDetector(1).fit(X).score(X) == 0


def test_dropped_columns_and_groups():
    detector = CorrelationOutlierDetector(random_state=0).fit(FRAME)
    kept, dropped, r = detector.get_feature_names_out(), detector.get_dropped(), FRAME.corr()
    assert dropped["dropped"].tolist() == [name for name in FRAME if name not in kept]
    for name, keeper, value in dropped.itertuples(index=False):
        assert keeper == r[name][kept].abs().idxmax() and value == pytest.approx(r[name][keeper])
    assert detector.get_groups() == dropped.groupby("kept")["dropped"].agg(list).to_dict()
    screen = CorrelationOutlierDetector(selector="paired").fit(FRAME)
    assert screen.get_dropped()[["kept", "correlation"]].isna().all(axis=None)
    assert screen.get_groups() == {}


def test_other_columns_at_transform_are_refused():
    detector = CorrelationOutlierDetector().fit(FRAME)
    for other, message in [(FRAME.iloc[:, 1:], "c0"), (FRAME.iloc[:, ::-1], "same order")]:
        for method in (detector.transform, detector.score):
            with pytest.raises(ValueError, match=message):
                method(other)


def test_a_failed_fit_changes_nothing():
    detector = CorrelationOutlierDetector(max_pairs=3)
    with pytest.raises(ValueError, match="max_pairs"):
        detector.fit(FRAME)
    with pytest.raises(NotFittedError):
        detector.get_pairs()
    before = pickle.dumps(detector.fit(X[:, :3]))
    with pytest.raises(ValueError, match="max_pairs"):
        detector.fit(FRAME)
    assert pickle.dumps(detector) == before


def test_a_pickle_holds_the_result_and_no_table():
    tall = pd.DataFrame(clustered(20_000, 20, seed=0)).add_prefix("c")
    detector = CorrelationOutlierDetector(selector="variance", random_state=0).fit(tall)
    stored = pickle.dumps(detector)
    assert len(stored) < 10_000
    pd.testing.assert_frame_equal(pickle.loads(stored).get_pairs(), detector.get_pairs())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_detector_stored_in_format_1_opens_whole():
    """The file is this frame's fit with KeepBest(f_regression) and y = b. Never remake it."""
    frame = pd.DataFrame({"a": [1, 2, 3, 4], "b": [1, 3, 2, 4], "c": 7, "d": list("wxyz")})
    detector = pickle.loads((Path(__file__).parent / "format_1.pickle").read_bytes())
    assert as_dict(detector) == pytest.approx({(0, 1): 0.8})
    assert detector.get_pairs().iloc[0, [0, 1, 3]].tolist() == ["a", "b", 4]
    assert detector.get_groups() == {"b": ["a"]} and detector.score(frame) == pytest.approx(0.8)
    assert detector.transform(frame)[0].tolist() == [1, 7, "w"]
    assert (detector.constant_features_, detector.skipped_features_) == ([2], [3])
    assert detector.report_.algorithm == "exact" and "work=" in repr(detector.report_)
    assert as_dict(clone(detector).fit(frame, frame["b"])) == as_dict(detector)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_format_1_gains_the_later_parameters():
    detector = pickle.loads((Path(__file__).parent / "format_1.pickle").read_bytes())
    assert detector.get_params()["store_pairs"] == "all" and "window" not in repr(detector)
    assert detector.get_pairs()["p_value"][0] == pytest.approx(0.2)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_detectors_stored_in_format_2_open_whole():
    """The file holds this frame's fits with the options that are asserted. Never remake it."""
    frame = pd.DataFrame(
        {"a": [1, 2, 3, 4, 5, 6], "b": [1, 3, 2, 4, 5, 7], "c": [2, 4, 6, 8, 9, 12]}
    )
    ranked, adjusted = pickle.loads((Path(__file__).parent / "format_2.pickle").read_bytes())
    assert (ranked.method, ranked.window, ranked.store_pairs) == ("kendall", 5, "dropped")
    assert (ranked.feature_positions, ranked.feature_groups) == ([0, 5, 9], ["x"] * 3)
    assert ranked.selector.score == [1, 3, 2] and ranked.get_groups() == {"b": ["a", "c"]}
    expected = stats.kendalltau(frame["a"], frame["b"], method="asymptotic")
    assert ranked.get_pairs().iloc[0, [2, 4]].tolist() == pytest.approx(list(expected))
    assert as_dict(clone(ranked).fit(frame)) == pytest.approx(as_dict(ranked))

    rows = {"sample_weight": [1, 2, 0.5, 1, 1, 3], "covariates": list("uvuvuv")}
    assert adjusted.report_.n_covariates == 1 and set(adjusted.get_pairs()["n_samples"]) == {8.5}
    assert adjusted.score(frame, **rows) == pytest.approx(adjusted.outlier_correlations_.mean())
    assert (adjusted.transform(frame) == clone(adjusted).fit_transform(frame, **rows)).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_detectors_stored_in_format_3_open_whole():
    """The file holds this frame's fits, as they are repeated here. Never remake it."""
    frame = pd.DataFrame({"a": [1, 2, 4, 5, 7, 9, None, None], "b": [1, 3, 4, 7, 8, 9, 2, 5]})
    detector, mixed = pickle.loads((Path(__file__).parent / "format_3.pickle").read_bytes())
    again = clone(detector).fit(frame, covariates=list("uuuvvvww"))
    pd.testing.assert_frame_equal(detector.get_pairs(), again.get_pairs())
    r, p = detector.get_pairs().iloc[0, [2, 4]]  # on 6 rows, which lack one of the 2 covariates
    assert p == pytest.approx(2 * stats.t.sf(r * (3 / (1 - r * r)) ** 0.5, 3))

    table = frame.assign(c=list("uuuvvvuv")).to_numpy()
    again = clone(mixed).fit(table, feature_names=list("abc"))
    pd.testing.assert_frame_equal(mixed.get_pairs(), again.get_pairs())
    assert mixed.get_pairs()["kind"].nunique() == 2 and mixed.get_groups() == {"a": ["b", "c"]}
    assert mixed.transform(table).shape == (8, 1)
