"""Spearman's correlation: Pearson's, on average ranks."""

import numpy as np
from scipy import sparse, stats

from .._runners.calls import Call
from .._tables.panel import Panel
from .measure import Measure


class Spearman(Measure):
    name = "spearman"
    copies = True
    preparing_cost = 40.0
    reranks = True

    def narrow(self, column: np.ndarray) -> np.ndarray:
        return np.unique(column, return_inverse=True)[1]

    def prepared(self, raw: Call[Panel], gaps: bool) -> Call[Panel]:
        return Call(_ranks if gaps else _complete_ranks, raw)


def _ranks(panel: Panel) -> Panel:
    """Average ranks from 1, among the values that are present."""
    values = panel.dense().T.copy()
    missing = ~np.isfinite(values)
    if missing.any():
        values[missing] = np.inf
    if values.dtype == np.float16:
        values = values.astype(np.float32)
    ranks = _average_ranks(values)
    ranks[missing] = np.nan
    return Panel.whole(ranks.T, panel.reading)


def _complete_ranks(panel: Panel) -> Panel:
    """Ranks up to a shift, for columns without gaps. Sparse columns stay sparse."""
    if panel.is_sparse:
        return Panel.whole(_sparse_ranks(panel.entries()), panel.reading)
    return _ranks(panel)


def _sparse_ranks(matrix: sparse.csc_array) -> sparse.csc_array:
    """Average ranks less that of zero, which leaves them as sparse as the values."""
    out = matrix.astype(np.float64)
    for first, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        stored = matrix.data[first:end]
        zeros = matrix.shape[0] - len(stored)
        ranks = stats.rankdata(stored) + np.where(stored > 0, zeros, 0)
        out.data[first:end] = ranks - (np.count_nonzero(stored < 0) + (zeros + 1) / 2)
    return out


def _average_ranks(rows: np.ndarray) -> np.ndarray:
    """Like `scipy.stats.rankdata` along rows, but on NumPy's unstable sort, which is far faster."""
    length = rows.shape[1]
    order = (np.argsort(rows, axis=1) + np.arange(0, rows.size, length)[:, None]).ravel()
    ascending = rows.ravel()[order]
    new = np.ones(rows.size, bool)
    new[1:] = ascending[1:] != ascending[:-1]
    new[::length] = True
    starts = np.flatnonzero(new)
    ties = np.diff(starts, append=rows.size)
    ranks = np.empty(rows.size)
    ranks[order] = np.repeat(starts % length + (ties + 1) / 2, ties)
    return ranks.reshape(rows.shape)
