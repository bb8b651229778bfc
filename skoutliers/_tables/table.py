"""What every kind of input offers to the search."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._runners.calls import Bulky, Call, Runner
from .panel import Panel, Reading

WIDTH_STEP = 32  # columns in a tile of the int8 product
_GLIMPSE_BYTES = 4 << 20


def even_spans(n: int, width: int) -> list[slice]:
    """Ranges of ``width`` that cover ``n``; the last may be shorter."""
    return [slice(first, min(first + width, n)) for first in range(0, n, width)]


def epsilon_of(dtype: Any) -> float:
    """The relative step between floats of a NumPy or a pandas dtype, and 0 for exact numbers."""
    plain = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    kind = getattr(plain, "kind", "O")
    if kind in "biu":
        return 0.0
    return float(np.finfo(plain if kind == "f" and plain.itemsize < 8 else np.float64).eps)


class Table(Bulky):
    """The user's input, read a few columns at a time and never written to.

    A subclass gives `read`, and overrides the answers in which its storage differs.
    """

    density: float | None = None  # the share of stored entries, if sparse
    cell_bytes = 8  # of a dense panel
    given_epsilons: float | np.ndarray = epsilon_of(None)  # of the user's dtypes: see `epsilons`
    labels: Sequence[Hashable] | None = None  # of the columns, if it has any
    row_labels: pd.Index | None = None
    numbers_as_text: Sequence[int] = ()  # the columns whose text looks like numbers
    categories: Sequence[int] = ()  # the skipped columns that hold text or categories
    levels: np.ndarray | None = None  # if those take part: how many each has, and 0 for a number
    is_local = False  # whether only this process can read it
    only_signs = False  # a promise that every value is +1 or -1, which spares the survey

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.n_rows, self.n_columns = shape
        self.skipped = np.arange(0)  # columns that are not numeric

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        """These ascending, distinct columns."""
        raise NotImplementedError

    def panel(self, positions: np.ndarray, reading: Reading) -> Call[Panel]:
        """A call that reads them."""
        return Call(self.read, positions, reading)

    def runner(self) -> Runner | None:
        """Where those calls must run, if not on this process's threads."""
        return None

    def panel_bytes(self, n_columns: int) -> int:
        """The memory that it costs to hand so many columns to the kernels."""
        return n_columns * self.n_rows * self.cell_bytes

    def panel_width(self, budget: int, cell_bytes: int | None = None) -> int:
        """The columns that fit ``budget`` bytes: as they are read, or copied at ``cell_bytes``."""
        width = budget // (self.n_rows * (cell_bytes or self.cell_bytes))
        return width // WIDTH_STEP * WIDTH_STEP or max(width, 1)

    def spans(self, positions: np.ndarray, budget: int, cell_bytes: int | None) -> list[slice]:
        """One pass over these columns, as ranges of them in the best order to read."""
        return even_spans(len(positions), self.panel_width(budget, cell_bytes))

    def passing_spans(self, positions: np.ndarray, budget: int) -> list[slice]:
        """Like `spans`, for a reader that holds none of the values."""
        return self.spans(positions, budget, None)

    def entry_spans(
        self, positions: np.ndarray, budget: int, cell_bytes: int | None
    ) -> list[slice]:
        """Like `spans`, for a reader that leaves sparse columns as they are."""
        return self.spans(positions, budget, cell_bytes)

    def scattered(self, positions: np.ndarray, reading: Reading) -> Call[Panel]:
        """Like `panel`, for columns that may lie far apart."""
        return self.panel(positions, reading)

    def draw(self, positions: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        """Ascending numbers of about ``size`` random ones among these columns."""
        return np.sort(rng.choice(len(positions), size, replace=False))

    def glimpse(self, positions: np.ndarray, most: int) -> np.ndarray:
        """At ``most`` so many of these columns, which cost little to read."""
        affordable = max(1, _GLIMPSE_BYTES // max(1, self.panel_bytes(1)))
        return positions[:: -(-len(positions) // min(most, affordable))]

    def row_entries(self) -> np.ndarray:
        """How many values each row stores."""
        return np.full(self.n_rows, float(self.n_columns))

    def epsilons(self) -> np.ndarray:
        """For each column: the relative step of its dtype, by which it may have been rounded."""
        return np.broadcast_to(self.given_epsilons, self.n_columns)

    def describe_row(self, row: int) -> str:
        """A row as a message names it."""
        if self.row_labels is None or isinstance(self.row_labels, pd.RangeIndex):
            return str(row)
        return f"{row} ({self.row_labels[row : row + 1].tolist()[0]!r})"

    def label_array(self) -> np.ndarray | None:
        """The labels as a plain array of objects."""
        return None if self.labels is None else np.fromiter(self.labels, object, self.n_columns)

    def describe(self, positions: Sequence[int] | np.ndarray) -> str:
        """Columns as a message names them."""
        names = [int(k) if self.labels is None else self.labels[k] for k in positions[:30]]
        more = f" and {len(positions) - 30} more" if len(positions) > 30 else ""
        return ", ".join(repr(n.item() if isinstance(n, np.generic) else n) for n in names) + more
