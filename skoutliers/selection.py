"""Which columns to keep, once the pairs are known.

These selectors rank the columns and keep them greedily, with ties to the earlier column. No two
kept columns pair, unless both are in ``keep``, and every dropped column has a kept partner.

- ``"first"``: column order.
- ``"variance"``: the largest variance.
- ``"fewest_missing"``: the fewest gaps.
- ``"cardinality"``: the most distinct values.
- ``"fewest_partners"``: the fewest pairs, which tends to keep the most columns.
- ``"target"``: the strongest Pearson correlation with y.
- ``"mean_correlation"``: the lowest mean ``|r|`` with all columns.
- `KeepBest`: any score function or estimator, or given scores.

``"caret"`` drops from every pair the column with the larger mean ``|r|``, or else the earlier one,
as caret's ``findCorrelation(exact = FALSE)`` does. It can drop all partners of a dropped column.

``"paired"`` keeps only the columns that are in a pair, and ``"unpaired"`` keeps the rest.
Any callable ``selector(pairs, X, y)`` that returns a boolean mask of the columns to keep works too.
"""

from bisect import bisect_right
from collections.abc import Iterator
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ._columns.columns import Columns
from ._detector import CorrelationOutlierDetector
from ._options import TOLERANCE
from ._pairs import OutlierPairs
from ._runners.calls import Runner
from ._search.flow import search
from ._selectors import find_protected, prepare_selector
from ._selectors.fitting import Fitting
from ._selectors.greedy import Ranking
from ._selectors.scorers import make_scorer
from ._tables.labels import check_column_labels, in_column_order
from ._tables.opening import with_names
from ._tables.table import Table
from ._validation import check_fraction, usual_errors, warn

__all__ = ["KeepBest", "selection_path"]


class KeepBest(Ranking, BaseEstimator):
    """Among columns that pair, keep the one with the best score.

    Only columns that are in a pair are scored, each on the rows where it and y are present.

    Parameters
    ----------
    score : callable, estimator or array-like of shape (n_features,)
        A function ``score(X, y)`` that returns one score for each column, or scores and p-values,
        like `sklearn.feature_selection.f_classif`. Or an estimator, which is cross-validated on
        each column alone. Or the scores themselves, which need no y; a Series is matched with the
        columns by name. Higher is better, and NaN is worst.
    cv : int, splitter or iterable, default=5
        The folds for an estimator. All columns get the same ones. Given folds are numbered by the
        rows of X, and a splitter gets the ``groups`` of `fit`.
    scoring : str or callable, optional
        The metric for an estimator. None uses its own ``score``. A column gets the mean of the
        folds in which it is defined.

    Examples
    --------
    >>> from sklearn.feature_selection import f_classif
    >>> from skoutliers import CorrelationOutlierDetector
    >>> from skoutliers.selection import KeepBest
    >>> X, y = [[1, 1], [2, 1.5], [3, 4], [4, 4.5]], ["a", "a", "b", "b"]
    >>> CorrelationOutlierDetector(selector=KeepBest(f_classif)).fit(X, y).get_support()
    array([False,  True])
    """

    def __init__(self, score: Any, *, cv: Any = 5, scoring: Any = None) -> None:
        self.score = score
        self.cv = cv
        self.scoring = scoring

    def _holds_scores(self) -> bool:
        can_score = callable(self.score) or hasattr(self.score, "fit")
        return isinstance(self.score, type) or not can_score

    def _given_scores(self, table: Table) -> np.ndarray:
        given = in_column_order(self.score, table)
        try:
            scores = pd.Series(given).to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError):
            scores = None
        if scores is None or np.ndim(given) != 1:
            raise TypeError(
                "KeepBest needs a score function or an estimator instance, or one number for each "
                f"column, got {self.score!r}."
            )
        if len(scores) != table.n_columns:
            raise ValueError(
                f"KeepBest has {len(scores)} scores, but X has {table.n_columns} columns."
            )
        return scores

    def _check(self, fitting: Fitting) -> None:
        table = fitting.table
        if self._holds_scores():
            check_column_labels(in_column_order(self.score, table), table, "KeepBest's scores")
            self._given_scores(table)
            return
        fitting.refuse_categories("KeepBest with a function or an estimator")
        # Splitting an iterator now would use it up.
        is_iterator = isinstance(self.cv, Iterator)
        cv = [(np.arange(0), np.arange(0))] if is_iterator else self.cv
        make_scorer(self.score, cv, self.scoring, fitting)
        fitting.warn_of_order(fitting.y, "y")
        if hasattr(self.score, "fit") and hasattr(self.cv, "split"):
            fitting.warn_of_order(fitting.groups, "groups")

    def _scores(self, columns: Columns, fitting: Fitting, runner: Runner) -> np.ndarray:
        if self._holds_scores():
            return self._given_scores(fitting.table)[columns.positions]
        scorer = make_scorer(self.score, self.cv, self.scoring, fitting)
        scores = scorer.score_columns(columns, runner)
        if np.isnan(scores).all():
            warn(
                "KeepBest's score is undefined for every column, so the earlier ones are kept. "
                "Check that y varies, and with an estimator, that it does within the folds."
            )
        return scores


def selection_path(
    detector: CorrelationOutlierDetector, X: Any, y: Any = None, *, rhos: Any, **fit_params: Any
) -> pd.DataFrame:
    """How many pairs there are, and how many columns are kept, at each of several thresholds.

    It searches once, at the lowest. The counts are those of a separate fit at each threshold.

    Parameters
    ----------
    detector : CorrelationOutlierDetector
        Gives every option but ``rho`` and ``store_pairs``: the pairs are all held, so ``max_pairs``
        applies. It need not be fitted, and is not changed.
    X, y, **fit_params
        As for `CorrelationOutlierDetector.fit`.
    rhos : array-like of float
        The thresholds.

    Returns
    -------
    DataFrame
        With ``rho``, ``n_pairs`` and ``n_kept``, in the order of ``rhos``.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from skoutliers import CorrelationOutlierDetector
    >>> from skoutliers.selection import selection_path
    >>> selection_path(CorrelationOutlierDetector(), load_wine().data, rhos=[0.9, 0.7, 0.5])
       rho  n_pairs  n_kept
    0  0.9        0      13
    1  0.7        2      12
    2  0.5       14       7
    """
    if not isinstance(detector, CorrelationOutlierDetector):
        raise TypeError(
            f"selection_path needs a CorrelationOutlierDetector, got {type(detector).__name__}. "
            "For a Pipeline, pass the detector's step, and X as that step gets it."
        )
    if np.ndim(rhos) != 1 or not len(rhos):
        raise ValueError(f"rhos must list at least one threshold, got {rhos!r}.")
    rhos = [check_fraction("rho", rho, one=True) for rho in rhos]
    for name in fit_params.keys() - {"sample_weight", "covariates", "groups", "feature_names"}:
        raise TypeError(f"selection_path() got an unexpected keyword argument {name!r}")
    lowest = copy(detector)
    lowest.rho, lowest.random_state = min(rhos), deepcopy(detector.random_state)
    options, data = lowest._options(), with_names(X, fit_params.pop("feature_names", None))
    with usual_errors():
        fitting = lowest._open(data, options, y, **fit_params)
        selector, table = prepare_selector(detector.selector, fitting), fitting.table
        protected = find_protected(detector.keep, table)
        found = search(table, table, options, measure=fitting.rows.measure)[0]
        counts = {}
        for rho in sorted(set(rhos)):
            pairs = _from_threshold(found, rho)
            counts[rho] = len(pairs), int(selector._support(pairs, fitting, protected).sum())
    return pd.DataFrame([(rho, *counts[rho]) for rho in rhos], columns=["rho", "n_pairs", "n_kept"])


def _from_threshold(pairs: OutlierPairs, rho: float) -> OutlierPairs:
    """What a search at this higher threshold would find."""
    end = bisect_right(pairs.correlations, TOLERANCE - rho, key=lambda r: -abs(r))
    return replace(pairs._take(slice(end)), report=replace(pairs.report, rho=rho))
