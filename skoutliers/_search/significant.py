"""The pairs whose p-value is at most a cut-off."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._columns.sides import Sides
from .._kernels import Checked, Each
from .._measures import Significance
from .._options import TOLERANCE, Options
from .finder import Finder, Request
from .goals import Goal

_LEAST_CUTOFF = 1e-290  # below which p-values underflow, and no longer follow r


def significance_of(finder: Finder, found: Checked) -> Significance:
    left, checker = finder.scope.left, finder.checker
    shared = found.shared.astype(np.min_scalar_type(left.table.n_rows))
    with finder.counters.phase("check"):
        return left.measure.significance(
            shared, partial(checker.in_order, found.codes), checker.gaps
        )


def p_values_of(finder: Finder, found: Checked) -> np.ndarray:
    measure = finder.scope.left.measure
    significance = significance_of(finder, found).less_covariates(measure.n_covariates)
    return finder.options.measure.p_values(found.r, significance)


def least_correlation(finder: Finder, sides: Sides, cutoff: float) -> float:
    """That a pair of these sides needs for such a p-value. One with fewer rows needs more."""
    scope, measure = finder.scope, finder.scope.left.measure
    if sides.most_levels:
        return 0.0
    if measure.weights is not None:  # light rows may go, and take a covariate with them
        most = measure.weights.sum() - measure.n_covariates * (not sides.gaps)
    else:
        lefts, rights = scope.left.missing, scope.right.missing
        fewest_gaps = max(lefts[sides.left.positions].min(), rights[sides.right.positions].min())
        most = sides.n_rows - max(fewest_gaps, measure.n_covariates)
    return finder.options.measure.critical(max(cutoff, _LEAST_CUTOFF), float(most))


class Significant(Goal):
    """Every pair that reaches the threshold, and has a p-value of at most ``options.alpha``."""

    slack = 0.0  # added to the size of r, so that a pair counts if it ties with the cut-off
    follows_r = True  # whether the threshold alone decides, since all pairs have one law

    def pursue(self, finder: Finder) -> None:
        finder.search(self, *self.requests(finder))

    def requests(self, finder: Finder) -> list[Request]:
        """Each part at the lowest threshold that its rows allow."""
        self._finder, self.follows_r = finder, self.options.alpha is None
        if self.options.alpha is None:
            return [(finder.everything, self.threshold)]
        requests: list[Request] = []
        for background in finder.everything:
            least = least_correlation(finder, background.sides, self.options.alpha)
            requests.append(([background], max(self.threshold, least - self.slack)))
        self.threshold = min((rho for _, rho in requests), default=self.threshold)
        has_one_law = not finder.checker.gaps and finder.options.measure.is_cosine
        self.follows_r = has_one_law and self.threshold < 1 and self.options.alpha > _LEAST_CUTOFF
        return requests

    def p_values(self, finder: Finder, found: Checked) -> np.ndarray:
        sizes = np.minimum(np.abs(found.r) + self.slack, 1) if self.slack else found.r
        return p_values_of(finder, found._replace(r=sizes))

    def take(self, parts: list[Checked], each: Each) -> None:
        if parts and not self.follows_r:
            found = Checked.joined(parts)
            parts = [
                found.take(np.flatnonzero(self.p_values(self._finder, found) <= self.options.alpha))
            ]
        super().take(parts, each)

    def _refuse_above_limit(self, count: int) -> None:
        if count > self.options.max_pairs:
            raise ValueError(
                f"The search stopped at {count:,} significant pairs so far, which is more than "
                f"max_pairs={self.options.max_pairs:,}. Lower alpha, raise max_pairs, or stream "
                "the pairs with iter_outlier_pairs or write_outlier_pairs."
            )


class UpToCutoff(Significant):
    """What a correction has to see: pairs of either sign and of any strength."""

    def __init__(self, options: Options, cutoff: float, of_shuffle: bool = False) -> None:
        limit = max(options.max_pairs, Options.max_pairs)
        cutoff = min(1.0, max(cutoff, _LEAST_CUTOFF))
        super().__init__(replace(options, alpha=cutoff, rho=None, sign="both", max_pairs=limit))
        self.slack = TOLERANCE * of_shuffle

    def _refuse_above_limit(self, count: int) -> None:
        if count > self.options.max_pairs:
            exact = " algorithm='exact' allows no sample to narrow them down: leave it out."
            raise ValueError(
                f"The correction needs every pair with p <= {self.options.alpha:.3g}, whatever rho "
                f"is, and they are more than max_pairs={self.options.max_pairs:,}."
                f"{exact * (self.options.algorithm == 'exact')} Lower alpha, raise max_pairs, or "
                "stream the pairs at a fixed cut-off with write_outlier_pairs."
            )
