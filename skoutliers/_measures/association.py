"""Association: Pearson's r, Cramér's V or the correlation ratio, by the kinds of the columns."""

from functools import partial

import numpy as np
from scipy import special

from .. import _kernels
from .measure import Listed, Measure, Revisit, Significance
from .pearson import Pearson

KINDS = ("pearson", "correlation_ratio", "cramers_v")  # with no category, one and two


class Association(Pearson):
    """Engines search the numbers as for Pearson, and a category by its indicators."""

    name = "association"
    is_cosine = takes_weights = takes_covariates = False
    takes_categories = True

    def __init__(self, least_mutual: float = 0.0) -> None:
        self._least_mutual = least_mutual

    def mutual_only(self, least: float) -> Measure:
        return Association(least)

    def correlate(self, pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
        """Each level past the second takes a row from a pair's count, as a covariate does."""
        flags = pairs.is_category()
        has_category = flags[:, 0] | flags[:, 1]
        r, counts = np.empty(len(flags)), np.empty(len(flags), np.int64)
        numbers = pairs._replace(codes=pairs.codes[~has_category])
        r[~has_category], counts[~has_category] = super().correlate(numbers)
        facts = _associate(pairs, flags, has_category)
        values, levels = _corrected(*facts.T), facts[:, 1:3]
        if self._least_mutual:
            values[mutual_sizes(values, levels) < self._least_mutual] = np.nan
        r[has_category], counts[has_category] = values, facts[:, 0] - _spent_rows(levels)
        return r, counts

    def significance(self, shared: np.ndarray, revisit: Revisit, gaps: bool) -> Significance:
        (uncorrected, left), (_, right) = (revisit(partial(_facts, side)) for side in (0, 1))
        levels = np.column_stack([left, right]).astype(np.int32)
        return Significance(shared + _spent_rows(levels), levels=levels, uncorrected=uncorrected)

    def p_values(self, r: np.ndarray, significance: Significance) -> np.ndarray:
        """Pearson's test, one-way ANOVA, or chi-squared without a continuity correction."""
        assert significance.levels is not None and significance.uncorrected is not None
        m, squared = significance.n_samples, significance.uncorrected
        k, other = significance.levels.max(axis=1), significance.levels.min(axis=1)
        p, one, two = super().p_values(r, significance), (k > 0) & (other == 0), other > 0
        p[one] = special.betaincc((k - 1)[one] / 2, (m - k)[one] / 2, squared[one])
        p[two] = special.chdtrc(((k - 1.0) * (other - 1))[two], (m * squared)[two].clip(0))
        return p


def mutual_sizes(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """How well the column with fewer levels explains the other. A number has two."""
    left, right = np.maximum(levels, 2).T - 1
    return np.abs(values) * np.sqrt(np.minimum(left, right) / np.maximum(left, right))


def _spent_rows(levels: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(levels[:, 0], levels[:, 1]), 2) - 2


def _associate(pairs: Listed, flags: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    stored = pairs.left, pairs.right
    return _kernels.associate(*stored, pairs.n_rows, pairs.codes[chosen], flags[chosen])


def _corrected(
    m: np.ndarray, left: np.ndarray, right: np.ndarray, squared: np.ndarray
) -> np.ndarray:
    """Less what chance gives so many levels in m rows: Bergsma's V, or the adjusted ratio."""
    fewer, more = np.minimum(left, right), np.maximum(left, right)
    with np.errstate(divide="ignore", invalid="ignore"):
        of_categories = squared - (fewer - 1) * (more - 1) / (m - 1)
        of_categories /= fewer - 1 - (fewer - 1) * (fewer - 1) / (m - 1)
        of_number = 1 - (1 - squared) * (m - 1) / (m - more)
    values = np.sqrt(np.where(fewer > 0, of_categories, of_number).clip(0, 1))
    return np.where((fewer != 1) & (more > 1) & (m > more), values, np.nan)


def _facts(side: int, pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
    """Phi-squared or eta-squared, and one side's levels. Both are 0 for two numbers."""
    flags = pairs.is_category()
    facts, has_category = np.zeros((len(flags), 4)), flags[:, 0] | flags[:, 1]
    facts[has_category] = _associate(pairs, flags, has_category)
    return facts[:, 3], facts[:, 1 + side]
