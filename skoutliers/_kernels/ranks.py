"""Twice the average rank of each value, or with ``levels`` the number of its distinct value.

Gaps become NaN. Both functions give None if float64 would round one of the values.
"""

import numpy as np

from .columns import Source, SparseSource
from .tiers import tier

_FLOAT32_ROWS = 1 << 23  # whose doubled ranks it holds exactly


def rank(source: Source, levels: bool) -> np.ndarray | None:
    wide = len(source.values) > _FLOAT32_ROWS
    out = np.empty((len(source.columns), len(source.values)), np.float64 if wide else np.float32)
    return out.T if tier().rank_dense(source, levels, out) else None


def rank_entries(source: SparseSource, levels: bool) -> np.ndarray | None:
    """For the stored entries, less what zero would get, which leaves the columns as sparse."""
    out = np.empty(np.diff(source.columns).sum())
    return out if tier().rank_sparse(source, levels, out) else None
