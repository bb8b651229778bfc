"""What every kind of input offers to the search."""

from typing import Any

import numpy as np

from .._runners.calls import Call
from .panel import Panel, Reading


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

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.n_rows, self.n_columns = shape
        self.skipped = np.arange(0)  # columns that are not numeric

    def panel(self, positions: np.ndarray, reading: Reading) -> Call[Panel]:
        """A call that gives the `Panel` of these ascending, distinct columns."""
        return Call(self.read, positions, reading)

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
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
