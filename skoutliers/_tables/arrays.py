"""The tables that are arrays: dense, masked and sparse."""

from typing import Any

import numpy as np
from scipy import sparse

from .panel import Panel, Reading, as_slice, to_floats
from .table import Table


class DenseTable(Table):
    in_place = True

    def __init__(self, values: np.ndarray) -> None:
        super().__init__(values.shape)
        self.values, self.cell_bytes = np.asarray(values), values.dtype.itemsize
        by_rows = abs(values.strides[0]) > abs(values.strides[1])
        self.rows_on_disk = isinstance(values, np.memmap) and by_rows

    def load(self, positions: np.ndarray) -> "DenseTable":
        """These columns in memory, from one sweep through the rows."""
        out = np.empty((self.n_rows, len(positions)), self.values.dtype)
        step = max(1, 2**16 // len(positions)) if self.n_columns < 1024 else 1
        for first in range(0, self.n_rows, step):
            out[first : first + step] = self.values[first : first + step, positions]
        return DenseTable(out)

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        return Panel(self.values, positions, reading)


def unmask(values: np.ndarray, reading: Reading) -> np.ndarray:
    """A plain array, with NaN where a masked one was masked."""
    if np.ma.is_masked(values):
        return to_floats(np.ma.getdata(values), reading, np.ma.getmaskarray(values))
    return np.asarray(values)


class MaskedTable(Table):
    def __init__(self, values: np.ma.MaskedArray) -> None:
        super().__init__(values.shape)
        self.values = values

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        return Panel.whole(unmask(self.values[:, as_slice(positions)], reading), reading)


class SparseTable(Table):
    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.shape)
        # SciPy tidies in place, even when asked only to read, so work on a copy.
        self.matrix = sparse.csc_array(matrix.tocsc(copy=True))
        self.matrix.sum_duplicates()
        if not self.matrix.data.all():
            self.matrix.eliminate_zeros()
        self.cell_bytes = self.matrix.dtype.itemsize
        self.density = self.matrix.nnz / (self.n_rows * self.n_columns)

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        return Panel(self.matrix, positions, reading)
