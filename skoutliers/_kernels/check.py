"""Columns stored for the float64 check, and the correlations of listed pairs of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .buffers import ROW_STEP, aligned, round_up
from .columns import Source, SparseSource
from .tiers import tier

_HEADER_BYTES = 64
_NEARLY_FULL = 0.9  # of the room: a copy would free too little
ROWS_AN_ENTRY = 16  # a column with fewer is stored in every row

_Measured = tuple[np.ndarray, np.ndarray]


class StoredColumns(NamedTuple):
    """The column at position p is number ``places[p, 1]`` of chunk ``places[p, 0]``."""

    chunks: list[np.ndarray]
    places: np.ndarray


def store(source: Source | SparseSource) -> np.ndarray | None:
    """The columns as a chunk of bytes, without loss. None if float64 would round a value."""
    n = len(source.columns)
    if isinstance(source, Source):
        kernel, cells = tier().store_dense, n * len(source.values)
    else:
        kernel, cells = tier().store_sparse, source.data.size * ROWS_AN_ENTRY
        cells = min(cells, n * source.n_rows)
    kind = source[0].dtype
    cell_bytes = 4 if kind.itemsize <= 2 or kind == np.float32 else 8
    room = aligned((n * (_HEADER_BYTES + 9 * ROW_STEP) + cell_bytes * cells,), np.uint8)
    used = kernel(source, room)
    if used < 0:
        return None
    if used > _NEARLY_FULL * len(room):
        return room[: round_up(used, ROW_STEP)]
    chunk = aligned((round_up(used, ROW_STEP),), np.uint8)
    chunk[:used] = room[:used]
    return chunk


def kurtoses(chunk: np.ndarray, n_columns: int) -> np.ndarray:
    """Roughly, each stored column's in excess of the normal law's. Its header ends with it."""
    return chunk[: n_columns * _HEADER_BYTES].view(np.float32).reshape(n_columns, -1)[:, -1]


def _measure(kernel: Callable[..., None], pairs: tuple, *options: bool) -> _Measured:
    values, shared = np.empty(len(pairs[-1])), np.empty(len(pairs[-1]), np.int64)
    kernel(pairs, *options, values, shared)
    return values, shared


def correlate(
    left: StoredColumns, right: StoredColumns, n_rows: int, codes: np.ndarray, centre: bool
) -> _Measured:
    """Correlations on shared rows, NaN where undefined, and the numbers of those rows.

    A code is the left position times 2**32, plus the right one.
    """
    return _measure(tier().correlate, (left, right, n_rows, codes), centre)


def correlate_levels(
    left: StoredColumns, right: StoredColumns, n_rows: int, codes: np.ndarray
) -> _Measured:
    """Like `correlate`, on ranks among the shared rows, for columns that number their levels."""
    return _measure(tier().correlate_levels, (left, right, n_rows, codes))


def correlate_bicor(
    left: StoredColumns, right: StoredColumns, n_rows: int, codes: np.ndarray
) -> _Measured:
    """Like `correlate`, damped by the median and the deviation of the shared rows."""
    return _measure(tier().correlate_bicor, (left, right, n_rows, codes))


def correlate_kendall(
    left: StoredColumns,
    right: StoredColumns,
    n_rows: int,
    codes: np.ndarray,
    deviations: bool = False,
) -> _Measured:
    """Like `correlate_levels`: tau-b, or its standard deviation between independent columns."""
    return _measure(tier().correlate_kendall, (left, right, n_rows, codes), deviations)


def associate(
    left: StoredColumns, right: StoredColumns, n_rows: int, codes: np.ndarray, flags: np.ndarray
) -> np.ndarray:
    """For pairs with a category, which two ``flags`` for each pair mark. A line for each pair.

    It has the shared rows, each column's levels in them or 0, and phi-squared or eta-squared.
    """
    out = np.empty((len(codes), 4))
    tier().associate((left, right, n_rows, codes), flags.view(np.uint8), out)
    return out
