"""Greedy selection on the graph of pairs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._columns.columns import Columns
from .._kernels import Each, mark_paired, walk_greedily
from .._measures import PEARSON
from .._measures.rows import open_rows
from .._pairs import OutlierPairs
from .._runners.calls import Runner
from .._runners.choice import open_runner
from .._tables.opening import open_inputs
from .fitting import Fitting

_MANY_PAIRS = 1 << 18  # from which threads share a pass over them


@contextmanager
def _mapping(n_pairs: int, n_jobs: int | None) -> Iterator[Each]:
    if n_pairs < _MANY_PAIRS:
        yield map
        return
    with open_runner(n_jobs, None) as runner:
        yield runner.each_here


def in_a_pair(pairs: OutlierPairs, each: Each = map) -> np.ndarray:
    return mark_paired(pairs.indices, pairs._n_columns[0], each)


def keep_greedily(
    pairs: np.ndarray, order: np.ndarray, protected: np.ndarray, each: Each = map
) -> np.ndarray:
    """Walk the paired columns, protected ones first, and drop each that a kept one pairs with."""
    n = len(protected)
    order = order[np.argsort(~protected[order], kind="stable")]
    ranks = np.zeros(n, np.int32)
    ranks[order] = np.arange(len(order))
    kept = walk_greedily(pairs, ranks, len(order), int(np.count_nonzero(protected[order])), each)
    support = np.ones(n, bool)
    support[order] = kept
    return support | protected


def stand_ins(
    pairs: OutlierPairs, support: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The dropped columns, each one's strongest kept partner or -1, and their correlation."""
    i, j = pairs.indices.T
    mixed = np.flatnonzero(support[i] != support[j])
    i, j = i[mixed], j[mixed]
    lost, first = np.unique(np.where(support[i], j, i), return_index=True)
    kept, r = np.full(len(support), -1), np.full(len(support), np.nan)
    kept[lost], r[lost] = np.where(support[i], i, j)[first], pairs.correlations[mixed[first]]
    return np.flatnonzero(~support), kept[~support], r[~support]


class Selector:
    """Chooses columns once their pairs are known."""

    def _check(self, fitting: Fitting) -> None:
        """Raise if the selector cannot run."""

    def _support(self, pairs: OutlierPairs, fitting: Fitting, protected: np.ndarray) -> np.ndarray:
        """A column can stand in for another only if their pair holds both ways."""
        return self._select(pairs._mutual(), fitting, protected)

    def _select(self, pairs: OutlierPairs, fitting: Fitting, protected: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class Scoring(Selector):
    """A selector that gives each column a score, whatever its pairs are."""

    def _scores(self, columns: Columns, fitting: Fitting, runner: Runner) -> np.ndarray:
        raise NotImplementedError

    def _places(self, positions: np.ndarray, fitting: Fitting) -> np.ndarray:
        """Of these ascending columns, by `places_by_score`. A fit scores a column only once."""
        scores, is_scored = fitting.scores
        if len(new := positions[~is_scored[positions]]):
            with open_runner(fitting.n_jobs, fitting.table.runner()) as runner:
                scores[new] = self._scores(Columns(fitting.table, PEARSON, new), fitting, runner)
            is_scored[new] = True
        return places_by_score(scores[positions])


class Ranking(Scoring):
    """A selector that keeps the columns greedily, from the highest score."""

    def _order(self, positions: np.ndarray, fitting: Fitting) -> np.ndarray:
        """These ascending columns, the best first."""
        return positions[np.argsort(self._places(positions, fitting), kind="stable")]

    def _select(self, pairs: OutlierPairs, fitting: Fitting, protected: np.ndarray) -> np.ndarray:
        if not len(pairs):
            return np.ones(len(protected), bool)
        with _mapping(len(pairs), fitting.n_jobs) as each:
            order = self._order(np.flatnonzero(in_a_pair(pairs, each)), fitting)
            return keep_greedily(pairs.indices, order, protected, each)

    def __call__(self, pairs: OutlierPairs, X: Any, y: Any = None) -> np.ndarray:
        """The mask of the columns of X to keep, given the pairs found in X."""
        if len(pairs._n_columns) != 1:
            raise ValueError("A selector needs the pairs within one table, not between two.")
        measure = PEARSON if pairs._levels is None else pairs._measure
        (table,), _ = open_inputs({"X": X}, {}, measure.takes_categories)
        fitting = Fitting(X, table, open_rows(table, measure), y)
        self._check(fitting)
        return self._support(pairs, fitting, np.zeros(pairs._n_columns[0], bool))


def places_by_score(scores: np.ndarray) -> np.ndarray:
    """0 for the highest. Scores that differ by rounding alone share a place, and NaN is last."""
    scores = np.asarray(scores, np.float64)
    order = np.argsort(-scores, kind="stable")
    steps = ~np.isclose(scores[order][1:], scores[order][:-1], 1e-12, 0, equal_nan=True)
    places = np.empty(len(scores), np.int64)
    places[order] = np.append(0, np.cumsum(steps))
    return places
