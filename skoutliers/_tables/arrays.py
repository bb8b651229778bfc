"""The tables that are arrays: dense, masked and sparse."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._kernels import round_up
from .._runners.calls import Call
from .panel import Panel, Reading, as_slice, to_floats
from .table import WIDTH_STEP, Table, even_spans

_KERNEL_COLUMNS = 16  # that the kernels read for the price of one
_TALL_COLUMNS, _TALL_BYTES = 64, 32 << 20  # tall columns that they read best together
_FEWEST_PANELS = 8  # so that threads share them
_PAGE_BYTES = 4096  # of a row, from which memory is read at full speed
_ENTRY_BYTES, _COLUMN_BYTES = 32, 600


class DenseTable(Table):
    """An array that the kernels read in place."""

    def __init__(self, values: np.ndarray) -> None:
        super().__init__(values.shape)
        self.values, self.cell_bytes = np.asarray(values), values.dtype.itemsize

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        return Panel(self.values, positions, reading)

    def panel_bytes(self, n_columns: int) -> int:
        return 0

    def panel_width(self, budget: int, cell_bytes: int | None = None) -> int:
        width = super().panel_width(budget, cell_bytes)
        if cell_bytes:
            return width
        fitting = super().panel_width(_TALL_BYTES)
        tall = min(_TALL_COLUMNS, fitting, self.n_columns // _FEWEST_PANELS)
        return max(width, tall) // WIDTH_STEP * WIDTH_STEP or _KERNEL_COLUMNS

    def passing_spans(self, positions: np.ndarray, budget: int) -> list[slice]:
        width = self.panel_width(budget)
        if abs(self.values.strides[0]) > abs(self.values.strides[1]):
            n_pages = -(-len(positions) * self.cell_bytes // _PAGE_BYTES)
            width = max(width, -(-len(positions) // round_up(max(n_pages, 1), 2)))
        return even_spans(len(positions), width)


class RowMajorFile(DenseTable):
    """A memmap in which each column is scattered over the whole file."""

    def scattered(self, positions: np.ndarray, reading: Reading) -> Call[Panel]:
        return Call(self._sweep, positions, reading)

    def _sweep(self, positions: np.ndarray, reading: Reading) -> Panel:
        """Through the rows in order, so that the disk is read forwards."""
        return Panel.whole(
            self.values.take(positions, axis=1)
            if self.values.flags.c_contiguous
            else self.values[:, positions],
            reading,
        )


def open_array(values: np.ndarray) -> Table:
    """The table for a NumPy array of numbers."""
    if np.ma.is_masked(values):
        return MaskedTable(values)
    by_rows = abs(values.strides[0]) > abs(values.strides[1])
    return RowMajorFile(values) if isinstance(values, np.memmap) and by_rows else DenseTable(values)


def unmask(values: np.ndarray, reading: Reading) -> np.ndarray:
    """A plain array, with NaN where a masked one was masked."""
    if np.ma.is_masked(values):
        return to_floats(np.ma.getdata(values), reading, np.ma.getmaskarray(values))
    return np.asarray(values)


class MaskedTable(Table):
    def __init__(self, values: np.ndarray) -> None:
        super().__init__(values.shape)
        self.values = values

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        return Panel.whole(unmask(self.values[:, as_slice(positions)], reading), reading)


def sparse_bytes(n_entries: ArrayLike) -> np.ndarray:
    """The working memory for a sparse column."""
    return np.multiply(n_entries, _ENTRY_BYTES, dtype=np.float64) + _COLUMN_BYTES


def tidy_sparse(matrix: Any) -> sparse.csc_array:
    """A copy in order, without duplicates or zeros. SciPy tidies in place, even when it reads."""
    copy = sparse.csc_array(matrix.tocsc(copy=True))
    copy.sum_duplicates()
    if not copy.data.all():
        copy.eliminate_zeros()
    return copy


class SparseTable(Table):
    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.shape)
        self.matrix = tidy_sparse(matrix)
        self.cell_bytes = self.matrix.dtype.itemsize
        self.density = self.matrix.nnz / (self.n_rows * self.n_columns)

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        return Panel(self.matrix, positions, reading)

    def passing_spans(self, positions: np.ndarray, budget: int) -> list[slice]:
        return [slice(None)]

    def row_entries(self) -> np.ndarray:
        return self._row_entries

    @cached_property
    def _row_entries(self) -> np.ndarray:
        return np.bincount(self.matrix.indices, minlength=self.n_rows).astype(np.float64)

    def entry_spans(
        self, positions: np.ndarray, budget: int, cell_bytes: int | None
    ) -> list[slice]:
        indptr = self.matrix.indptr
        numbers = np.cumsum(sparse_bytes(indptr[positions + 1] - indptr[positions])) // budget
        cuts = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(positions)]
        return [slice(first, end) for first, end in pairwise(cuts)]
