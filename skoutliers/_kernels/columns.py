"""Kernels that read columns: their survey, their moments, and unit copies of them."""

from typing import NamedTuple

import numpy as np

from .buffers import aligned, round_up
from .tiers import tier

VARIES, HAS_GAP = 1, 2
_NO_MOMENTS = np.empty((0, 4))


class Source(NamedTuple):
    """Columns of a dense matrix that the kernels read in place, with or without centring."""

    values: np.ndarray
    columns: np.ndarray
    centre: bool


class SparseSource(NamedTuple):
    """Columns of a CSC matrix, which `sketch` reads in place."""

    data: np.ndarray  # contiguous, as one row
    row_numbers: np.ndarray
    columns: np.ndarray  # the first and the end of each one's entries
    n_rows: int
    centre: bool


def survey(source: Source) -> np.ndarray:
    """For each column, `VARIES` and `HAS_GAP` as bits. Uncentred, all but zero varies."""
    flags = np.empty(len(source.columns), np.uint8)
    tier().survey(*source, flags)
    return flags


def moments(source: Source) -> np.ndarray:
    """For each column: scale, mean, inverse norm and the largest standardised magnitude."""
    out = np.empty((len(source.columns), 4))
    tier().moments(*source, out)
    return out


def standardise(
    source: Source, known: np.ndarray = _NO_MOMENTS, rows: slice = slice(None)
) -> np.ndarray:
    """A range of rows of the unit-norm columns, in float32."""
    first, end, _ = rows.indices(len(source.values))
    out = np.empty((end - first, len(source.columns)), np.float32)
    tier().standardise(*source, known, first, out)
    return out


def unit_columns(source: Source) -> np.ndarray:
    """The unit-norm columns in float64, one in each row, padded for `correlate`."""
    n_rows = len(source.values)
    out = aligned((len(source.columns), round_up(n_rows, 8)), np.float64)
    out[:, n_rows:] = 0
    tier().standardise(*source, _NO_MOMENTS, 0, out[:, :n_rows].T)
    return out
