"""What a kind of correlation has to say about itself."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from .._kernels import OwnFits, StoredColumns
from .._runners.calls import Call
from .._significance import beta_critical, beta_p_values
from .._tables.panel import Panel

_MOST_EXPONENT = 900  # of two: a wider float beyond it is rescaled, to fit float64


class Listed(NamedTuple):
    """Pairs to check, and where their columns are stored."""

    left: StoredColumns
    right: StoredColumns
    n_rows: int
    codes: np.ndarray
    gaps: bool  # whether the columns were stored for pairs that may have some
    epsilons: tuple[np.ndarray, np.ndarray] | None  # of the two tables, if there are covariates
    levels: tuple[np.ndarray | None, np.ndarray | None] = (None, None)  # see `Table.levels`

    def is_category(self) -> np.ndarray:
        """Two flags for each pair."""
        flags = np.zeros((len(self.codes), 2), bool)
        for own, levels, at in zip(flags.T, self.levels, _kernels.decode(self.codes), strict=True):
            if levels is not None:
                own[:] = levels[at]
        return flags

    def pair_epsilons(self) -> np.ndarray:
        """Two for each pair."""
        assert self.epsilons is not None
        i, j = _kernels.decode(self.codes)
        return np.column_stack([self.epsilons[0][i], self.epsilons[1][j]])


Correlate = Callable[[Listed], tuple[np.ndarray, np.ndarray]]
Revisit = Callable[[Correlate], tuple[np.ndarray, np.ndarray]]  # for each pair that was found


class Significance(NamedTuple):
    """What the p-values need beside the correlations, for each pair."""

    n_samples: np.ndarray
    deviations: np.ndarray | None = None  # of the correlation, between independent columns
    n_covariates: np.ndarray | None = None  # their rank on the shared rows, if not always whole
    levels: np.ndarray | None = None  # of its two columns on the shared rows, 0 for a number
    uncorrected: np.ndarray | None = None  # phi-squared or eta-squared, if it has a category

    def less_covariates(self, usual: int) -> "Significance":
        """As `Measure.p_values` takes it: each covariate that a pair was fitted on costs a row."""
        fitted = usual if self.n_covariates is None else self.n_covariates
        kind = np.float64 if self.n_samples.dtype.kind == "f" else np.int64
        return self._replace(
            n_samples=np.subtract(self.n_samples, fitted, dtype=kind), n_covariates=None
        )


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
    takes_weights, takes_covariates, takes_categories = True, False, False
    n_covariates = 0  # independent ones, beside the intercept
    weights: np.ndarray | None = None  # of the rows, if they differ
    least_rows = 3  # that leave a pair a degree of freedom
    counts_weight = True  # whether `count` does, if the rows have weights
    stores_spikes = True  # whether columns that are stored for gaps are as spiky as it sees them
    preparing_cost = 0.0  # nanoseconds for a cell

    # A pair with gaps is prepared again on its shared rows. These say what that can change.
    # Whether it gets a weighted mean or a fit on `basis`, of which the kernels know nothing.
    recentres = False
    # How far each dropped row can move a prepared column, in the root mean square and apart from a
    # change of scale.
    drift = 0.0
    covariate_drift = 0.0  # how far a fit of length 1 moves, if each ranked covariate moves by 1
    has_moves = False  # whether `moves` has to bound it, column by column
    refitting_cost = 0.0  # nanoseconds for a row of a pair, if that is far more than without gaps

    # How a column is prepared.

    def narrow(self, column: np.ndarray) -> np.ndarray:
        """Values that float64 would round, as values with the same correlations that it holds."""
        if column.dtype.kind != "f":
            return column
        exponent = np.frexp(np.abs(column).max())[1]
        return np.ldexp(column, np.clip(exponent, -_MOST_EXPONENT, _MOST_EXPONENT) - exponent)

    def without_rows(self) -> "Measure":
        return self

    def prepared(self, raw: Call[Panel]) -> Call[Panel]:
        """A call that gives the columns to correlate, from one that gives the user's values."""
        return raw

    def precise(self, raw: Call[Panel]) -> Call[Panel]:
        """Like `prepared`, without any rounding to float32."""
        return self.prepared(raw)

    def on_every(self, step: int) -> "Measure":
        """For a sample that has every ``step``-th row."""
        return self

    def basis(self) -> np.ndarray:
        """If it `recentres`: orthonormal lines that span what is fitted, among the weighed rows."""
        raise NotImplementedError

    def moves(self, raw: Panel, n_dropped: int) -> np.ndarray:
        """If it `has_moves`: how far dropping so many rows, or fewer, can move each unit column."""
        raise NotImplementedError

    # How it relates to the cosine of prepared columns.

    def least_cosine(self, rho: np.ndarray) -> np.ndarray:
        """That a pair at rho can have."""
        return rho

    def typical(self, cosines: np.ndarray) -> np.ndarray:
        """Rough correlations of pairs with these cosines."""
        return cosines

    # When it is constant.

    def own_fits(self, raw: Panel, epsilons: np.ndarray) -> OwnFits:
        """If it has covariates: what they do to each column, given `Table.epsilons`."""
        raise NotImplementedError

    def varies(self, flags: np.ndarray) -> np.ndarray:
        """From the survey's flags: whether each column's correlations are defined."""
        return flags & _kernels.DIFFERS > 0

    def is_own_sketch(self, panel: Panel) -> np.ndarray:
        """For each dense column: whether its rows can serve as its sign bits."""
        return np.zeros(len(panel.columns), bool)

    # How a pair is checked.

    def store(self, raw: Panel, gaps: bool) -> np.ndarray:
        """Columns as `correlate` wants them. ``gaps`` says whether its pairs may have some."""
        chunk = _kernels.store(raw.sparse_source() or raw.source())
        return self.store(raw.narrowed(), gaps) if chunk is None else chunk

    def correlate(self, pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
        """The pairs on their shared rows, NaN where undefined, and what those rows `count` for."""
        return _kernels.correlate(pairs.left, pairs.right, pairs.n_rows, pairs.codes, self.centre)

    def mutual_only(self, least: float) -> "Measure":
        """With the pairs undefined in which only one column explains the other so well."""
        return self

    # What its p-value is.

    def count(
        self, n_rows: ArrayLike, lost_weight: ArrayLike = 0.0, ranks: ArrayLike | None = None
    ) -> np.ndarray:
        """What so many rows count for against ``min_periods``, given the covariates' ranks."""
        return np.asarray(n_rows)

    def significance(self, shared: np.ndarray, revisit: Revisit, gaps: bool) -> Significance:
        """Of the pairs that were found."""
        return Significance(shared)

    def p_values(self, r: np.ndarray, significance: Significance) -> np.ndarray:
        """Two-sided, between independent normal columns."""
        return beta_p_values(r, significance.n_samples - (self.least_rows - 1))

    def critical(self, p: float, n_samples: float) -> float:
        """The least size at which a pair of numbers with so many rows can have this p-value."""
        return beta_critical(p, n_samples - (self.least_rows - 1))
