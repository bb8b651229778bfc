"""Kernels that read columns: their survey, their moments, their ranks, and unit copies."""

from typing import NamedTuple

import numpy as np

from .buffers import aligned, round_up
from .tiers import tier

DIFFERS, NOT_ZERO, INFINITE = 1, 2, 4  # what `survey` finds among a column's values
NO_MOVES = np.empty(0, np.float32)
_MOMENTS = 4  # numbers for each column
_FLOAT32_ROWS = 1 << 23  # whose doubled ranks it holds exactly


class Source(NamedTuple):
    """Columns of a dense matrix that the kernels read in place, with or without centring."""

    values: np.ndarray
    columns: np.ndarray
    centre: bool


class SparseSource(NamedTuple):
    """Columns of a CSC matrix, which some kernels read in place."""

    data: np.ndarray
    row_numbers: np.ndarray
    columns: np.ndarray  # the first and the end of each one's entries
    n_rows: int
    centre: bool


class Units(NamedTuple):
    """Columns of length 1 in float32, each measured on its own rows, with -0 in its gaps."""

    padded: np.ndarray  # to a multiple of 16 columns
    moments: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return self.padded[:, : len(self.moments)]

    @property
    def gaps(self) -> np.ndarray:
        return self.values.view(np.int32) == np.iinfo(np.int32).min

    @property
    def unit(self) -> np.ndarray:
        """For each column: what a difference of 1 has become."""
        with np.errstate(over="ignore", under="ignore"):
            return self.moments[:, 0] * self.moments[:, 2]


def survey(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """For each column: `DIFFERS`, `NOT_ZERO` and `INFINITE` as bits, and its number of gaps."""
    flags, gaps = np.empty(len(source.columns), np.uint8), np.empty(len(source.columns), np.int64)
    tier().survey(source, flags, gaps)
    return flags, gaps


def moments(source: Source) -> np.ndarray:
    """For each column: scale, mean, inverse norm and number of values."""
    out = np.empty((len(source.columns), _MOMENTS))
    tier().moments(source, out)
    return out


def standardise(
    source: Source, known: np.ndarray | None = None, rows: slice = slice(None)
) -> Units:
    """A range of rows of the unit columns. Their `moments` may be known."""
    first, end, _ = rows.indices(len(source.values))
    out = aligned((end - first, round_up(len(source.columns), 16)), np.float32)
    measured = np.empty((len(source.columns), _MOMENTS)) if known is None else known.copy()
    tier().standardise(source, measured, known is not None, first, out)
    return Units(out, measured)


def rank(source: Source, levels: bool) -> np.ndarray | None:
    """Twice the average rank of each value, or with ``levels`` the number of its distinct value.

    Gaps become NaN. None if float64 would round one of the values.
    """
    wide = len(source.values) > _FLOAT32_ROWS
    out = np.empty((len(source.columns), len(source.values)), np.float64 if wide else np.float32)
    return out.T if tier().rank_dense(source, levels, out) else None


def rank_entries(source: SparseSource, levels: bool) -> np.ndarray | None:
    """The same for the stored entries, less what zero would get, so that zeros stay zeros."""
    out = np.empty(np.diff(source.columns).sum())
    return out if tier().rank_sparse(source, levels, out) else None


def draw_rows(seeds: np.ndarray, starts: np.ndarray, n_rows: int) -> np.ndarray:
    """For each seed in turn: distinct rows in a random order, from one start to the next."""
    out = np.empty(starts[-1], np.int32)
    tier().draw_rows(seeds.astype(np.uint64), starts.astype(np.int64), n_rows, out)
    return out
