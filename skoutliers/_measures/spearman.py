"""Spearman's correlation: Pearson's, on average ranks."""

import numpy as np
from scipy import sparse

from .. import _kernels
from .._runners.calls import Call
from .._tables.panel import Panel
from .measure import Listed, Measure


class Spearman(Measure):
    name = "spearman"
    takes_covariates = True
    copied_bytes = 4
    preparing_cost = 12.0
    # A dropped row adds a step to the ranks. A step less their own ramp is a sawtooth, whose
    # deviation is at most that of a uniform law. Prepared ranks are doubled.
    drift = 2 / 12**0.5

    def narrow(self, column: np.ndarray) -> np.ndarray:
        return np.unique(column, return_inverse=True)[1]

    def prepared(self, raw: Call[Panel]) -> Call[Panel]:
        return Call(rank, raw)

    def store(self, raw: Panel, gaps: bool) -> np.ndarray:
        return super().store(rank(raw, levels=gaps), gaps)

    def correlate(self, pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
        if pairs.gaps:
            return _kernels.correlate_levels(pairs.left, pairs.right, pairs.n_rows, pairs.codes)
        return super().correlate(pairs)


def rank(panel: Panel, levels: bool = False) -> Panel:
    """Doubled average ranks or numbers of levels, up to a shift. Sparse columns stay sparse."""
    source = panel.sparse_source()
    ranks = (
        _kernels.rank_entries(source, levels) if source else _kernels.rank(panel.source(), levels)
    )
    if ranks is None:
        return rank(panel.narrowed(), levels)
    if source:
        own = panel.entries()
        return Panel.whole(
            sparse.csc_array((ranks, own.indices, own.indptr), own.shape), panel.reading
        )
    return Panel.whole(ranks, panel.reading)
