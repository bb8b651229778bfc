"""What a pair's rows count for, where they have weights or covariates."""

import numpy as np
from numpy.typing import ArrayLike

from .._runners.calls import Bulky
from .measure import Measure


class Counted(Measure, Bulky):
    _unit = 1.0  # the user's weight that the sums take as 1

    def _weigh(self, relative: np.ndarray) -> np.ndarray:
        """In the user's own unit, without the rounding that would spoil a whole number."""
        weight = relative * self._unit
        return np.where(np.isclose(weight, np.rint(weight), 1e-13, 0), np.rint(weight), weight)

    def count(
        self, n_rows: ArrayLike, lost_weight: ArrayLike = 0.0, ranks: ArrayLike | None = None
    ) -> np.ndarray:
        total = 0 if self.weights is None else self.weights.sum()
        weight = self._weigh(np.subtract(total, lost_weight) / self._unit)
        return self._count(n_rows, weight, self.n_covariates if ranks is None else ranks)

    def _count(self, n_rows: ArrayLike, weight: ArrayLike, ranks: ArrayLike) -> np.ndarray:
        """Rows that leave no degree of freedom count for nothing."""
        if not self.counts_weight:
            return np.subtract(n_rows, ranks)
        repeated = np.maximum(n_rows, weight)
        return np.where(repeated - ranks >= self.least_rows, repeated, 0)
