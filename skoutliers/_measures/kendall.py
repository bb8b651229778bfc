"""Kendall's tau-b. Engines search Spearman's correlation, which bounds it."""

import numpy as np
from scipy import special

from .. import _kernels
from .._tables.panel import Panel
from .measure import Listed, Revisit, Significance
from .spearman import Spearman


class Kendall(Spearman):
    name = "kendall"
    is_cosine = takes_weights = takes_covariates = False
    checking_cost = 12.0

    def least_cosine(self, rho: np.ndarray) -> np.ndarray:
        """The signs of a column's differences are at least 2/3 linear in its ranks, by squares.

        So |tau| <= 2/3 |spearman| + 1/3, with ties or without, and on any shared rows.
        """
        return np.maximum(0.0, (3 * rho - 1) / 2)

    def typical(self, cosines: np.ndarray) -> np.ndarray:
        """As for normal columns."""
        return np.arcsin(np.clip(2 * np.sin(np.pi / 6 * cosines), -1, 1)) * (2 / np.pi)

    def store(self, raw: Panel, gaps: bool) -> np.ndarray:
        return super().store(raw, gaps=True)

    def correlate(self, pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
        return _kernels.correlate_kendall(pairs.left, pairs.right, pairs.n_rows, pairs.codes)

    def significance(self, shared: np.ndarray, revisit: Revisit, gaps: bool) -> Significance:
        return Significance(shared, revisit(_deviations)[0])

    def p_values(self, r: np.ndarray, significance: Significance) -> np.ndarray:
        """Two-sided and asymptotic, with ties."""
        assert significance.deviations is not None
        return 2 * special.ndtr(-np.abs(r) / significance.deviations)

    def critical(self, p: float, n_samples: float) -> float:
        """The linear parts alone give tau a deviation of 2/3 of Spearman's, whatever the ties."""
        return min(1.0, float(-special.ndtri(p / 2)) * 2 / 3 / max(n_samples - 1, 1) ** 0.5)


def _deviations(pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
    stored = pairs.left, pairs.right
    return _kernels.correlate_kendall(*stored, pairs.n_rows, pairs.codes, deviations=True)
