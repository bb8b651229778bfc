"""Tables whose rows are dropped or shuffled in each panel, as it is read."""

from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import draw_rows
from .._runners.calls import Call, Runner
from .panel import Panel, Reading
from .table import Table


class _Rearranged(Table):
    def __init__(self, table: Table, n_rows: int) -> None:
        super().__init__((n_rows, table.n_columns))
        self._table = table
        self.density, self.cell_bytes = table.density, table.cell_bytes
        self.labels, self.skipped, self.categories = table.labels, table.skipped, table.categories
        self.numbers_as_text, self.given_epsilons = table.numbers_as_text, table.given_epsilons
        self.levels = table.levels

    def _rearrange(self, panel: Call[Panel], positions: np.ndarray) -> Call[Panel]:
        raise NotImplementedError

    def panel(self, positions: np.ndarray, reading: Reading) -> Call[Panel]:
        return self._rearrange(self._table.panel(positions, reading), positions)

    def scattered(self, positions: np.ndarray, reading: Reading) -> Call[Panel]:
        return self._rearrange(self._table.scattered(positions, reading), positions)

    def runner(self) -> Runner | None:
        return self._table.runner()

    def spans(self, positions: np.ndarray, budget: int, cell_bytes: int | None) -> list[slice]:
        return self._table.spans(positions, budget, cell_bytes or self.cell_bytes)

    def entry_spans(
        self, positions: np.ndarray, budget: int, cell_bytes: int | None
    ) -> list[slice]:
        return self._table.entry_spans(positions, budget, cell_bytes or self.cell_bytes)

    def passing_spans(self, positions: np.ndarray, budget: int) -> list[slice]:
        return self.entry_spans(positions, budget, None)

    def draw(self, positions: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._table.draw(positions, size, rng)

    def glimpse(self, positions: np.ndarray, most: int) -> np.ndarray:
        return self._table.glimpse(positions, most)


class OtherRows(_Rearranged):
    """Some of the rows, or all of them in another order."""

    def __init__(self, table: Table, rows: np.ndarray) -> None:
        super().__init__(table, len(rows))
        self._rows = rows

    def _rearrange(self, panel: Call[Panel], positions: np.ndarray) -> Call[Panel]:
        return Call(Panel.rows, panel, self._rows)

    def row_entries(self) -> np.ndarray:
        return self._table.row_entries()[self._rows]

    def describe_row(self, row: int) -> str:
        return self._table.describe_row(int(self._rows[row]))


class ShuffledColumns(_Rearranged):
    """Each column in an order of its own, which is the same whenever it is read."""

    def __init__(self, table: Table, seed: int) -> None:
        super().__init__(table, table.n_rows)
        self._seed = seed

    def _rearrange(self, panel: Call[Panel], positions: np.ndarray) -> Call[Panel]:
        return Call(_shuffle, panel, positions.astype(np.uint64) + np.uint64(self._seed))

    def row_entries(self) -> np.ndarray:
        return np.full(self.n_rows, self._table.row_entries().mean())


def _shuffle(panel: Panel, seeds: np.ndarray) -> Panel:
    own: Any = panel.stored()
    n_rows, n = own.shape
    if panel.is_sparse:
        entries = own.data.copy(), draw_rows(seeds, own.indptr, n_rows), own.indptr.copy()
        shuffled = sparse.csc_array(entries, own.shape)
        shuffled.sort_indices()
        return Panel.whole(shuffled, panel.reading)
    starts = np.arange(n + 1) * n_rows
    places = draw_rows(seeds, starts, n_rows).reshape(n, n_rows) + starts[:-1, None]
    return Panel.whole(own.T.ravel().take(places).T, panel.reading)
