"""Measures whose rows have weights, or whose columns lose what covariates explain of them."""

from copy import copy

import numpy as np

from .. import _kernels
from .._kernels import Adjustment, OwnFits
from .._runners.calls import Call
from .._tables.panel import Panel
from .basis import find_basis
from .counted import Counted
from .given_rows import Covariates
from .measure import Listed, Measure, Revisit, Significance
from .spearman import rank

_FLOAT32_SLACK = 2.0**-21  # that engines allow for prepared columns in float32
# Nanoseconds for a cell, and for a row of a pair with gaps: at all, and for each covariate. Ranked
# covariates cost the last for each two of them.
_PREPARING_COST, _COVARIATE_COST = 1.5, 0.25
_REFITTING_COST, _REFITTED_COVARIATE_COST, _RERANKED_COST = 4.0, 0.7, 1.0


class Adjusted(Counted):
    """Prepared columns are the base measure's, times the roots of the weights, less their fit."""

    copied_bytes = 4
    centre = keeps_zeros = False

    def __init__(
        self,
        base: Measure,
        covariates: Covariates,
        weights: np.ndarray | None,
        counts_weight: bool = True,
    ) -> None:
        """Weights are positive. Without ``counts_weight``, `count` is for the default."""
        self.base, self.name, self.ignores_shift = base, base.name, base.ignores_shift
        self.weights, self.drift, self.recentres = weights, base.drift, base.centre
        self.least_rows, self.counts_weight = base.least_rows, counts_weight
        self.covariates = covariates
        self._unit = 1.0 if weights is None else float(weights.max())
        relative = np.ones(len(covariates.values)) if weights is None else weights / self._unit
        if base.drift:
            self._rank_covariates(relative, covariates.values)
        else:
            basis = find_basis(relative, *covariates)
            vectors = basis.vectors[: None if base.centre else 0]
            self._own = self._shared = Adjustment.of(
                relative, vectors, basis.noise, *covariates, centre=base.centre, ranks=False
            )
        self.n_covariates = n = max(0, len(self._own.vectors) - 1)
        self.preparing_cost = base.preparing_cost + _PREPARING_COST + _COVARIATE_COST * n
        if n:
            each = _REFITTED_COVARIATE_COST + _RERANKED_COST * n * self._shared.ranks_covariates
            self.refitting_cost = _REFITTING_COST + each * n

    def _rank_covariates(self, weights: np.ndarray, values: np.ndarray) -> None:
        """Prepared columns are fitted on the ranks among all rows, and pairs on those they share.

        Ranking changes nothing about a covariate with two values.
        """
        levels, ranks, exact = np.empty_like(values), np.empty_like(values), 0 * values[0]
        for k, column in enumerate(values.T):
            levels[:, k] = own = np.unique(column, return_inverse=True)[1]
            totals = np.bincount(own, weights)
            ranks[:, k] = (2 * np.cumsum(totals) - totals)[own]
        basis, ranked = find_basis(weights, ranks, exact), levels.max(axis=0) > 1
        self._own, shared = (
            Adjustment.of(weights, basis.vectors, basis.noise, x, exact, centre=True, ranks=True)
            for x in (ranks, levels)
        )
        self._shared = shared._replace(ranks_covariates=True) if ranked.any() else self._own
        if basis.is_redundant[ranked].any():
            self.covariate_drift = np.inf
        elif ranked.any():
            stretch = np.linalg.norm(basis.coefficients[:, ranked], 2)
            self.covariate_drift = float(stretch * ranked.sum() ** 0.5)

    def basis(self) -> np.ndarray:
        return self._own.vectors[:, : len(self.covariates.values)]

    def narrow(self, column: np.ndarray) -> np.ndarray:
        return self.base.narrow(column)

    def without_rows(self) -> Measure:
        reading = copy(self.base)
        reading.centre = self.centre
        return reading

    def prepared(self, raw: Call[Panel]) -> Call[Panel]:
        return Call(self._prepare, raw, np.float32)

    def precise(self, raw: Call[Panel]) -> Call[Panel]:
        return Call(self._prepare, raw, np.float64)

    def _to_fit(self, raw: Panel) -> _kernels.Source:
        if self.drift:
            raw = rank(Panel.whole(raw.dense(), self) if raw.is_sparse else raw, levels=True)
        return raw.source()

    def _prepare(self, raw: Panel, dtype: type) -> Panel:
        out = _kernels.adjust(self._to_fit(raw), self._own, dtype)
        return self._prepare(raw.narrowed(), dtype) if out is None else Panel.whole(out, self)

    def on_every(self, step: int) -> Measure:
        if step == 1:
            return self
        covariates = self.covariates._replace(values=self.covariates.values[::step])
        weights = None if self.weights is None else self.weights[::step]
        return Adjusted(self.base, covariates, weights, self.counts_weight)

    def least_cosine(self, rho: np.ndarray) -> np.ndarray:
        return np.maximum(0.0, rho - _FLOAT32_SLACK)

    def varies(self, flags: np.ndarray) -> np.ndarray:
        return self.base.varies(flags)

    def own_fits(self, raw: Panel, epsilons: np.ndarray) -> OwnFits:
        fits = _kernels.survey_fits(self._to_fit(raw), self._shared, self._rounding(epsilons))
        return fits or self.own_fits(raw.narrowed(), epsilons)

    def _rounding(self, epsilons: np.ndarray) -> np.ndarray:
        """Ranks are exact."""
        return epsilons * (not self.drift)

    def store(self, raw: Panel, gaps: bool) -> np.ndarray:
        if gaps:
            return self.base.store(raw, gaps)
        return super().store(self._prepare(raw, np.float64), gaps)

    def correlate(self, pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
        if not pairs.gaps:
            r = super().correlate(pairs)[0]
            return r, np.full(len(r), self.count(pairs.n_rows))
        r, rows, weight, ranks = self._on_shared_rows(pairs, correlations=True)
        return r, self._count(rows, weight, ranks)

    def _on_shared_rows(self, pairs: Listed, correlations: bool) -> tuple[np.ndarray, ...]:
        """The correlations, unless they are not wanted, the rows, their weight, and the rank."""
        if self.n_covariates:
            epsilons = self._rounding(pairs.pair_epsilons()) if correlations else None
            r, rows, weight, ranks = _kernels.correlate_partial(
                pairs.left, pairs.right, pairs.codes, self._shared, epsilons
            )
        else:
            weighting = self._own.weighting._replace(ranks=bool(self.drift) and correlations)
            r, rows, weight = _kernels.correlate_weighted(
                pairs.left, pairs.right, pairs.codes, weighting
            )
            ranks = np.zeros(len(r))
        return r, rows, self._weigh(weight), ranks

    def significance(self, shared: np.ndarray, revisit: Revisit, gaps: bool) -> Significance:
        weights = np.ones(len(self.covariates.values)) if self.weights is None else self.weights
        total, ranks = revisit(self._sizes) if gaps else (np.full(len(shared), weights.sum()), None)
        if np.all(weights % 1 == 0) and weights.sum() < 2.0**53:
            total = np.rint(total).astype(np.min_scalar_type(int(weights.sum())))
        if ranks is None or np.all(ranks == self.n_covariates):
            return Significance(total)
        return Significance(total, n_covariates=ranks.astype(np.int32))

    def _sizes(self, pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
        """The weight of the shared rows, and the covariates' rank on them."""
        if not pairs.gaps:
            total = pairs.n_rows if self.weights is None else self.weights.sum()
            return np.full(len(pairs.codes), total), np.full(len(pairs.codes), self.n_covariates)
        _, _, weight, ranks = self._on_shared_rows(pairs, correlations=False)
        return weight, ranks
