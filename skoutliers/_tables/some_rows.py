"""A table without some of its rows, which are dropped from each panel as it is read."""

import numpy as np

from .._runners.calls import Call, Runner
from .panel import Panel, Reading
from .table import Table


class SomeRows(Table):
    def __init__(self, table: Table, rows: np.ndarray) -> None:
        super().__init__((len(rows), table.n_columns))
        self._table, self._rows = table, rows
        self.density, self.cell_bytes = table.density, table.cell_bytes
        self.labels, self.skipped, self.categories = table.labels, table.skipped, table.categories
        self.numbers_as_text, self.given_epsilons = table.numbers_as_text, table.given_epsilons

    def panel(self, positions: np.ndarray, reading: Reading) -> Call[Panel]:
        return Call(Panel.rows, self._table.panel(positions, reading), self._rows)

    def scattered(self, positions: np.ndarray, reading: Reading) -> Call[Panel]:
        return Call(Panel.rows, self._table.scattered(positions, reading), self._rows)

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

    def row_entries(self) -> np.ndarray:
        return self._table.row_entries()[self._rows]

    def draw(self, positions: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._table.draw(positions, size, rng)

    def glimpse(self, positions: np.ndarray, most: int) -> np.ndarray:
        return self._table.glimpse(positions, most)

    def describe_row(self, row: int) -> str:
        return self._table.describe_row(int(self._rows[row]))
