"""Tables whose columns of text and categories take part, as the numbers of their levels."""

import numpy as np
import pandas as pd

from .advice import looks_numeric
from .frames import FrameTable, text_sample
from .panel import Panel, Reading
from .table import Table

_FLOAT32_LEVELS = 2**24  # that it numbers exactly


def with_categories(table: Table, name: str, skip_identifiers: bool = True) -> Table:
    """The table itself if it has none."""
    if not len(table.categories):
        return table
    if not isinstance(table, FrameTable):
        raise ValueError(
            f"method='association' needs text and categories in memory, and {name} has them in a "
            f"Dask frame: {table.describe(table.categories)}. Pass {name}.compute()."
        )
    numbered, numbers_as_text = {}, []
    for position in table.categories:
        try:
            codes, distinct = pd.factorize(table.keys(position))
        except TypeError:  # lists, and other objects without a hash
            continue
        if table.is_text[position] and looks_numeric(np.asarray(text_sample(distinct), object)):
            numbers_as_text.append(position)
        is_identifier = 2 * len(distinct) > np.count_nonzero(codes >= 0)
        if not (is_identifier and skip_identifiers):
            numbered[position] = codes.astype(np.min_scalar_type(-1 - len(distinct)))
    both = WithCategories(table, numbered)
    both.numbers_as_text = numbers_as_text
    return both


class WithCategories(Table):
    def __init__(self, frame: FrameTable, numbered: dict[int, np.ndarray]) -> None:
        """``numbered`` has each category's levels from 0, with -1 for a gap."""
        super().__init__((frame.n_rows, frame.n_columns))
        self._frame, self._positions = frame, np.array(list(numbered), np.int64)
        self.labels, self.row_labels = frame.labels, frame.row_labels
        self.skipped = np.setdiff1d(frame.skipped, self._positions)
        codes = np.array(list(numbered.values()), ndmin=2).reshape(-1, self.n_rows).T
        self.levels = np.zeros(self.n_columns, np.int64)
        self.levels[self._positions] = np.maximum(codes.max(axis=0), 0).astype(np.int64) + 1
        if codes.min(initial=0) < 0:
            codes = codes.astype(np.float32 if codes.max() < _FLOAT32_LEVELS else np.float64)
            codes[codes < 0] = np.nan
        self._codes = codes

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        is_category = np.isin(positions, self._positions)
        own = Panel(self._codes, np.searchsorted(self._positions, positions[is_category]), reading)
        if is_category.all():
            return own
        numbers = self._frame.read(positions[~is_category], reading)
        if not is_category.any():
            return numbers
        both = np.empty((len(positions), self.n_rows)).T
        both[:, is_category], both[:, ~is_category] = own.stored(), numbers.floats()
        return Panel.whole(both, reading)


class Indicators(Table):
    """A column of 0 and 1 for each level of some categories. Two levels need only one."""

    cell_bytes = 4

    def __init__(self, table: Table, positions: np.ndarray) -> None:
        counts = self.counts(table, positions)
        self.owners = np.repeat(np.arange(len(positions)), counts)  # numbered among ``positions``
        super().__init__((table.n_rows, len(self.owners)))
        self._table, self._positions = table, positions[self.owners]
        self._level = np.arange(self.n_columns) - (np.cumsum(counts) - counts)[self.owners]

    @staticmethod
    def counts(table: Table, positions: np.ndarray) -> np.ndarray:
        assert table.levels is not None
        return np.where(table.levels[positions] > 2, table.levels[positions], 1)

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        distinct, places = np.unique(self._positions[positions], return_inverse=True)
        codes = self._table.panel(distinct, reading)().stored().T[places]
        marks = codes == self._level[positions, None].astype(codes.dtype)
        if codes.dtype.kind == "f":
            marks = np.where(np.isnan(codes), codes, marks)
        return Panel.whole(marks.T, reading)
