"""Correlations of listed pairs, in float64."""

import numpy as np

from .buffers import aligned, round_up
from .tiers import tier


def correlate(left: np.ndarray, right: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Correlations of listed pairs of `unit_columns`."""
    r = np.empty(len(i))
    tier().correlate(left, right, i, j, r)
    return r


def correlate_shared(
    left: np.ndarray, right: np.ndarray, i: np.ndarray, j: np.ndarray, centre: bool, rerank: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Correlations on shared rows, NaN where undefined, and the numbers of those rows.

    The columns of ``left`` and ``right`` are raw floats with NaN for gaps, or ranks for ``rerank``.
    """

    def padded(values: np.ndarray) -> np.ndarray:
        out = aligned((values.shape[1], round_up(len(values), 8)), np.float64)
        out[:, : len(values)] = values.T
        out[:, len(values) :] = np.nan
        return out

    r, shared = np.empty(len(i)), np.empty(len(i), np.int64)
    tier().correlate_shared(padded(left), padded(right), i, j, centre, rerank, r, shared)
    return r, shared
