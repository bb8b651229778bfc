"""The cosine of columns as they are, without centring."""

import numpy as np

from .. import _kernels
from .._tables.panel import Panel
from .measure import Measure


class Cosine(Measure):
    name = "cosine"
    centre = ignores_shift = False
    least_rows = 2

    def varies(self, flags: np.ndarray) -> np.ndarray:
        return flags & _kernels.NOT_ZERO > 0

    def is_own_sketch(self, panel: Panel) -> np.ndarray:
        """Columns of +1 and -1 are. The first row rules out most tables."""
        if not (np.abs(panel.values[0, panel.columns]) == 1).any():
            return super().is_own_sketch(panel)
        return (np.abs(panel.dense()) == 1).all(axis=0)
