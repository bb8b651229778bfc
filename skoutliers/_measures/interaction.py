"""The partial correlation of a target with the product of two columns, given both of them."""

import numpy as np

from .. import _kernels
from .._tables.panel import Panel
from . import INTERACTION, PEARSON
from .adjusted import Adjusted
from .given_rows import Covariates
from .measure import Listed

_CHECKING_COST = 4.0


class Interaction(Adjusted):
    """Columns are surveyed and counted as for covariates. No cosine of them bounds the value."""

    def __init__(
        self,
        covariates: Covariates,
        target: tuple[np.ndarray, float],
        epsilons: np.ndarray,
        counts_weight: bool,
    ) -> None:
        """The target comes with its `Table.epsilons`, and ``epsilons`` are the table's."""
        super().__init__(PEARSON, covariates, None, counts_weight)
        self.target, self._epsilons = target, epsilons
        self.least_rows = INTERACTION.least_rows
        self.checking_cost, self.refitting_cost = _CHECKING_COST, 0.0

    def store(self, raw: Panel, gaps: bool) -> np.ndarray:
        return self.base.store(raw, gaps)

    def correlate(self, pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
        epsilons = self._epsilons[np.column_stack(_kernels.decode(pairs.codes))]
        r, rows, ranks = _kernels.correlate_interactions(
            pairs.left, pairs.right, pairs.codes, self._shared, self.target, epsilons
        )
        return r, self._count(rows, rows, ranks)
