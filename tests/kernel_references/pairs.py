"""The kernels for lists of pairs. Here a pair is a row of two positions."""

import numpy as np


def encode(pairs):
    return pairs[:, 0] * 2**32 + pairs[:, 1]


def strongest_first(codes, r):
    """The order by falling size, and then by code."""
    return np.lexsort((codes, -np.abs(r)))


def mark_columns(pairs, n):
    """Which positions are named on the left, and which on the right."""
    return [np.isin(np.arange(n), side) for side in pairs.T]


def fill_quotas(pairs, r, quotas, both):
    """The pairs among the first of a column, and the size of the one that meets each quota."""
    kept, weakest = np.zeros(len(pairs), bool), np.full(len(quotas), np.nan)
    for column, quota in enumerate(quotas):
        own = np.flatnonzero((pairs[:, : 1 + both] == column).any(axis=1))
        kept[own[:quota]] = True
        if 0 < quota <= len(own):
            weakest[column] = abs(r[own[quota - 1]])
    return kept, weakest


def keep_greedily(pairs, ranks, n_protected):
    """For each rank: whether no earlier partner is kept, or is among the first ``n_protected``."""
    earlier, later = np.sort(ranks[pairs], axis=1).T
    kept = np.ones(len(ranks), bool)
    for rank in range(len(ranks)):
        partners = earlier[later == rank]
        kept[rank] = not (kept[partners] | (partners < n_protected)).any()
    return kept


def are_wanted(r, shared, sign, threshold, min_periods):
    return ((sign * r if sign else np.abs(r)) >= threshold) & (shared >= min_periods)
