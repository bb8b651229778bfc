"""Measures whose rows have weights, or whose columns lose what covariates explain of them."""

import numpy as np

from .. import _kernels
from .._kernels import Adjustment, Shelf
from .._runners.calls import Call
from .._tables.panel import Panel
from .measure import Measure, Revisit, Significance
from .spearman import rank

_COLLINEAR = 1e-10  # of the largest singular value, among covariates of length 1
_FLOAT32_SLACK = 2.0**-21  # that engines allow for prepared columns in float32
_PREPARING_COST, _COVARIATE_COST = 1.5, 0.25  # nanoseconds for a cell


def _find_basis(weights: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the intercept and the covariates, with weighed rows."""
    roots = np.sqrt(weights / weights.sum())[:, None]
    scaled = np.ldexp(covariates, -np.frexp(np.abs(covariates).max(axis=0))[1])
    shifted = scaled - scaled[np.argmax(weights)]
    centred = roots * (shifted - np.average(shifted, axis=0, weights=weights))
    lengths = np.linalg.norm(centred, axis=0)
    spanning = np.hstack([roots, centred[:, lengths > 0] / lengths[lengths > 0]])
    vectors, sizes, _ = np.linalg.svd(spanning, full_matrices=False)
    return vectors[:, sizes > _COLLINEAR * sizes[0]]


class Adjusted(Measure):
    """Prepared columns are the base measure's, times the roots of the weights, less their fit."""

    copied_bytes = 4
    keeps_zeros = False

    def __init__(self, base: Measure, covariates: np.ndarray, weights: np.ndarray | None) -> None:
        """``covariates`` has a line for each row and may have no columns. Weights are positive."""
        self.base, self.name, self.ignores_shift = base, base.name, base.ignores_shift
        self.weights, self.drift = weights, base.drift
        self.centre = weights is None
        self.recentres = weights is not None and base.centre
        self._unit = 1.0 if weights is None else float(weights.max())
        relative = np.ones(len(covariates)) if weights is None else weights / self._unit
        basis = _find_basis(relative, covariates)[:, : None if base.centre else 0]
        self._adjustment = Adjustment.of(relative, basis, base.centre, ranks=bool(base.drift))
        self.n_covariates = max(0, basis.shape[1] - 1)
        own_cost = _PREPARING_COST + _COVARIATE_COST * self.n_covariates
        self.preparing_cost = base.preparing_cost + own_cost

    def narrow(self, column: np.ndarray) -> np.ndarray:
        return self.base.narrow(column)

    def prepared(self, raw: Call[Panel]) -> Call[Panel]:
        return Call(self._prepare, raw, np.float32)

    def precise(self, raw: Call[Panel]) -> Call[Panel]:
        return Call(self._prepare, raw, np.float64)

    def _prepare(self, raw: Panel, dtype: type, unweigh: bool = False) -> Panel:
        return Panel.whole(self._adjust(raw, dtype, unweigh)[0], self)

    def _adjust(
        self, raw: Panel, dtype: type | None, unweigh: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._adjustment.weighting.ranks:
            raw = rank(Panel.whole(raw.dense(), self) if raw.is_sparse else raw, levels=True)
        result = _kernels.adjust(raw.source(), self._adjustment, dtype, unweigh)
        return result or self._adjust(raw.narrowed(), dtype, unweigh)

    def on_every(self, step: int) -> Measure:
        if step == 1:
            return self
        rows = slice(0, len(self._adjustment.weighting.weights), step)
        covariates = (self._adjustment.basis[:, rows] / self._adjustment.roots[rows]).T
        return Adjusted(
            self.base,
            covariates if self.n_covariates else covariates[:, :0],
            None if self.weights is None else self.weights[rows],
        )

    def least_cosine(self, rho: np.ndarray) -> np.ndarray:
        return np.maximum(0.0, rho - _FLOAT32_SLACK)

    def varies(self, flags: np.ndarray) -> np.ndarray:
        return self.base.varies(flags)

    def remains(self, raw: Panel) -> np.ndarray | bool:
        return self._adjust(raw, None)[1] if self.n_covariates else True

    def store(self, raw: Panel, gaps: bool) -> np.ndarray:
        if gaps and not self.n_covariates:
            return self.base.store(raw, gaps)
        return super().store(self._prepare(raw, np.float64, unweigh=gaps), gaps)

    def correlate(
        self, left: Shelf, right: Shelf, n_rows: int, codes: np.ndarray, gaps: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """A pair counts for its rows or for their weight, whichever is more."""
        if self.weights is None or not gaps:
            r, shared = super().correlate(left, right, n_rows, codes, gaps)
            return r, shared if gaps else np.full(len(r), self.count(n_rows))
        weighting = self._adjustment.weighting
        r, shared, weight = _kernels.correlate_weighted(left, right, codes, weighting)
        return r, np.maximum(shared, self._weigh(weight))

    def _weigh(self, relative: np.ndarray) -> np.ndarray:
        """In the user's own unit, without the rounding that would spoil a whole number."""
        weight = relative * self._unit
        return np.where(np.isclose(weight, np.rint(weight), 1e-13, 0), np.rint(weight), weight)

    def significance(self, shared: np.ndarray, revisit: Revisit, gaps: bool) -> Significance:
        if self.weights is None:
            return Significance(shared)
        total = revisit(self._shared_weight) if gaps else np.full(len(shared), self.weights.sum())
        is_whole = np.all(self.weights % 1 == 0) and self.weights.sum() < 2.0**53
        return Significance(np.rint(total).astype(np.int64) if is_whole else total)

    def _shared_weight(
        self, left: Shelf, right: Shelf, n_rows: int, codes: np.ndarray, gaps: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        weighting = self._adjustment.weighting._replace(ranks=False)
        _, shared, weight = _kernels.correlate_weighted(left, right, codes, weighting)
        return self._weigh(weight), shared
