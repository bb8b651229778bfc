"""Greedy selection on the graph of pairs."""

from typing import Any

import numpy as np

from .._columns.columns import Columns
from .._measures import PEARSON
from .._pairs import OutlierPairs
from .._runners.calls import Runner
from .._runners.choice import open_runner
from .._tables.opening import open_table


def in_a_pair(pairs: OutlierPairs) -> np.ndarray:
    mask = np.zeros(pairs._n_columns[0], bool)
    mask[pairs.indices.ravel()] = True
    return mask


def keep_greedily(pairs: OutlierPairs, order: np.ndarray, protected: np.ndarray) -> np.ndarray:
    """Walk the paired columns, protected ones first, and drop each that a kept one pairs with."""
    n = len(protected)
    order = order[np.argsort(~protected[order], kind="stable")]
    # Each pair as (better rank, worse rank) in one word, so that one fast sort groups them.
    shift = len(order).bit_length()
    rank = np.empty(n, np.int32 if shift < 16 else np.int64)
    rank[order] = np.arange(len(order))
    a, b = rank.take(pairs.indices).T
    edges = np.minimum(a, b)
    edges <<= shift
    edges |= np.maximum(a, b)
    edges.sort()
    starts = np.searchsorted(edges, np.arange(len(order) + 1, dtype=rank.dtype) << shift).tolist()
    edges &= (1 << shift) - 1
    kept = np.ones(len(order), bool)
    n_protected = np.count_nonzero(protected[order])
    for k in np.flatnonzero(np.diff(starts)).tolist():
        if k < n_protected or kept[k]:
            kept[edges[starts[k] : starts[k + 1]]] = False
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


class Ranking:
    """A selector that scores the paired columns, and keeps them greedily from the highest."""

    def _check(self, y: Any, n_rows: int) -> None:
        """Raise if the selector cannot run."""

    def _scores(self, pairs: OutlierPairs, columns: Columns, y: Any, runner: Runner) -> np.ndarray:
        raise NotImplementedError

    def _order(self, pairs: OutlierPairs, X: Any, y: Any, n_jobs: int | None) -> np.ndarray:
        columns = Columns(open_table(X), PEARSON, np.flatnonzero(in_a_pair(pairs)))
        with open_runner(n_jobs, columns.table.runner()) as runner:
            scores = np.asarray(self._scores(pairs, columns, y, runner), np.float64)
        # Scores that differ by rounding alone are ties, won by the earlier column. NaN is last.
        order = np.argsort(-scores, kind="stable")
        steps = ~np.isclose(scores[order][1:], scores[order][:-1], 1e-12, 0, equal_nan=True)
        return columns.positions[order[np.lexsort((order, np.append(0, np.cumsum(steps))))]]

    def _select(
        self, pairs: OutlierPairs, X: Any, y: Any, protected: np.ndarray, n_jobs: int | None
    ) -> np.ndarray:
        if not len(pairs):
            return np.ones(len(protected), bool)
        return keep_greedily(pairs, self._order(pairs, X, y, n_jobs), protected)

    def __call__(self, pairs: OutlierPairs, X: Any, y: Any = None) -> np.ndarray:
        """The mask of the columns of X to keep, given the pairs found in X."""
        if len(pairs._n_columns) != 1:
            raise ValueError("A selector needs the pairs within one table, not between two.")
        self._check(y, np.shape(X)[0])
        return self._select(pairs, X, y, np.zeros(pairs._n_columns[0], bool), None)
