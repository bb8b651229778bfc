"""How `KeepBest` scores columns against the target: by a function, or by an estimator."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from inspect import signature
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context, get_config
from sklearn.base import clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._columns.columns import Columns
from .._measures import MEASURES
from .._runners.calls import Runner
from .._runners.threads import stop_if_cancelled
from .._tables.panel import Panel
from .fitting import Fitting
from .rankings import each_panel

_SCORED = np.dtype([("score", np.float64), ("digest", "S16")])
_MOST_REPEATS = 10_000_000  # rows that whole weights may be spelled out to
_REPEATED_CELLS = 1 << 23  # in one call of a score function

Folds = list[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Scorer:
    """Knows the rows of the table that have a target."""

    rows: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None
    config: dict[str, Any] = field(default_factory=get_config, kw_only=True)  # it is a thread's own

    def score_columns(self, columns: Columns, runner: Runner) -> np.ndarray:
        # Pearson's reading shifts huge integers, which would change a score such as chi2.
        unshifted = replace(columns, measure=MEASURES["cosine"])
        scored = each_panel(runner, unshifted, self._score_panel)
        # Copies share the first one's score, so that a random score cannot break their tie.
        _, first, copy_of = np.unique(scored["digest"], return_index=True, return_inverse=True)
        return scored["score"][first][copy_of]

    def _score_panel(self, panel: Panel) -> np.ndarray:
        x = panel.floats()[self.rows]
        present = ~np.isnan(x)
        scored = np.zeros(x.shape[1], _SCORED)
        scored["digest"] = [blake2b(column.tobytes(), digest_size=16).digest() for column in x.T]
        complete = present.all(axis=0)
        for together in [np.flatnonzero(complete), *np.flatnonzero(~complete)[:, None]]:
            stop_if_cancelled()
            if len(together):
                own = present[:, together[0]]
                varies = len(np.unique(self.y[own])) > 1
                with config_context(**self.config):
                    scores = self._score(x[:, together], own) if varies else np.nan
                scored["score"][together] = scores
        return scored

    def _score(self, x: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Of columns that are present in the rows ``own``."""
        raise NotImplementedError


@dataclass(frozen=True)
class _FunctionScorer(Scorer):
    function: Callable[..., Any]

    def _score(self, x: np.ndarray, own: np.ndarray) -> np.ndarray:
        if self.weights is None:
            return self._call(x[own], self.y[own])
        if _takes_weights(self.function):
            return self._call(x[own], self.y[own], sample_weight=self.weights[own])
        rows = np.repeat(np.flatnonzero(own), self.weights[own].astype(np.int64))
        parts = np.array_split(x, min(x.shape[1], 1 + len(rows) * x.shape[1] // _REPEATED_CELLS), 1)
        return np.concatenate([self._call(part[rows], self.y[rows]) for part in parts])

    def _call(self, x: np.ndarray, y: np.ndarray, **weights: np.ndarray) -> np.ndarray:
        result = self.function(x, y, **weights)
        scores = np.asarray(result[0] if isinstance(result, tuple) else result, np.float64)
        if scores.shape != (x.shape[1],):
            raise ValueError(
                f"The score function must return one score for each column, but for {x.shape[1]} "
                f"columns it returned shape {scores.shape}."
            )
        return scores


@dataclass(frozen=True)
class _EstimatorScorer(Scorer):
    estimator: Any
    scoring: Any
    folds: Folds

    def _score(self, x: np.ndarray, own: np.ndarray) -> np.ndarray:
        folds = [(train[own[train]], test[own[test]]) for train, test in self.folds]
        folds = [(a, b) for a, b in folds if len(b) and len(set(self.y[a])) > 1]
        scorer = check_scoring(self.estimator, self.scoring)
        return np.array([self._cross_validate(scorer, column[:, None], folds) for column in x.T])

    def _cross_validate(self, scorer: Any, x: np.ndarray, folds: Folds) -> float:
        """The mean of the folds that have a score."""
        scores, refusals = [], []
        for train, test in folds:
            fitted = self._fit(x, train)
            try:
                scores.append(self._test(scorer, fitted, x, test))
            except ValueError as error:
                # Where a fold lacks a class, some metrics give NaN and others raise.
                if not is_classifier(fitted) or set(self.y[test]) == set(self.y[train]):
                    raise
                refusals.append(error)
        defined = [score for score in scores if not np.isnan(score)]
        if refusals and not defined:
            raise refusals[0]
        return float(np.mean(defined)) if defined else np.nan

    def _fit(self, x: np.ndarray, train: np.ndarray) -> Any:
        stop_if_cancelled()
        weights = {}
        if self.weights is not None:
            weights[_weight_parameter(self.estimator)] = self.weights[train]
        return clone(self.estimator).fit(x[train], self.y[train], **weights)

    def _test(self, scorer: Any, fitted: Any, x: np.ndarray, test: np.ndarray) -> float:
        weights = {} if self.weights is None else {"sample_weight": self.weights[test]}
        try:
            return float(scorer(fitted, x[test], self.y[test], **weights))
        except TypeError as error:  # scorers wrap their metrics, so no signature tells
            if not weights or "sample_weight" not in str(error):
                raise
            culprit = f"scoring={self.scoring!r}"
            if self.scoring is None:
                culprit = f"the score of {type(fitted).__name__}"
            raise ValueError(
                f"KeepBest cannot respect sample_weight: {culprit} takes none. Give it a "
                "sample_weight parameter, or pass a scoring that has one, such as 'r2' or "
                "'accuracy'."
            ) from error


def _takes_weights(function: Callable[..., Any]) -> bool:
    return "sample_weight" in signature(function).parameters


def _weight_parameter(estimator: Any) -> str:
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        inner = _weight_parameter(last)
        return inner if get_config()["enable_metadata_routing"] else f"{name}__{inner}"
    if not has_fit_parameter(estimator, "sample_weight"):
        raise ValueError(
            f"KeepBest cannot respect sample_weight: the fit of {type(estimator).__name__} takes "
            "none. Use another estimator, or selector='target'."
        )
    return "sample_weight"


def make_scorer(score: Any, cv: Any, scoring: Any, fitting: Fitting) -> Scorer:
    target, kept, weights = fitting.target("KeepBest"), fitting.rows.kept, fitting.rows.weights
    rows = np.flatnonzero(target.iloc[kept].notna())
    y = pd.Series(target.iloc[kept[rows]].tolist()).to_numpy()
    if pd.api.types.infer_dtype(y) == "decimal":
        y = y.astype(np.float64)
    weights = None if weights is None else weights[rows]
    if hasattr(score, "fit"):
        if weights is not None:
            _weight_parameter(score)
        folds = _make_folds(cv, is_classifier(score), y, kept[rows], fitting)
        return _EstimatorScorer(rows, y, weights, score, scoring, folds)
    can_repeat = weights is None or (np.all(weights % 1 == 0) and weights.sum() <= _MOST_REPEATS)
    if not can_repeat and not _takes_weights(score):
        raise ValueError(
            "KeepBest cannot respect sample_weight: its score function takes none, and only whole "
            f"weights that add up to at most {_MOST_REPEATS:,} can be given as repeated rows. "
            "Use an estimator, or selector='target'."
        )
    return _FunctionScorer(rows, y, weights, score)


def _make_folds(
    cv: Any, classifier: bool, y: np.ndarray, rows: np.ndarray, fitting: Fitting
) -> Folds:
    """Numbered among ``rows``, which are the rows of X that have ``y``."""
    splitter, n_given = check_cv(cv, y, classifier=classifier), fitting.rows.n_given
    if cv is None or isinstance(cv, Integral):
        return list(splitter.split(y, y))
    if fitting.groups is not None and len(fitting.groups) != n_given:
        raise ValueError(
            f"X has {n_given} rows and groups has {len(fitting.groups)}; they must match."
        )
    # The user's own folds are numbered by the rows of X, so every row needs a stand-in target.
    places = np.full(n_given, -1)
    places[rows] = np.arange(len(rows))
    filled = y[places]
    folds = list(splitter.split(filled, filled, fitting.groups))
    if not folds:
        raise ValueError(
            "KeepBest's cv gave no folds. An iterator is used up by one fit: pass list(cv), or the "
            "splitter itself."
        )
    return [(places[a][places[a] >= 0], places[b][places[b] >= 0]) for a, b in folds]
