"""What is wanted of a search: every pair at a threshold, the top k, or the first pair."""

import numpy as np

from .._kernels import Each
from .._options import TOLERANCE, Options
from .cluster import count_cluster
from .finder import Finder
from .holder import Holder, strength
from .thresholds import FIXED_STEPS, falling_thresholds, rank_range

_PILOT_PAIRS = 40  # of the k, that should lie among the pilot's columns; half as many will do
_LEAST_PILOT_SHARE, _MOST_PILOT_SHARE = 1 / 8, 1 / 4  # of the columns
_LEAST_PILOTED_COST = 2e8  # nanoseconds of the next search, below which a pilot saves too little
_MARGIN = 0.99  # on a guess, for pairs that are nearly tied with it


class Goal(Holder):
    """Every pair at the threshold. A goal says what to search, and holds what is found."""

    q_values: np.ndarray | None = None  # unless they follow from the pairs that it hands over
    has_q_values = True
    p_cutoff: float | None = None  # if a correction has set one

    def pursue(self, finder: Finder) -> None:
        if finder.reads_columns:
            with finder.counters.phase("plan"):
                known = count_cluster(finder.scope, finder.everything, self.options, finder.runner)
            self._refuse_above_limit(known)
        finder.search(self, (finder.everything, self.threshold))


class FirstPair(Goal):
    """Any one pair at the threshold."""

    @property
    def batch_size(self) -> int:
        return 1

    @property
    def is_met(self) -> bool:
        return self.count > 0


class TopK(Goal):
    """The k strongest pairs. Once it holds k, the threshold rises to the weakest of them."""

    def __init__(self, options: Options, k: int) -> None:
        super().__init__(options)
        self.k = k

    def pursue(self, finder: Finder) -> None:
        """Search at falling thresholds, until k pairs reach one of them.

        Checked pairs that fall short are held as well, since the k-th of them is a safe next step.
        """
        sizes = strength(self.options.sign, finder.sampled)
        steps = falling_thresholds(sizes, self.k, finder.scope.n_pairs, finder.rough_costs)
        if self._is_met_at(finder, steps[0]):
            return
        tried, *steps = steps
        if finder.rough_costs(np.array([max(steps[0], self.threshold)]))[0] > _LEAST_PILOTED_COST:
            steps = self._after_pilot(finder, tried, steps)
        for step in steps:
            if self._is_met_at(finder, step):
                return

    def _is_met_at(self, finder: Finder, step: float) -> bool:
        rho, finder.counters.n_masked = max(step, self.threshold), 0
        finder.search(self, (finder.everything, rho))
        self.searches_again = True
        return self.threshold >= rho - TOLERANCE

    def _after_pilot(self, finder: Finder, tried: float, steps: list[float]) -> list[float]:
        """Better steps than these, from the strongest pairs among a random part of the columns."""
        share = min(_MOST_PILOT_SHARE, (_PILOT_PAIRS / self.k) ** 0.5)
        parts = finder.scope.random_parts(max(share, _LEAST_PILOT_SHARE), finder.rng)
        expected = self.k * sum(sides.n_pairs for sides in parts) / finder.scope.n_pairs
        if 2 * expected < _PILOT_PAIRS or steps[0] <= self.threshold:
            return steps
        (fewest, most), backgrounds = rank_range(expected), finder.sample(parts)
        for step in sorted({*steps, *(s for s in FIXED_STEPS if s < tried)}, reverse=True):
            pilot = TopK(self.options, most + 1)
            finder.search(pilot, (backgrounds, max(step, self.threshold)))
            sizes = np.abs(pilot.hand_over(finder.runner.each_here).r)
            sizes = sizes[sizes >= step]
            if len(sizes) > fewest:
                guess = max(step, _MARGIN * float(sizes[-1]))
                return [guess, *(s for s in sorted({step, *steps}, reverse=True) if s < guess)]
            if step <= self.threshold:
                break
        return steps[-1:]

    def of_use(self, codes: np.ndarray) -> np.ndarray:
        if self.threshold == 1 and self.count == self.k:  # only an earlier tie can get in
            return codes[codes < self._held[0].codes[-1]]
        return codes

    def _trim(self, each: Each) -> None:
        if self.count >= self.k:
            best = self.hand_over(each).take(np.arange(self.k))
            self._held, self.count = [best], self.k
            self.threshold = max(self.threshold, abs(float(best.r[-1])))
