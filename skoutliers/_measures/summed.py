"""Pearson's correlation or the cosine of every pair, from the sums over all rows."""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .counted import Counted
from .measure import Listed, Measure, Revisit, Significance
from .sums import Sums

_LEAST_LEFT = 1e-3  # of a sum's size: with less, rounding could move a value by 1e-12
_LEAST_PIVOT, _NO_PIVOT = 1e-6, 1e-13  # of a covariate's size: it surely counts; or it is 0
_ROUNDING_STEPS = 8  # twice as many as a fit allows for, in the input's own dtype
_SAFE = 1e-140, 1e140  # sums of squares, whose products neither underflow nor overflow


class Fitted(NamedTuple):
    """Matrices with an entry for each two columns."""

    r: np.ndarray
    ranks: np.ndarray  # of the covariates
    is_sure: np.ndarray  # whether the sums give those as well as the columns would


def fit_sums(sums: Sums, epsilons: np.ndarray, floors: np.ndarray, centre: bool) -> Fitted:
    """Eliminates the intercept, the indicators and the other covariates, for all pairs at once.

    ``epsilons`` are those of the columns and then of the covariates. A column counts as larger by
    its entry in ``floors``, for each unit of weight.
    """
    n, keys = len(sums.origins), list(sums.covariates)
    zz, xz, xx, xy = sums.zz, sums.xz, sums.xx, sums.xy
    origins = np.nan_to_num(np.append(sums.origins, list(sums.covariates.values())))
    noise = (_ROUNDING_STEPS * epsilons * origins) ** 2 * (len(keys) > 1)
    sizes = sums.sizes + (floors + noise[:n] / _LEAST_LEFT)[:, None] * zz[..., 0, 0]
    totals = np.diagonal(zz[-1, -1])
    z_sizes = np.broadcast_to(totals + noise[n:] * totals[0] / _LEAST_PIVOT, zz.shape[:3]).copy()
    if totals[0] < 2**53 and not np.any(zz[..., 0, 0] % 1):
        z_sizes[..., 0] = 0  # whole weights are added exactly
    ranks, is_sure = np.zeros((n, n), np.int64), np.ones((n, n), bool)
    for k in sorted(range(len(keys) * centre), key=lambda k: k and 1 + (keys[k][1] is None)):
        pivot, size = zz[..., k, k], z_sizes[..., k]
        counts = pivot > _LEAST_PIVOT * size
        is_indicator = keys[k][1] is not None
        is_sure &= counts | (size == 0) | (is_indicator & (pivot < _NO_PIVOT * size))
        ranks += counts * (k > 0)
        inverse = np.divide(1, pivot, out=np.zeros_like(pivot), where=counts)
        slope, z_slopes = xz[..., k] * inverse, zz[..., k] * inverse[..., None]
        xx, xy = xx - slope * xz[..., k], xy - slope * xz[..., k].T
        sizes = sizes + slope * slope * size
        z_sizes = z_sizes + z_slopes * z_slopes * size[..., None]
        xz = xz - slope[..., None] * zz[..., k, :]
        zz = zz - z_slopes[..., None] * zz[..., None, k, :]
    is_sure &= (xx > np.maximum(_LEAST_LEFT * sizes, _SAFE[0])) & (sizes < _SAFE[1])
    r = np.triu(np.clip(xy / np.sqrt(xx * xx.T), -1, 1))
    return Fitted(r + np.triu(r, 1).T, ranks, is_sure & is_sure.T)


class KnownColumns(NamedTuple):
    """What a survey and the check would find out about one table."""

    varies: np.ndarray
    missing: np.ndarray
    counts: np.ndarray
    infinite: np.ndarray
    kurtoses: np.ndarray


class Summed(Counted):
    """Looks its pairs up, and prepares no column."""

    def __init__(
        self, base: Measure, sums: Sums, fitted: Fitted, counts_weight: bool, weights: str | None
    ) -> None:
        """``weights`` are "whole" or "fractions", if the rows have any."""
        self.name, self.least_rows, self.counts_weight = base.name, base.least_rows, counts_weight
        self.r, self._ranks, self._kind = fitted.r, fitted.ranks, weights
        self._weight = np.broadcast_to(sums.zz[..., 0, 0], self.r.shape)
        self.n_covariates = int(fitted.ranks[-1, -1])
        self.weights = None if weights is None else self._weight[-1, -1:]  # only their sum is read
        self.counts = self._count(sums.rows, self._weigh(self._weight), self._ranks)
        self.tables: dict[object, KnownColumns] = {}
        self.offset = 0  # of the right table's columns

    def _look_up(self, pairs: Listed, *matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        i, j = _kernels.decode(pairs.codes)
        first, second = (matrix[i, j + self.offset] for matrix in matrices)
        return first, second

    def correlate(self, pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
        return self._look_up(pairs, self.r, self.counts)

    def significance(self, shared: np.ndarray, revisit: Revisit, gaps: bool) -> Significance:
        total, ranks = revisit(lambda pairs: self._look_up(pairs, self._weight, self._ranks))
        if self._kind != "fractions" and self._weight[-1, -1] < 2.0**53:
            total = np.rint(total).astype(np.min_scalar_type(round(self._weight[-1, -1])))
        is_whole = np.all(ranks == self.n_covariates)
        return Significance(total, n_covariates=None if is_whole else ranks.astype(np.int32))
