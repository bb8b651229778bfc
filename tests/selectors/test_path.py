import numpy as np
import pandas as pd
import pytest
from oracle import clustered, with_gaps
from sklearn.base import clone
from sklearn.feature_selection import f_regression
from sklearn.pipeline import make_pipeline

from skoutliers import CorrelationOutlierDetector, selection
from skoutliers._selectors.rankings import RANKINGS
from skoutliers.selection import KeepBest, selection_path

X = pd.DataFrame(with_gaps(clustered(60, 40, seed=0), 0.1, seed=0)).add_prefix("c")
Y = np.random.default_rng(0).standard_normal(60)
RHOS = [0.9, 0.4, 1, 0.6, 0.75, 0.6]


def by_q_value(pairs, X, y):
    return ~X.columns.isin(pairs.to_frame().query("q_value < 1e-6")["feature_2"])


def assert_equals_fits(detector, table, **fit_params):
    path = selection_path(detector, table, Y, rhos=RHOS, **fit_params)
    fits = [clone(detector).set_params(rho=rho).fit(table, Y, **fit_params) for rho in RHOS]
    expected = [[fit.rho, len(fit.outlier_pairs_), fit.get_support().sum()] for fit in fits]
    assert path[["rho", "n_pairs", "n_kept"]].to_numpy().tolist() == expected
    assert path["n_kept"].nunique() > 2


@pytest.mark.parametrize(
    "selector", [*RANKINGS, "paired", "unpaired", KeepBest(f_regression), by_q_value]
)
def test_the_path_equals_separate_fits(selector):
    assert_equals_fits(CorrelationOutlierDetector(selector=selector, keep=["c3", 7]), X)


def test_with_options_for_the_rows():
    rows = {"sample_weight": np.arange(60) % 3, "covariates": Y}
    assert_equals_fits(CorrelationOutlierDetector(selector="variance", window=20), X, **rows)


def test_a_pair_is_mutual_at_some_thresholds_only():
    frame = X.assign(**{f"c{k}": pd.qcut(X[f"c{k}"], 2 + k % 3) for k in range(0, 40, 2)})
    assert_equals_fits(CorrelationOutlierDetector(method="association"), frame)


def test_it_searches_and_scores_once_and_changes_nothing(monkeypatch):
    searches, scored, search = [], [], selection.search
    monkeypatch.setattr(selection, "search", lambda *a, **k: searches.append(a) or search(*a, **k))
    selector = KeepBest(lambda x, y: scored.extend(x.T) or x.sum(axis=0))
    detector = CorrelationOutlierDetector(selector=selector, random_state=np.random.RandomState(0))
    selection_path(detector, X, Y, rhos=RHOS)
    assert len(searches) == 1 and len(scored) <= 40
    assert detector.rho == 0.8 and not hasattr(detector, "report_")
    assert detector.random_state.rand() == np.random.RandomState(0).rand()


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"rhos": []}, "at least one"),
        ({"rhos": 0.5}, "must list"),
        ({"rhos": [0.5, 2]}, "got 2"),
        ({"rhos": [0.5], "weights": 1}, "'weights'"),
        ({"rhos": [0.5], "detector": make_pipeline(CorrelationOutlierDetector())}, "Pipeline"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        selection_path(**{"detector": CorrelationOutlierDetector(), "X": X} | arguments)
