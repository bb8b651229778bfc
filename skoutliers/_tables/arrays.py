"""The interface of a table, and the tables that are arrays: dense, masked and sparse."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runners.threads import Call
from .panel import Panel, as_slice, to_floats


class Table:
    """The user's input, read a few columns at a time and never written to."""

    in_place = False  # whether a panel is a view of the user's memory
    rows_on_disk = False  # a row-major memmap, in which a column is scattered over the file
    lazy = False  # whether it is a Dask array
    signs = False  # whether it is +1 or -1 throughout by construction, and needs no survey
    density: float | None = None  # the share of stored entries, if sparse
    cell_bytes = 8  # of a dense panel
    labels: Any = None  # of the columns, if it is a frame
    edges: np.ndarray | None = None  # the column boundaries of its chunks, if it has any

    def __init__(self, shape: tuple[int, ...], method: str) -> None:
        self.n_rows, self.n_columns = shape
        self.method = method
        self.skipped = np.arange(0)  # columns that are not numeric

    def panel(self, positions: np.ndarray) -> Call:
        """A call that gives the `Panel` of these ascending, distinct columns."""
        return Call(self.read, positions)

    def read(self, positions: np.ndarray) -> Panel:
        raise NotImplementedError

    def numbers_as_text(self) -> list[int]:
        """The skipped columns whose text looks like numbers."""
        return []

    def label_array(self) -> np.ndarray | None:
        """The labels as a plain array of objects."""
        return None if self.labels is None else np.fromiter(self.labels, object, self.n_columns)

    def describe(self, positions: Any) -> str:
        """Columns as a message names them."""
        names = [int(k) if self.labels is None else self.labels[k] for k in positions[:30]]
        more = f" and {len(positions) - 30} more" if len(positions) > 30 else ""
        return ", ".join(repr(n.item() if isinstance(n, np.generic) else n) for n in names) + more


class DenseTable(Table):
    in_place = True

    def __init__(self, values: np.ndarray, method: str) -> None:
        super().__init__(values.shape, method)
        self.values, self.cell_bytes = np.asarray(values), values.dtype.itemsize
        by_rows = abs(values.strides[0]) > abs(values.strides[1])
        self.rows_on_disk = isinstance(values, np.memmap) and by_rows

    def load(self, positions: np.ndarray) -> "DenseTable":
        """These columns in memory, from one sweep through the rows."""
        out = np.empty((self.n_rows, len(positions)), self.values.dtype)
        step = max(1, 2**16 // len(positions)) if self.n_columns < 1024 else 1
        for first in range(0, self.n_rows, step):
            out[first : first + step] = self.values[first : first + step, positions]
        return DenseTable(out, self.method)

    def read(self, positions: np.ndarray) -> Panel:
        return Panel(self.values, positions, self.method)


def unmask(values: np.ndarray, method: str) -> np.ndarray:
    """A plain array, with NaN where a masked one was masked."""
    if np.ma.is_masked(values):
        return to_floats(np.ma.getdata(values), method, np.ma.getmaskarray(values))
    return np.asarray(values)


class MaskedTable(Table):
    def __init__(self, values: np.ma.MaskedArray, method: str) -> None:
        super().__init__(values.shape, method)
        self.values = values

    def read(self, positions: np.ndarray) -> Panel:
        return Panel.whole(unmask(self.values[:, as_slice(positions)], self.method), self.method)


class SparseTable(Table):
    def __init__(self, matrix: Any, method: str) -> None:
        super().__init__(matrix.shape, method)
        # SciPy tidies in place, even when asked only to read, so work on a copy.
        self.matrix = sparse.csc_array(matrix.tocsc(copy=True))
        self.matrix.sum_duplicates()
        if not self.matrix.data.all():
            self.matrix.eliminate_zeros()
        self.cell_bytes = self.matrix.dtype.itemsize
        self.density = self.matrix.nnz / (self.n_rows * self.n_columns)

    def read(self, positions: np.ndarray) -> Panel:
        return Panel(self.matrix, positions, self.method)
