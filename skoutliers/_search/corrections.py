"""Corrections for the number of pairs tested.

A false discovery rate puts its cut-off on p where the pairs themselves say. A random sample of
pairs first bounds that cut-off from above, so that few pairs beyond it have to be listed.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._columns.survey import survey_table
from .._kernels import Checked, Each
from .._options import TOLERANCE, Options
from .._significance import ascending, benjamini_hochberg, q_values
from .._tables.rearranged import OtherRows, ShuffledColumns
from .finder import Finder
from .holder import strength
from .significant import Significant, UpToCutoff, least_correlation

_PAIRS_A_DRAW, _FEWEST_DRAWS, _MOST_DRAWS = 4000, 1 << 13, 1 << 21
_FEW_PAIRS = 1 << 16  # that are listed sooner than sampled
_LEAST_STEP = 0.99  # of a bound that is still falling
_N_RANKS = 500  # in the sample of shuffled pairs, at which the rate is bounded
_TIED = 1 + 1e-9  # p-values within this factor may differ by rounding alone


class Bonferroni(Significant):
    def pursue(self, finder: Finder) -> None:
        assert self.options.alpha
        self.p_cutoff = self.options.alpha / max(1, finder.scope.n_pairs)
        self.options = replace(self.options, alpha=self.p_cutoff)
        super().pursue(finder)


class FalseDiscoveries(Significant):
    """Benjamini and Hochberg's pairs. The engines and the sample each get ``miss_probability``."""

    def pursue(self, finder: Finder) -> None:
        assert self.options.alpha
        self._alpha, n_pairs = self.options.alpha, finder.scope.n_pairs
        samples = self.options.algorithm != "exact" and self._highest() * n_pairs > _FEW_PAIRS
        n_draws = int(np.clip(n_pairs // _PAIRS_A_DRAW, _FEWEST_DRAWS, _MOST_DRAWS))
        cutoff = self._bound(finder, n_draws) if samples else self._highest()
        listing = UpToCutoff(self.options, cutoff * _TIED)
        listing.pursue(finder)
        with finder.counters.phase("order"):
            self._correct(finder, listing, listing.hand_over(finder.runner.each_here))
        self.count = len(self._found.codes)
        self._refuse_above_limit(self.count)
        cutoff = self.p_cutoff or self._alpha / max(1, n_pairs)
        leasts = (least_correlation(finder, b.sides, cutoff) for b in finder.everything)
        self.threshold = max(self.threshold, min(leasts, default=0.0))
        finder.counters.miss += samples * self.options.miss_probability

    def _highest(self) -> float:
        """That the cut-off can be."""
        return self._alpha

    def _bound(self, finder: Finder, n_draws: int) -> float:
        """If at most a share s of the pairs reach a cut-off, the true one is at most alpha s."""
        sampled, cutoff = self._sample(finder, n_draws, self._alpha), self._alpha
        while True:
            count = np.searchsorted(sampled, cutoff * _TIED, "right")
            bound = self._alpha * _most_share(count, n_draws, self.options.miss_probability)
            if bound > _LEAST_STEP * cutoff:
                return min(cutoff, float(bound))
            cutoff = float(bound)

    def _sample(self, finder: Finder, n_draws: int, cutoff: float) -> np.ndarray:
        """The ascending p-values of random pairs. Those above the cut-off may be lacking."""
        holder, scope = UpToCutoff(self.options, cutoff), finder.scope
        holder.requests(finder)
        with finder.counters.phase("plan"):
            codes, counts = np.unique(scope.random_pairs(n_draws, finder.rng), return_counts=True)
            found = Checked.joined(finder.checker.check(codes, holder.wanted(scope.min_periods)))
            finder.counters.work["guesses"] += len(codes) * scope.left.table.n_rows
            repeats = counts[np.searchsorted(codes, found.codes)]
            return np.sort(np.repeat(holder.p_values(finder, found), repeats))

    def _correct(self, finder: Finder, listing: UpToCutoff, found: Checked) -> None:
        """Where p follows r, the pairs that pass come first, and their q-values can wait."""
        n_pairs, is_cut = finder.scope.n_pairs, self.threshold or self.options.sign != "both"
        if is_cut or not listing.follows_r or not n_pairs:
            p = listing.p_values(finder, found)
            return self._keep(found, p, benjamini_hochberg(p, n_pairs))
        rising, sides, count = np.abs(found.r[::-1]), finder.everything[0].sides, len(found.r)
        while count:
            least = least_correlation(finder, sides, self._alpha * count / n_pairs)
            if rising[-count] >= least:
                break
            count = len(rising) - int(np.searchsorted(rising, least))
        self._found = Checked(*(field[:count] for field in found))
        self.p_cutoff = float(listing.p_values(finder, found.take(np.arange(count)[-1:])).sum())

    def _keep(self, found: Checked, p: np.ndarray, q: np.ndarray) -> None:
        """The threshold and the sign cut the result only after the correction."""
        kept = q <= self._alpha
        self.p_cutoff = float(p[kept].max(initial=0))
        kept &= strength(self.options.sign, found.r) >= self.threshold - TOLERANCE
        self._found, self.q_values = found.take(np.flatnonzero(kept)), q[kept]

    def hand_over(self, each: Each) -> Checked:
        return self._found


class Permutations(FalseDiscoveries):
    """Estimates the false discovery rate from the pairs that shuffled tables have."""

    def __init__(self, options: Options, n_permutations: int) -> None:
        super().__init__(options)
        self._n_shuffles = n_permutations

    def pursue(self, finder: Finder) -> None:
        self._seeds = finder.rng.integers(2**63, size=self._n_shuffles).tolist()
        super().pursue(finder)

    def _highest(self) -> float:
        return 1.0

    def _shuffled(self, finder: Finder, seed: int) -> Finder:
        """Weights and covariates stay with their rows."""
        scope, table = finder.scope, finder.scope.right.table
        if scope.same:
            table = ShuffledColumns(table, seed)
        else:
            table = OtherRows(table, np.random.default_rng(seed).permutation(table.n_rows))
        with finder.counters.phase("survey"):
            survey = survey_table(table, scope.right.measure, finder.runner)
        left = survey if scope.same else scope.left
        return replace(finder, scope=replace(scope, left=left, right=survey))

    def _bound(self, finder: Finder, n_draws: int) -> float:
        """The highest cut-off at which the shuffles may have few enough pairs beside the table."""
        each, fewest, samples = -(-n_draws // self._n_shuffles), finder.scope.n_pairs, []
        for seed in self._seeds:
            shuffled = self._shuffled(finder, seed)
            if not (fewest := min(fewest, shuffled.scope.n_pairs)):
                return 1.0
            samples.append(self._sample(shuffled, each, 1.0))
        real, null = self._sample(finder, n_draws, 1.0), np.sort(np.concatenate(samples))
        ranks = np.unique(np.geomspace(1, len(null) + 1, _N_RANKS).astype(int)) - 1
        ends = np.append(null, 1.0)[np.append(ranks[1:] - 1, len(null))]  # of each rank's cut-offs
        risk, n_null = self.options.miss_probability / 2, each * self._n_shuffles
        most = _most_share(np.searchsorted(real, ends * _TIED, "right"), n_draws, risk)
        least = 1 - _most_share(n_null - ranks, n_null, risk)
        return float(ends[least * fewest <= self._alpha * most * finder.scope.n_pairs].max())

    def _correct(self, finder: Finder, listing: UpToCutoff, found: Checked) -> None:
        """A shuffle only raises the rates, so the next is searched only as far as one passes."""
        p = listing.p_values(finder, found)
        order = ascending(p)
        cutoffs = p[order] * _TIED
        n_real = self._n_shuffles * np.searchsorted(p[order], cutoffs, "right")
        n_null = np.ones(len(p))
        for seed in self._seeds:
            passing = np.flatnonzero(n_null / n_real <= self._alpha)
            if not len(passing):
                break
            shuffled = self._shuffled(finder, seed)
            own = UpToCutoff(self.options, cutoffs[passing[-1]], of_shuffle=True)
            own.pursue(shuffled)
            null = own.p_values(shuffled, own.hand_over(finder.runner.each_here))
            n_null += np.searchsorted(np.sort(null), cutoffs, "right")
        self._keep(found, p, q_values(n_null / n_real, order))


def _most_share(counts: np.ndarray | np.integer, n_draws: int, risk: float) -> np.ndarray:
    """Clopper and Pearson's upper bound on a share, which fails with probability ``risk``."""
    return np.where(counts < n_draws, special.betainccinv(counts + 1, n_draws - counts, risk), 1.0)
