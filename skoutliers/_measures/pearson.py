"""Pearson's correlation: the cosine of centred columns."""

import numpy as np

from .measure import Measure


class Pearson(Measure):
    name = "pearson"
    takes_covariates = True

    def narrow(self, column: np.ndarray) -> np.ndarray:
        """Differences from the median, taken before any rounding."""
        column = super().narrow(column)
        middle = np.partition(column, len(column) // 2)[len(column) // 2]
        distance = np.maximum(column, middle) - np.minimum(column, middle)
        # Reading it as unsigned undoes a signed overflow.
        distance = distance.astype(np.uint64 if column.dtype.kind in "iu" else np.float64)
        return np.where(column < middle, -1.0, 1.0) * distance


class InteractionLaw(Measure):
    """What a result needs of `Interaction`. The two columns each take a degree of freedom."""

    name = "interaction"
    is_cosine = False
    least_rows = Measure.least_rows + 2
