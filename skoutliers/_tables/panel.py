"""A panel: some columns of a table, on the thread or worker that is about to use them."""

from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from .._kernels import Source, SparseSource, list_gaps

Matrix: TypeAlias = "np.ndarray | sparse.csc_array"


class Reading(Protocol):
    """What a table needs to know of a measure, in order to hand over its columns."""

    name: str  # equal for readings that narrow alike
    centre: bool  # whether the kernels centre its columns
    ignores_shift: bool  # whether adding a constant to a column changes nothing

    def narrow(self, column: np.ndarray) -> np.ndarray:
        """Values that float64 would round, as values with the same correlations that it holds."""

    def without_rows(self) -> "Reading":
        """The same reading, without what it holds for each row."""


def as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """Ascending positions as a slice if they are consecutive, so that indexing gives a view."""
    if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def to_floats(
    values: np.ndarray, reading: Reading, missing: np.ndarray | None = None
) -> np.ndarray:
    """Columns as new float64 ones with NaN for gaps, and with the same correlations.

    Where a plain cast would round differences away, the column is shifted or ranked first.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        out = values.astype(np.float64, order="F")
    if missing is not None:
        out[missing] = np.nan
    if values.dtype.itemsize > 8 and values.dtype.kind == "f":
        rounded = np.arange(values.shape[1])
    elif values.dtype.itemsize == 8 and values.dtype.kind != "f" and reading.ignores_shift:
        rounded = np.flatnonzero((np.abs(out) >= 2.0**53).any(axis=0))
    else:
        rounded = np.arange(0)
    for k in rounded:
        present = ~np.isnan(out[:, k])
        present &= np.isfinite(values[:, k] if values.dtype.kind == "f" else out[:, k])
        if present.any():
            out[present, k] = reading.narrow(values[present, k])
    return out


@dataclass(frozen=True)
class Panel:
    """Ascending ``columns`` of ``values``: an array, or a CSC matrix with no stored zeros."""

    values: Matrix
    columns: np.ndarray
    reading: Reading

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"reading": self.reading.without_rows()}

    @classmethod
    def whole(cls, values: Matrix, reading: Reading) -> "Panel":
        return cls(values, np.arange(values.shape[1]), reading)

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.values)

    def part(self, which: np.ndarray) -> "Panel":
        """The columns that a mask or ascending numbers choose."""
        return replace(self, columns=self.columns[which])

    def stored(self) -> Matrix:
        """The chosen columns as they are stored. May be a view of the user's table."""
        if len(self.columns) == self.values.shape[1]:
            return self.values
        return self.values[:, as_slice(self.columns)]

    def entries(self) -> sparse.csc_array:
        """The chosen columns of a sparse panel."""
        return self.stored()

    def dense(self) -> np.ndarray:
        return self.entries().toarray(order="C") if self.is_sparse else self.stored()

    def source(self) -> Source:
        """What the kernels read: the user's own memory wherever its dtype allows."""
        values, columns = self.values, self.columns
        if self.is_sparse or not _readable(values):
            values, columns = self.dense(), np.arange(len(columns))
            if values.dtype.itemsize > 8:
                values = to_floats(values, self.reading)
            elif not _readable(values):
                values = values.astype(values.dtype.newbyteorder("="), order="C")
        columns = np.ascontiguousarray(columns, np.int64)
        return Source(_as_numbers(values), columns, self.reading.centre)

    def sparse_source(self) -> SparseSource | None:
        """The stored entries, if the panel is sparse and the kernels can read them."""
        matrix: sparse.csc_array = self.values
        if not self.is_sparse or not _readable(matrix.data):
            return None
        ranges = matrix.indptr[self.columns[:, None] + [0, 1]].astype(np.int64)
        own = slice(ranges[0, 0], ranges[-1, 1])
        data = np.ascontiguousarray(matrix.data[own])
        rows = np.ascontiguousarray(matrix.indices[own], np.int32)
        ranges -= own.start
        return SparseSource(_as_numbers(data), rows, ranges, matrix.shape[0], self.reading.centre)

    def floats(self) -> np.ndarray:
        """New float64 columns with NaN for every gap, infinities included."""
        out = to_floats(self.dense(), self.reading)
        out[~np.isfinite(out)] = np.nan  # R writes NA as a signalling NaN, which would warn
        return out

    def narrowed(self) -> "Panel":
        """The same correlations from float64 values, for kernels that would round wider ones."""
        return Panel.whole(self.floats(), self.reading)

    def every(self, step: int) -> "Panel":
        """Every ``step``-th row, dense."""
        if self.is_sparse:
            return Panel.whole(self.entries()[::step].toarray(), self.reading)
        return replace(self, values=self.values[::step])

    def rows(self, which: np.ndarray) -> "Panel":
        chosen = Panel.whole(self.stored()[which], self.reading)
        if self.is_sparse:
            chosen.entries().sort_indices()
        return chosen

    def gap_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the gaps, column after column, and how many each column has."""
        if self.is_sparse:
            matrix = self.entries()
            at = np.flatnonzero(~np.isfinite(matrix.data))
            return matrix.indices[at].astype(np.int32), np.diff(np.searchsorted(at, matrix.indptr))
        return list_gaps(self.source())


def _as_numbers(values: np.ndarray) -> np.ndarray:
    return values.view(np.uint8) if values.dtype.kind == "b" else values


def _readable(values: np.ndarray) -> bool:
    size = values.dtype.itemsize
    return values.dtype.isnative and size <= 8 and not any(s % size for s in values.strides)
