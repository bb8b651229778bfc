"""Each column's strongest partners."""

import numpy as np

from .._kernels import Checked, Each, decode, fill_quotas
from .._options import TOLERANCE, Options
from .finder import Finder, Request
from .goals import Goal
from .guesses import guess_thresholds
from .holder import strength
from .thresholds import FIXED_STEPS, cheap_tries

_FEW_PARTNERS = 12  # times k: a column with no more of them at the threshold is not worth a guess
_CLASS_SPREAD = 3  # columns are searched together if their thresholds pass within this factor
_SMALL_CLASS = 32  # columns, that cost less to check in full than to plan for


class Quotas(Goal):
    """Holds the pairs that are among the strongest few of one of their columns."""

    def _set_quotas(self, quotas: np.ndarray, both: bool) -> None:
        """One for each left column. With ``both``, a pair counts for its right column too."""
        self.quotas, self._both = quotas, both
        self.weakest = np.full(len(quotas), -1.0)  # the size of the last pair, once a quota is met

    def take(self, parts: list[Checked], each: Each) -> None:
        limits = np.where(self.quotas > 0, self.weakest, np.inf)

        def may_get_in(part: Checked) -> Checked:
            i, j = decode(part.codes)
            lowest = np.minimum(limits[i], limits[j]) if self._both else limits[i]
            return part.take(np.flatnonzero(np.abs(part.r) >= lowest))

        super().take(list(each(may_get_in, parts)), each)

    def _trim(self, each: Each) -> None:
        best = fill_quotas(self.hand_over(each), self.quotas, self._both, self.weakest)
        self._held, self.count = [best] if len(best.codes) else [], len(best.codes)


class Neighbours(Quotas):
    """A column stays open until it holds k pairs at a threshold that it was searched at."""

    def __init__(self, options: Options, k: int) -> None:
        super().__init__(options)
        self.k = k

    def pursue(self, finder: Finder) -> None:
        scope = finder.scope
        n = scope.left.table.n_columns
        self._set_quotas(np.full(n, min(self.k, 2**31)), scope.same)
        self._searched, self._open = np.full(n, np.inf), scope.usable[0]
        self._sizes = np.sort(strength(self.options.sign, finder.sampled))
        common = self._common_threshold(finder)
        if common <= self.threshold:
            finder.search(self, (finder.everything, self.threshold))
            return
        for step in reversed(cheap_tries(common, finder.rough_costs)):
            if len(self._open):
                self._search_open(finder, np.full(n, step))
        guesses = guess_thresholds(finder, self._open, self.k)
        while len(self._open):
            self._search_open(finder, self._next_thresholds(guesses))

    def _common_threshold(self, finder: Finder) -> float:
        """The threshold at which a typical column has a few times k partners."""
        n_partners = finder.scope.n_pairs * (1 + self._both) / max(1, len(self._open))
        rank = int(len(self._sizes) * _FEW_PARTNERS * self.k / max(1, n_partners))
        return float(self._sizes[-1 - rank]) if rank < len(self._sizes) else 0.0

    def _next_thresholds(self, guesses: np.ndarray) -> np.ndarray:
        """For each column: its next guess, or after the last one the next of the fixed steps."""
        untried = np.where(guesses < self._searched[:, None], guesses, 0).max(axis=1, initial=0)
        steps = np.array(FIXED_STEPS[::-1])
        lower = steps[np.maximum(np.searchsorted(steps, self._searched) - 1, 0)]
        return np.where(untried > 0, untried, lower)

    def _search_open(self, finder: Finder, thresholds: np.ndarray) -> None:
        own = np.maximum(thresholds, np.maximum(self.weakest, self.threshold))[self._open]
        self._searched[self._open] = own
        classes = self._classes(own)
        requests = self._requests(finder, own, [m for m in (own == 0, own > 0) if m.any()])
        if len(classes) > len(requests) and not finder.follows_own_thresholds(
            requests[-1][0], float(np.median(own[own > 0]))
        ):
            requests = self._requests(finder, own, classes)
        finder.search(self, *requests)
        reached = np.maximum(self.weakest, self.threshold) >= self._searched - TOLERANCE
        self._open, self.searches_again = self._open[~reached[self._open]], True

    def _requests(
        self, finder: Finder, own: np.ndarray, classes: list[np.ndarray]
    ) -> list[Request]:
        """Each class of the open columns in turn, against all columns that have not gone."""
        scope, requests = finder.scope, []
        limits, partners = np.ones(len(self.quotas)), scope.usable[1]
        limits[self._open] = own
        for members in classes:
            columns, parts = self._open[members], []
            if scope.same:
                partners = np.setdiff1d(partners, columns, assume_unique=True)
                parts = scope.parts(columns)
            parts = scope.with_thresholds(parts + scope.parts(columns, partners), limits)
            parts.sort(key=lambda sides: -sides.n_pairs)
            requests.append((finder.sample(parts), float(own[members].min())))
        return requests

    def _classes(self, thresholds: np.ndarray) -> list[np.ndarray]:
        """Masks of similar thresholds, the lowest first."""
        passing = 1 + len(self._sizes) - np.searchsorted(self._sizes, thresholds)
        classes = (np.log(passing) / np.log(_CLASS_SPREAD)).astype(int)
        if len(thresholds) <= _SMALL_CLASS:
            classes[:] = 0
        return [classes == number for number in np.unique(classes)[::-1]]
