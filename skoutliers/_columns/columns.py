"""A set of a table's columns, and how to cut it into panels."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._measures import Measure
from .._runners.calls import Call
from .._tables.panel import Panel
from .._tables.table import Table

PANEL_BYTES = 8 << 20
_CHUNKED_PANEL_BYTES = 64 << 20  # a Dask task costs a millisecond


@dataclass(frozen=True)
class Columns:
    """Ascending positions of a table. Engines number these columns from 0."""

    table: Table
    measure: Measure
    positions: np.ndarray
    gaps: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    def raw(self, which: slice | np.ndarray) -> Call[Panel]:
        """A call that gives the panel of the user's values."""
        return self.table.panel(self.positions[which], self.measure)

    def panel(self, which: slice | np.ndarray = slice(None)) -> Call[Panel]:
        """A call that gives the panel to correlate, as the measure prepares it."""
        return self.measure.prepared(self.raw(which), self.gaps)

    def width(self, budget: int, cell_bytes: int | None = None) -> int:
        """How many columns make a dense panel of about ``budget`` bytes."""
        table = self.table
        copied = self.gaps or self.measure.copies
        width = budget // (table.n_rows * (cell_bytes or (8 if copied else table.cell_bytes)))
        if width >= 32:
            return width // 32 * 32
        return 16 if table.in_place and not copied and not cell_bytes else max(width, 1)

    def spans(self, width: int | None = None) -> list[slice]:
        """Ranges of at most ``width`` columns. By default they follow the table's own chunks."""
        edges, n = self.table.edges, len(self)
        if width is not None or edges is None:
            width = width or self.width(PANEL_BYTES)
            return [slice(first, min(first + width, n)) for first in range(0, n, width)]
        width, cuts = self.width(_CHUNKED_PANEL_BYTES), [0]
        for first, end in pairwise(np.searchsorted(self.positions, edges).tolist()):
            if end - cuts[-1] > width and first > cuts[-1]:
                cuts.append(first)
            if end - first > 4 * width:
                cuts.extend(range(first + width, end, width))
        return [slice(first, end) for first, end in pairwise([*cuts, n]) if end > first]
