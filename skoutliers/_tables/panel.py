"""A panel: some columns of a table, on the thread or worker that is about to use them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, stats

from .._kernels import Source, SparseSource


def as_slice(positions: np.ndarray) -> Any:
    """Ascending positions as a slice if they are consecutive, so that indexing gives a view."""
    if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def to_floats(values: np.ndarray, method: str, missing: np.ndarray | None = None) -> np.ndarray:
    """Columns as new float64 ones with NaN for gaps, and with the same correlations.

    Where a plain cast would round differences away, the column is shifted or ranked first.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        out = values.astype(np.float64, order="F")
    if missing is not None:
        out[missing] = np.nan
    if values.dtype.itemsize > 8 and values.dtype.kind == "f":
        rounded = np.arange(values.shape[1])
    elif values.dtype.itemsize == 8 and values.dtype.kind != "f" and method != "cosine":
        rounded = np.flatnonzero((np.abs(out) >= 2.0**53).any(axis=0))
    else:
        rounded = np.arange(0)
    for k in rounded:
        present = ~np.isnan(out[:, k])
        present &= np.isfinite(values[:, k] if values.dtype.kind == "f" else out[:, k])
        if present.any():
            out[present, k] = _narrow(values[present, k], method)
    return out


def _narrow(column: np.ndarray, method: str) -> np.ndarray:
    if method == "spearman":
        return np.unique(column, return_inverse=True)[1]
    if column.dtype.kind == "f":
        column = np.ldexp(column, -np.frexp(np.abs(column).max())[1])
    if method == "cosine":
        return column
    middle = np.partition(column, len(column) // 2)[len(column) // 2]
    distance = (np.maximum(column, middle) - np.minimum(column, middle)).astype(
        np.uint64 if column.dtype.kind in "iu" else np.float64  # undoes a signed overflow
    )
    return np.where(column < middle, -1.0, 1.0) * distance


def _sparse_ranks(matrix: Any) -> Any:
    """Average ranks less that of zero, which leaves them as sparse as the values."""
    out = matrix.astype(np.float64)
    for first, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        stored = matrix.data[first:end]
        zeros = matrix.shape[0] - len(stored)
        ranks = stats.rankdata(stored) + np.where(stored > 0, zeros, 0)
        out.data[first:end] = ranks - (np.count_nonzero(stored < 0) + (zeros + 1) / 2)
    return out


@dataclass(frozen=True)
class Panel:
    """Ascending ``columns`` of ``values``: an array, or a CSC matrix with no stored zeros."""

    values: Any
    columns: np.ndarray
    method: str

    @classmethod
    def whole(cls, values: Any, method: str) -> "Panel":
        return cls(values, np.arange(values.shape[1]), method)

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.values)

    def part(self, which: np.ndarray) -> "Panel":
        """The columns that a mask or ascending numbers choose."""
        return replace(self, columns=self.columns[which])

    def stored(self) -> Any:
        """The chosen columns as they are stored. May be a view of the user's table."""
        if len(self.columns) == self.values.shape[1]:
            return self.values
        return self.values[:, as_slice(self.columns)]

    def dense(self) -> np.ndarray:
        return self.stored().toarray(order="C") if self.is_sparse else self.stored()

    def source(self) -> Source:
        """What the kernels read: the user's own memory wherever its dtype allows."""
        values, columns = self.values, self.columns
        if self.is_sparse or not _readable(values):
            values, columns = self.dense(), np.arange(len(columns))
            if values.dtype.itemsize > 8:
                values = to_floats(values, self.method)
            elif not _readable(values):
                values = values.astype(values.dtype.newbyteorder("="), order="C")
        return Source(_as_numbers(values), columns, self.method != "cosine")

    def sparse_source(self) -> SparseSource | None:
        """The stored entries, if the panel is sparse and the kernels can read them."""
        matrix = self.values
        if not self.is_sparse or not _readable(matrix.data):
            return None
        ranges = matrix.indptr[self.columns[:, None] + [0, 1]].astype(np.int64)
        own = slice(ranges[0, 0], ranges[-1, 1])
        data = np.ascontiguousarray(matrix.data[own])[None]
        rows = np.ascontiguousarray(matrix.indices[own], np.int32)
        ranges -= own.start
        return SparseSource(
            _as_numbers(data), rows, ranges, matrix.shape[0], self.method != "cosine"
        )

    def floats(self) -> np.ndarray:
        """New float64 columns with NaN for every gap, infinities included."""
        out = to_floats(self.dense(), self.method)
        out[~np.isfinite(out)] = np.nan  # R writes NA as a signalling NaN, which would warn
        return out

    def ranks(self) -> "Panel":
        """Average ranks from 1, among the values that are present."""
        values = self.dense().T.copy()
        missing = ~np.isfinite(values)
        if missing.any():
            values[missing] = np.inf
        if values.dtype == np.float16:
            values = values.astype(np.float32)
        ranks = _average_ranks(values)
        ranks[missing] = np.nan
        return Panel.whole(ranks.T, self.method)

    def complete_ranks(self) -> "Panel":
        """Ranks up to a shift, for columns without gaps. Sparse columns stay sparse."""
        if self.is_sparse:
            return Panel.whole(_sparse_ranks(self.stored()), self.method)
        return self.ranks()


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


def _as_numbers(values: np.ndarray) -> np.ndarray:
    return values.view(np.uint8) if values.dtype.kind == "b" else values


def _readable(values: np.ndarray) -> bool:
    size = values.dtype.itemsize
    return values.dtype.isnative and size <= 8 and not any(s % size for s in values.strides)
