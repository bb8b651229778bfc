"""What a kind of correlation has to say about itself."""

import numpy as np
from scipy import special

from .. import _kernels
from .._kernels import Shelf
from .._runners.calls import Call
from .._tables.panel import Panel


class Measure:
    """The cosine of two prepared columns, which are centred first if `centre` is set.

    Engines see only prepared columns. A subclass overrides the steps in which it differs.
    """

    name: str
    centre = True
    copies = False  # whether preparing makes columns of its own
    preparing_cost = 0.0  # nanoseconds for a cell
    # If a pair with gaps is prepared again on its shared rows: how far each dropped row can move
    # a prepared column, in the root mean square and apart from a change of scale.
    drift = 0.0

    # How a column is prepared.

    def narrow(self, column: np.ndarray) -> np.ndarray:
        """Values that float64 would round, as values with the same correlations that it holds."""
        if column.dtype.kind != "f":
            return column
        return np.ldexp(column, -np.frexp(np.abs(column).max())[1])

    def prepared(self, raw: Call[Panel]) -> Call[Panel]:
        """A call that gives the columns to correlate, from one that gives the user's values."""
        return raw

    # When it is constant.

    def varies(self, flags: np.ndarray) -> np.ndarray:
        """From the survey's flags: whether each column's correlations are defined."""
        return flags & _kernels.DIFFERS > 0

    def is_own_sketch(self, panel: Panel) -> np.ndarray:
        """For each dense column: whether its rows can serve as its sign bits."""
        return np.zeros(len(panel.columns), bool)

    # How a pair is checked.

    def store(self, raw: Panel, gaps: bool) -> np.ndarray:
        """Columns as `correlate` wants them. ``gaps`` says whether any in the search has one."""
        strip = _kernels.store(raw.sparse_source() or raw.source())
        return self.store(raw.narrowed(), gaps) if strip is None else strip

    def correlate(
        self, left: Shelf, right: Shelf, n_rows: int, codes: np.ndarray, gaps: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Listed pairs on their shared rows, NaN where undefined, and the numbers of those rows."""
        return _kernels.correlate(left, right, n_rows, codes, self.centre)

    # What its p-value is.

    def degrees_of_freedom(self, n_samples: np.ndarray) -> np.ndarray:
        return n_samples - 2

    def p_values(self, r: np.ndarray, n_samples: np.ndarray) -> np.ndarray:
        """Two-sided, from the beta law of r between independent normal columns."""
        half = self.degrees_of_freedom(n_samples) / 2
        tail = special.betainc(half, half, (1 - np.abs(r)) / 2)
        return np.where(half > 0, np.minimum(2 * tail, 1), 1.0)
