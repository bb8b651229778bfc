"""Which columns to keep, once the pairs are known.

These selectors rank the columns and keep them greedily, with ties to the earlier column. No two
kept columns pair, unless both are in ``keep``, and every dropped column has a kept partner.

- ``"first"``: column order.
- ``"variance"``: the largest variance.
- ``"fewest_missing"``: the fewest gaps.
- ``"cardinality"``: the most distinct values.
- ``"fewest_partners"``: the fewest pairs, which tends to keep the most columns.
- ``"target"``: the strongest Pearson correlation with y.
- `KeepBest`: any score function or estimator.

``"paired"`` keeps only the columns that are in a pair, and ``"unpaired"`` keeps the rest.
Any callable ``selector(pairs, X, y)`` that returns a boolean mask of the columns to keep works too.
"""

from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import check_cv, cross_val_score

from ._columns.columns import Columns
from ._pairs import OutlierPairs
from ._runners.calls import Runner
from ._runners.threads import stop_if_cancelled
from ._selectors.greedy import Ranking
from ._selectors.rankings import check_target, each_panel
from ._tables.panel import Panel

__all__ = ["KeepBest"]

_SCORED = np.dtype([("score", np.float64), ("digest", "S16")])


class KeepBest(Ranking, BaseEstimator):
    """Among columns that pair, keep the one that says most about y.

    Only columns that are in a pair are scored, each on the rows where it and y are present.

    Parameters
    ----------
    score : callable or estimator
        A function ``score(X, y)`` that returns one score for each column, or scores and p-values,
        like `sklearn.feature_selection.f_classif`. Or an estimator, which is cross-validated on
        each column alone. Higher is better.
    cv : int, splitter or iterable, default=5
        The folds for an estimator. All columns get the same ones.
    scoring : str or callable, optional
        The metric for an estimator. None uses its own ``score``.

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

    def _check(self, y: Any, n_rows: int) -> None:
        if isinstance(self.score, type) or not (callable(self.score) or hasattr(self.score, "fit")):
            raise TypeError(
                f"KeepBest needs a score function or an estimator instance, got {self.score!r}."
            )
        check_target(y, n_rows, "KeepBest")

    def _scores(self, pairs: OutlierPairs, columns: Columns, y: Any, runner: Runner) -> np.ndarray:
        target = check_target(y, columns.table.n_rows, "KeepBest").dropna()
        rows, labels = target.index.to_numpy(), pd.Series(target.tolist()).to_numpy()
        folds = None
        if hasattr(self.score, "fit"):
            splitter = check_cv(self.cv, labels, classifier=is_classifier(self.score))
            folds = list(splitter.split(labels, labels))
        scored = each_panel(runner, columns, self._score_panel, rows, labels, folds)
        # Copies share the first one's score, so that a random score cannot break their tie.
        _, first, copy_of = np.unique(scored["digest"], return_index=True, return_inverse=True)
        return scored["score"][first][copy_of]

    def _score_panel(self, panel: Panel, rows: np.ndarray, y: np.ndarray, folds: Any) -> np.ndarray:
        x = panel.floats()[rows]
        present = ~np.isnan(x)
        scored = np.zeros(x.shape[1], _SCORED)
        scored["digest"] = [blake2b(column.tobytes(), digest_size=16).digest() for column in x.T]
        together = present.all(axis=0) & (folds is None)
        if together.any():
            scored["score"][together] = self._call(x[:, together], y)
        for k in np.flatnonzero(~together):
            stop_if_cancelled()
            own = present[:, k]
            if len(np.unique(y[own])) < 2:
                scored["score"][k] = np.nan
            elif folds is None:
                scored["score"][k] = self._call(x[own, k, None], y[own])[0]
            else:
                scored["score"][k] = self._cross_validate(x[:, k, None], y, own, folds)
        return scored

    def _call(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        result = self.score(x, y)
        scores = np.asarray(result[0] if isinstance(result, tuple) else result, np.float64)
        if scores.shape != (x.shape[1],):
            raise ValueError(
                f"The score function must return one score for each column, but for {x.shape[1]} "
                f"columns it returned shape {scores.shape}."
            )
        return scores

    def _cross_validate(self, x: np.ndarray, y: np.ndarray, own: np.ndarray, folds: Any) -> float:
        folds = [(train[own[train]], test[own[test]]) for train, test in folds]
        folds = [(train, test) for train, test in folds if len(test) and len(set(y[train])) > 1]
        if not folds:
            return np.nan
        scores = cross_val_score(
            self.score, x, y, cv=folds, scoring=self.scoring, error_score="raise"
        )
        return float(scores.mean())
