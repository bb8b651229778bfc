import pickle
import threading
from decimal import Decimal
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import sklearn
from feature_engine.selection import DropCorrelatedFeatures, SmartCorrelatedSelection
from hypothesis import given
from hypothesis import strategies as st
from oracle import clustered, with_gaps
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.feature_selection import f_classif, f_regression, mutual_info_regression
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit, cross_val_score
from sklearn.pipeline import Pipeline

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs
from skoutliers.selection import KeepBest

NAMES = ["first", "variance", "fewest_missing", "cardinality", "fewest_partners", "target"]
RANKING = [*NAMES, KeepBest(f_regression)]


def support(X, y=None, rho=0.8, **options):
    return CorrelationOutlierDetector(rho, random_state=0, **options).fit(X, y).get_support()


@pytest.mark.parametrize("selector", [*RANKING, KeepBest(Ridge(), cv=2)])
@given(st.integers(0, 10**6), st.integers(2, 14), st.sets(st.integers(0, 1)), st.floats(0.3, 0.9))
def test_no_kept_pair_and_a_kept_partner_for_every_dropped_column(selector, seed, n, keep, rho):
    X = with_gaps(clustered(30, n, seed).round(1), 0.1, seed)
    kept = support(X, np.arange(30), rho, selector=selector, keep=keep)
    paired = (pd.DataFrame(X).corr().abs().to_numpy() >= rho) & ~np.eye(n, dtype=bool)
    assert kept[list(keep)].all() and paired[~kept][:, kept].any(axis=1).all()
    assert all({i, j} <= keep for i, j in np.argwhere(paired & np.outer(kept, kept)))


@pytest.mark.parametrize("kind", [np.asarray, pd.DataFrame, sparse.csr_array])
@pytest.mark.parametrize("selector", [*NAMES, "estimator"])
def test_each_ranks_by_what_its_name_says(kind, selector):
    frame = pd.DataFrame(with_gaps(clustered(60, 40, seed=1).round(1), 0.1, seed=0))
    y = frame.sum(axis=1)
    paired = (frame.corr().abs() >= 0.6).to_numpy() & ~np.eye(40, dtype=bool)
    folds = [(np.arange(30), np.arange(30, 60))]

    def cross_validated(x):
        split = [(np.flatnonzero(x.dropna().index < 30), np.flatnonzero(x.dropna().index >= 30))]
        return cross_val_score(Ridge(), x.dropna().to_frame(), y[x.notna()], cv=split)[0]

    scores = {
        "first": lambda: np.zeros(40),
        "variance": frame.var,
        "fewest_missing": frame.count,
        "cardinality": frame.nunique,
        "fewest_partners": lambda: -paired.sum(axis=0),
        "target": lambda: frame.corrwith(y).abs(),
        "estimator": lambda: frame.apply(cross_validated),
    }[selector]()
    expected = np.zeros(40, bool)
    for k in np.argsort(-np.asarray(scores), kind="stable"):
        expected[k] = not (paired[k] & expected).any()
    selector = KeepBest(Ridge(), cv=folds) if selector == "estimator" else selector
    assert (support(kind(frame.to_numpy()), y, 0.6, selector=selector) == expected).all()


def test_a_chain_loses_no_more_than_it_must(algorithm):
    X = np.array([(1, -1, 0, 0), (1, -1, 1, -1), (0, 0, 1, -1)]).T
    assert support(X, rho=0.7, algorithm=algorithm).tolist() == [True, False, True]
    assert support(X, rho=0.7, algorithm=algorithm, selector="variance").tolist() == [
        False,
        True,
        False,
    ]


@pytest.mark.parametrize("selector", [*RANKING, "unpaired", lambda *_: np.zeros(2, bool)])
@pytest.mark.parametrize("keep", [["b"], "b", [1], np.array([-1])])
def test_a_protected_column(selector, keep):
    frame = pd.DataFrame({"a": [1, 2, 4], "b": [2, 4, 8]})
    assert support(frame, [1, 3, 2], selector=selector, keep=keep).tolist() == [False, True]


@pytest.mark.parametrize(
    "selector", [*RANKING, KeepBest(mutual_info_regression), KeepBest(Ridge())]
)
def test_ties_go_to_the_earlier_copy(algorithm, selector):
    x, y = clustered(40, 2, seed=0).round().T
    kept = support(np.tile(x[:, None], 19), y, selector=selector, algorithm=algorithm)
    assert np.flatnonzero(kept).tolist() == [0]


def test_screening_selectors():
    X = np.array([(1, 2, 4, 3), (5, 1, 4, 1), (2, 4, 8, 6), (1, 1, 1, 1)]).T
    assert support(X, selector="paired").tolist() == [True, False, True, False]
    assert support(X, selector="unpaired").tolist() == [False, True, False, True]


def test_only_paired_columns_are_scored():
    X, widths = clustered(200, 30, seed=0, n_factors=60), []
    selector = KeepBest(lambda X, y: widths.append(X.shape[1]) or X.var(axis=0))
    pairs = CorrelationOutlierDetector(0.6, selector=selector).fit(X, X[:, 0]).outlier_pairs_
    assert sum(widths) == len(np.unique(pairs)) < 30


@pytest.mark.parametrize("selector", ["target", KeepBest(f_classif)])
def test_y_is_matched_by_position(selector):
    frame = pd.DataFrame({"a": [1, 2, 3, 4, 5, 6], "b": [1, 1.5, 2, 5, 5.5, 6]})
    y = pd.Series(["no", "no", "no", "yes", "yes", None], index=[5, 0, 3, 1, 4, 2])
    with pytest.warns(UserWarning, match="y has row labels of X in another order") as caught:
        assert support(frame, y, selector=selector).tolist() == [False, True]
    assert len(caught) == 1


@pytest.mark.parametrize(
    "options, y, message",
    [
        ({"selector": "best"}, None, "selector must be one of 'first'"),
        ({"selector": 3}, None, "selector must be a name"),
        ({"selector": KeepBest}, None, "selector must be a name"),
        ({"selector": "target"}, None, r"requires y.*'variance'"),
        ({"selector": "target"}, list("abc"), r"class labels.*KeepBest\(f_classif\)"),
        ({"selector": "target"}, pd.Categorical([1, 2, 3]), "class labels"),
        ({"selector": "target"}, [1, 1, 1], "varies"),
        ({"selector": "target"}, [1, 2], "3 rows and y has 2"),
        ({"selector": "target"}, np.eye(3), "one target for each row"),
        ({"selector": KeepBest(f_classif)}, None, "requires y"),
        ({"selector": KeepBest("f")}, [1, 2, 3], "score function or an estimator"),
        ({"selector": KeepBest(lambda X, y: 1.0)}, [1, 2, 3], "one score for each column"),
        ({"selector": lambda *_: [0, 1]}, None, "boolean mask.*int64"),
        ({"selector": lambda *_: None}, None, "boolean mask.*NoneType"),
        ({"selector": lambda *_: [True]}, None, r"boolean mask of shape \(2,\)"),
        ({"keep": ["z"]}, None, "keep names 'z'.*no column names"),
        ({"keep": [2]}, None, "position 2, but X has 2"),
        ({"keep": [True, False]}, None, "names or positions"),
    ],
)
def test_mistakes_are_named(options, y, message):
    with pytest.raises((TypeError, ValueError), match=message):
        support([[1, 2], [2, 4], [4, 8]], y, **options)


def test_a_callable_gets_the_pairs_and_cannot_spoil_them():
    frame = pd.DataFrame({"a": [1, 2, 4], "b": [2, 4, 8]})

    def second(pairs, X, y):
        assert X is frame and y == "labels"
        mask = X.columns.isin(pairs.to_frame()["feature_2"])
        pairs.indices[:] = 0
        return mask

    detector = CorrelationOutlierDetector(selector=second).fit(frame, "labels")
    assert detector.get_groups() == {"b": ["a"]} and detector.outlier_pairs_.tolist() == [[0, 1]]


def test_selector_objects_are_tuned_cloned_pickled_and_called():
    X, selector = clustered(40, 8, seed=0), KeepBest(Ridge(), cv=2)
    pipeline = Pipeline(
        [("few", CorrelationOutlierDetector(selector=selector)), ("fit", LinearRegression())]
    )
    search = GridSearchCV(pipeline, {"few__selector__score__alpha": [7.0, 9.0]}, cv=2).fit(
        X, X[:, 0]
    )
    best = pickle.loads(pickle.dumps(search.best_estimator_))["few"]
    assert best.selector.score.alpha in (7, 9) and selector.score.alpha == 1
    assert (clone(best.selector)(find_outlier_pairs(X), X, X[:, 0]) == best.get_support()).all()


@pytest.fixture(params=["breast cancer", "mice_geno"])
def frame(request):
    if request.param == "breast cancer":
        return load_breast_cancer(as_frame=True).data
    # A little noise breaks the ties, which feature-engine orders differently.
    X = request.getfixturevalue("real")("mice_geno")[:, :300]
    return pd.DataFrame(X + 1e-4 * np.random.default_rng(0).random(X.shape))


@pytest.mark.parametrize("rho", [0.8, 0.95])
def test_feature_engine_drops_the_same(frame, rho):
    frame = frame.set_axis([f"c{k:03}" for k in range(frame.shape[1])], axis=1)  # it sorts by name
    rivals = {
        "first": DropCorrelatedFeatures(threshold=rho),
        "variance": SmartCorrelatedSelection(threshold=rho, selection_method="variance"),
    }
    for selector, rival in rivals.items():
        dropped = frame.columns[~support(frame, rho=rho, selector=selector)]
        assert set(dropped) == set(rival.fit(frame).features_to_drop_) != set()


class Recorder(LinearRegression):
    """Notes the rows that it is scored on, and a setting of scikit-learn's."""

    seen: ClassVar = []

    def score(self, X, y):
        self.seen.append((y.tolist(), sklearn.get_config()["working_memory"]))
        return 0.0


def test_folds_number_the_rows_of_x_and_see_the_settings():
    X, y = np.arange(12.0)[:, None] * [1, 2], np.r_[np.nan, 1:12]
    for cv in (list(KFold(3).split(X)), PredefinedSplit(np.arange(12) // 4)):
        Recorder.seen.clear()
        with sklearn.config_context(working_memory=7):
            support(X, y, selector=KeepBest(Recorder(), cv=cv), n_jobs=2)
        assert Recorder.seen == [([1, 2, 3], 7), ([4, 5, 6, 7], 7), ([8, 9, 10, 11], 7)] * 2


def test_settings_reach_the_threads():
    X, seen = np.tile(clustered(20_000, 1, seed=0), 80), set()

    def score(X, y):
        seen.add((threading.current_thread().name, sklearn.get_config()["working_memory"]))
        return X[0]

    with sklearn.config_context(working_memory=7):
        support(X, X[:, 0], selector=KeepBest(score), n_jobs=2)
    assert {(name.split("_")[0], setting) for name, setting in seen} == {("skoutliers", 7)}


def test_spent_folds_are_an_error():
    X = clustered(30, 8, seed=0)
    detector = CorrelationOutlierDetector(0.5, selector=KeepBest(Ridge(), cv=KFold(3).split(X)))
    assert not detector.fit(X, X[:, 0]).get_support().all()
    with pytest.raises(ValueError, match=r"list\(cv\)"):
        detector.fit(X, X[:, 0])


@pytest.mark.parametrize("selector", ["target", KeepBest(f_regression), KeepBest(Ridge(), cv=2)])
def test_a_target_of_decimals(selector):
    X = clustered(30, 8, seed=0)
    y = [Decimal(value) for value in X[:, 3]]
    expected = support(X, X[:, 3], rho=0.5, selector=selector)
    assert (support(X, y, rho=0.5, selector=selector) == expected).all()
