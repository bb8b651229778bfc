"""A set of a table's columns, and how to cut it into panels."""

from dataclasses import dataclass, field

import numpy as np

from .._kernels import NO_MOVES
from .._measures import Measure
from .._runners.calls import Call
from .._tables.panel import Panel
from .._tables.table import Table

PANEL_BYTES = 8 << 20


@dataclass(frozen=True, eq=False)
class Columns:
    """Ascending positions of a table. Engines number these columns from 0."""

    table: Table
    measure: Measure
    positions: np.ndarray
    most_gaps: int = 0  # that one of them has
    # Of each one's gaps: the most that they hold of a fit's squares, if the measure `recentres`.
    leverage: np.ndarray = field(default_factory=lambda: np.empty(0))
    # Cosines, one for each. An engine may leave out a pair that is below both of its columns'.
    thresholds: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def gaps(self) -> bool:
        return self.most_gaps > 0

    @property
    def most_levels(self) -> int:
        """Of a category among them. A search never puts categories and numbers in one set."""
        levels = self.table.levels
        return 0 if levels is None else int(levels[self.positions].max(initial=0))

    @property
    def density(self) -> float | None:
        """The share of stored entries, if the prepared columns are sparse."""
        return self.table.density if self.measure.keeps_zeros else None

    def raw(self, which: slice | np.ndarray) -> Call[Panel]:
        """A call that gives the panel of the user's values."""
        return self.table.panel(self.positions[which], self.measure)

    def panel(self, which: slice | np.ndarray = slice(None)) -> Call[Panel]:
        """A call that gives the panel to correlate, as the measure prepares it."""
        return self.measure.prepared(self.raw(which))

    def moves(self, which: slice | np.ndarray, partners: "Columns") -> Call[np.ndarray]:
        """A call that gives `Measure.moves` against the partners' gaps, if there are any."""
        if self.measure.has_moves and partners.gaps:
            return Call(self.measure.moves, self.raw(which), partners.most_gaps)
        return Call(np.copy, NO_MOVES)

    def panel_bytes(self, n_columns: int) -> int:
        """The memory that so many prepared columns cost."""
        if self.measure.copied_bytes:
            return n_columns * self.table.n_rows * self.measure.copied_bytes
        return self.table.panel_bytes(n_columns)

    def width(self, budget: int, cell_bytes: int | None = None) -> int:
        """How many columns make a dense panel of about ``budget`` bytes."""
        return self.table.panel_width(budget, cell_bytes or self._copied_cell_bytes)

    def spans(self, budget: int = PANEL_BYTES, cell_bytes: int | None = None) -> list[slice]:
        """One pass over the columns, as ranges of them."""
        return self.table.spans(self.positions, budget, cell_bytes or self._copied_cell_bytes)

    def entry_spans(self, budget: int = PANEL_BYTES) -> list[slice]:
        """Like `spans`, for a reader that leaves sparse columns as they are."""
        if not self.measure.keeps_zeros:
            return self.spans(budget)
        return self.table.entry_spans(self.positions, budget, self._copied_cell_bytes)

    @property
    def _copied_cell_bytes(self) -> int | None:
        return self.measure.copied_bytes or None
