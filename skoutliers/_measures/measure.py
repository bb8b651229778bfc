"""What a kind of correlation has to say about itself."""

import numpy as np
from scipy import special

from .. import _kernels
from .._runners.calls import Call
from .._tables.panel import Panel


class Measure:
    """The cosine of two prepared columns, which are centred first if `centre` is set.

    Engines see only prepared columns. A subclass overrides the steps in which it differs.
    """

    name: str
    centre = True
    copies = False  # whether preparing makes float64 columns of its own
    preparing_cost = 0.0  # nanoseconds for a cell
    reranks = False  # whether a pair with gaps is ranked again on its shared rows

    # How a column is prepared.

    def narrow(self, column: np.ndarray) -> np.ndarray:
        """Values that float64 would round, as values with the same correlations that it holds."""
        if column.dtype.kind != "f":
            return column
        return np.ldexp(column, -np.frexp(np.abs(column).max())[1])

    def prepared(self, raw: Call[Panel], gaps: bool) -> Call[Panel]:
        """A call that gives the columns to correlate, from one that gives the user's values."""
        return raw

    # When it is constant.

    def varies(self, values: np.ndarray, present: np.ndarray) -> np.ndarray:
        """For dense columns with gaps: whether their correlations are defined."""
        first = values[present.argmax(axis=0), np.arange(values.shape[1])]
        return (present & (values != first)).any(axis=0)

    def is_own_sketch(self, panel: Panel) -> np.ndarray:
        """For each dense column: whether its rows can serve as its sign bits."""
        return np.zeros(len(panel.columns), bool)

    # How a pair is checked.

    def correlate(
        self, left: Panel, right: Panel | None, i: np.ndarray, j: np.ndarray
    ) -> np.ndarray:
        """Listed pairs of prepared columns without gaps. ``right`` is None if it is ``left``."""
        first = _kernels.unit_columns(left.source())
        second = first if right is None else _kernels.unit_columns(right.source())
        return _kernels.correlate(first, second, i, j)

    def correlate_shared(
        self, left: Panel, right: Panel, i: np.ndarray, j: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Listed pairs of prepared columns on their shared rows, and the numbers of those rows."""
        first, second = left.floats(), right.floats()
        return _kernels.correlate_shared(first, second, i, j, self.centre, self.reranks)

    # What its p-value is.

    def degrees_of_freedom(self, n_samples: np.ndarray) -> np.ndarray:
        return n_samples - 2

    def p_values(self, r: np.ndarray, n_samples: np.ndarray) -> np.ndarray:
        """Two-sided, from the beta law of r between independent normal columns."""
        half = self.degrees_of_freedom(n_samples) / 2
        tail = special.betainc(half, half, (1 - np.abs(r)) / 2)
        return np.where(half > 0, np.minimum(2 * tail, 1), 1.0)
