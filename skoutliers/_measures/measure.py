"""What a kind of correlation has to say about itself."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import _kernels
from .._kernels import Shelf
from .._runners.calls import Call
from .._tables.panel import Panel

_MOST_EXPONENT = 900  # of two: a wider float beyond it is rescaled, to fit float64

Correlate = Callable[[Shelf, Shelf, int, np.ndarray, bool], tuple[np.ndarray, np.ndarray]]
Revisit = Callable[[Correlate], np.ndarray]  # gives its first result, for each pair that was found


class Significance(NamedTuple):
    """What the p-values need beside the correlations, for each pair."""

    n_samples: np.ndarray
    deviations: np.ndarray | None = None  # of the correlation, between independent columns


class Measure:
    """The cosine of two prepared columns, which are centred first if `centre` is set.

    Engines see only prepared columns. A subclass overrides the steps in which it differs.
    """

    name: str
    centre = True
    is_cosine = True  # or else the cosine only bounds it
    ignores_shift = True  # whether adding a constant to a column changes nothing
    copied_bytes = 0  # for each cell, if preparing makes columns of its own
    keeps_zeros = True  # whether a sparse column stays sparse when it is prepared
    checking_cost = 0.0  # nanoseconds for a row of a pair, if that is far more than for a cosine
    takes_weights, takes_covariates = True, False
    n_covariates = 0  # independent ones, beside the intercept
    weights: np.ndarray | None = None  # of the rows, if they differ
    # Whether a pair with gaps is centred on its shared rows by `weights`, of which the kernels
    # that search among gaps know nothing.
    recentres = False
    preparing_cost = 0.0  # nanoseconds for a cell
    # If a pair with gaps is prepared again on its shared rows: how far each dropped row can move
    # a prepared column, in the root mean square and apart from a change of scale.
    drift = 0.0

    # How a column is prepared.

    def narrow(self, column: np.ndarray) -> np.ndarray:
        """Values that float64 would round, as values with the same correlations that it holds."""
        if column.dtype.kind != "f":
            return column
        exponent = np.frexp(np.abs(column).max())[1]
        return np.ldexp(column, np.clip(exponent, -_MOST_EXPONENT, _MOST_EXPONENT) - exponent)

    def prepared(self, raw: Call[Panel]) -> Call[Panel]:
        """A call that gives the columns to correlate, from one that gives the user's values."""
        return raw

    def precise(self, raw: Call[Panel]) -> Call[Panel]:
        """Like `prepared`, without any rounding to float32."""
        return self.prepared(raw)

    def on_every(self, step: int) -> "Measure":
        """For a sample that has every ``step``-th row."""
        return self

    # How it relates to the cosine of prepared columns.

    def least_cosine(self, rho: np.ndarray) -> np.ndarray:
        """That a pair at rho can have."""
        return rho

    def typical(self, cosines: np.ndarray) -> np.ndarray:
        """Rough correlations of pairs with these cosines."""
        return cosines

    # When it is constant.

    def remains(self, raw: Panel) -> np.ndarray | bool:
        """Whether preparing leaves anything of each column, given that it varies."""
        return True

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

    def count(self, n_rows: ArrayLike, lost_weight: ArrayLike = 0.0) -> np.ndarray:
        """What so many rows count for, against ``min_periods``: their weight, if that is more."""
        total = 0 if self.weights is None else self.weights.sum()
        return np.maximum(n_rows, np.subtract(total, lost_weight))

    def significance(self, shared: np.ndarray, revisit: Revisit, gaps: bool) -> Significance:
        """Of the pairs that were found."""
        return Significance(shared)

    def degrees_of_freedom(self, n_samples: np.ndarray) -> np.ndarray:
        return n_samples - 2

    def p_values(self, r: np.ndarray, significance: Significance) -> np.ndarray:
        """Two-sided, from the beta law of r between independent normal columns."""
        half = self.degrees_of_freedom(significance.n_samples) / 2
        tail = special.betainc(half, half, (1 - np.abs(r)) / 2)
        return np.where(half > 0, np.minimum(2 * tail, 1), 1.0)
