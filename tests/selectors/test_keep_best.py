"""What `KeepBest` is given: labels, folds, scorers and values."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import clustered
from sklearn.feature_selection import chi2
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import make_scorer
from sklearn.model_selection import GroupKFold, LeaveOneOut, cross_val_score

from skoutliers import CorrelationOutlierDetector
from skoutliers.selection import KeepBest

COPIES = pd.DataFrame(np.tile([[1.0], [2], [4]], 3), columns=list("abc"))
X = clustered(12, 1, seed=0) * [1, 2]


def kept(selector, *tables, store_pairs="all", **rows):
    detector = CorrelationOutlierDetector(selector=selector, store_pairs=store_pairs)
    return detector.fit(*tables, **rows).get_support(indices=True).tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [pd.Series, xr.DataArray])
@pytest.mark.parametrize("labels", ["bca", "bzca"])
def test_scores_are_matched_by_name(kind, labels):
    scores = pd.Series({"a": 1, "b": 3, "c": 2, "z": 9})[list(labels)]
    assert kept(KeepBest(kind(scores)), COPIES) == [1]


@pytest.mark.parametrize("store_pairs", ["all", "dropped"])
@pytest.mark.parametrize("table", [COPIES.to_numpy(), COPIES.add_prefix("scale__")])
def test_scores_for_other_names_go_by_position(table, store_pairs):
    selector = KeepBest(pd.Series({"b": 1, "c": 2, "a": 3}))
    with pytest.warns(UserWarning, match="KeepBest's scores.*by position") as caught:
        assert kept(selector, table, store_pairs=store_pairs) == [2]
    assert len(caught) == 1


@pytest.mark.parametrize("weights", [None, np.arange(12)])
@pytest.mark.parametrize("name", ["y", "groups"])
def test_rows_in_another_order(name, weights):
    rows = {"y": pd.Series(X[:, 0]), "groups": pd.Series(np.arange(12) % 2)}
    rows[name] = rows[name][::-1]
    selector = KeepBest(LinearRegression(), cv=GroupKFold(2))
    with pytest.warns(UserWarning, match=f"^{name} has row labels of X in another") as caught:
        kept(selector, pd.DataFrame(X), sample_weight=weights, **rows)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_the_order_of_an_unused_target_does_not_matter():
    assert kept(KeepBest([1, 2]), pd.DataFrame(X), pd.Series(X[:, 0])[::-1]) == [1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("scoring", ["roc_auc", "neg_log_loss"])
def test_an_undefined_fold_is_left_out(scoring):
    rng, y = np.random.default_rng(0), np.arange(60) < 4
    good = rng.standard_normal(60) + 2 * y
    table = np.column_stack([good + 0.4 * rng.standard_normal(60) - y, good])
    worse, better = (
        cross_val_score(LogisticRegression(), x[:, None], y, scoring=scoring) for x in table.T
    )
    assert np.isnan(better).sum() == 1 and np.nanmean(better) > np.nanmean(worse)
    assert kept(KeepBest(LogisticRegression(), scoring=scoring), table, y) == [1]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
def test_no_fold_has_a_score():
    with pytest.warns(UserWarning, match="undefined for every column"):
        assert kept(KeepBest(LinearRegression(), cv=LeaveOneOut()), X, X[:, 0]) == [0]
    selector = KeepBest(LogisticRegression(), cv=LeaveOneOut(), scoring="neg_log_loss")
    with pytest.raises(ValueError, match="one label"):
        kept(selector, X, np.arange(12) % 2)


class Unweighted(LinearRegression):
    def score(self, X, y):
        return 0.0


@pytest.mark.parametrize(
    "scoring", [None, "neg_max_error", make_scorer(lambda y, z: 0.0), lambda model, X, y: 0.0]
)
def test_a_scorer_that_takes_no_weights(scoring):
    selector = KeepBest(Unweighted(), cv=2, scoring=scoring)
    with pytest.raises(ValueError, match=r"cannot respect sample_weight.*pass a scoring"):
        kept(selector, X, X[:, 0], sample_weight=np.arange(12))


@pytest.mark.parametrize(
    "kind",
    [
        np.asarray,
        da.from_array,
        lambda values: values.astype(object),
        lambda values: pd.DataFrame(values).astype({0: "Int64"}),
    ],
)
def test_huge_integers_are_scored_unshifted(kind):
    counts, y = np.array([1, 2, 3, 7, 8, 9]), np.arange(6) // 3
    table = np.column_stack([2**60 + 2**20 * counts, counts])
    assert np.argmax(chi2(table, y)[0]) == 1
    assert kept(KeepBest(chi2), kind(table), y) == [1]
