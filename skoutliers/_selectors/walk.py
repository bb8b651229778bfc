"""Greedy selection without the list of pairs: columns are searched in batches, in rank order."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._kernels import Checked
from .._options import Options
from .._search.finder import Finder
from .._search.holder import Holder
from .._search.neighbours import Quotas
from .greedy import keep_greedily

_AIMED_PAIRS = 20_000  # within a batch, or one for each column that waits if that is more
_MOST_PAIRS, _MOST_PAIRS_A_COLUMN = 1 << 21, 32  # beyond both, a batch is given up
_SHRINK, _GROW = 4, 2  # the limit on a batch's size, after one is given up and after it is not
_NO_LIMIT = 2**62


class _AtMost(Holder):
    """Stops a search that finds too many pairs."""

    def __init__(self, options: Options, limit: int) -> None:
        super().__init__(options)
        self.limit = limit

    @property
    def is_met(self) -> bool:
        return self.count > self.limit


class Walk(Quotas):
    """Holds one pair for each dropped column: the one with its strongest kept partner."""

    def __init__(
        self, options: Options, rank: Callable[[np.ndarray], np.ndarray], protected: np.ndarray
    ) -> None:
        """``rank`` puts ascending columns in order, the best first."""
        super().__init__(replace(options, max_pairs=_NO_LIMIT))
        self._rank, self._protected = rank, protected
        self._largest_batch = len(protected)
        self._set_quotas(np.ones(len(protected), np.int64), both=True)

    @property
    def support(self) -> np.ndarray:
        return self.weakest < 0

    def pursue(self, finder: Finder) -> None:
        usable = finder.scope.usable[0]
        kept, waiting = usable[self._protected[usable]], usable[~self._protected[usable]]
        waiting = self._rank(waiting) if len(waiting) else waiting
        self.quotas[kept] = 0
        steps = []  # the columns that each step kept, and all that were dropped before it
        while len(waiting := self._not_paired_with(finder, kept, waiting)):
            dropped = np.flatnonzero(~self.support)
            kept, waiting = self._decide_batch(finder, waiting)
            steps.append((kept, dropped))
        # A column may have a stronger partner among those that were kept after it was dropped.
        later = [kept for kept, dropped in steps if len(dropped)]
        if later:
            self.searches_again = True
            self._search_between(finder, np.concatenate(later), steps[-1][1])

    def _search_between(self, finder: Finder, kept: np.ndarray, others: np.ndarray) -> None:
        parts = finder.scope.parts(np.sort(kept), np.sort(others))
        finder.search(self, (finder.sample(parts), self.threshold))

    def _not_paired_with(self, finder: Finder, kept: np.ndarray, waiting: np.ndarray) -> np.ndarray:
        if len(kept) and len(waiting):
            self._search_between(finder, kept, waiting)
        return waiting[self.support[waiting]]

    def _decide_batch(self, finder: Finder, waiting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns that the next batch keeps, and those that still wait."""
        size, pairs = self._search_batch(finder, waiting)
        batch, indices = waiting[:size], pairs.indices()
        support = keep_greedily(indices, batch, np.zeros(len(self.quotas), bool))
        kept = batch[support[batch]]
        self.quotas[kept] = 0
        mixed = np.flatnonzero(support[indices[:, 0]] != support[indices[:, 1]])
        self.take([pairs.take(mixed)], finder.runner.each_here)
        return kept, waiting[size:]

    def _search_batch(self, finder: Finder, waiting: np.ndarray) -> tuple[int, Checked]:
        """As many of the first columns as have few pairs among them, and those pairs."""
        backgrounds = finder.sample(finder.scope.parts(np.sort(waiting)))
        expected = sum(
            b.sides.n_pairs * np.mean(np.abs(b.correlations) >= self.threshold)
            for b in backgrounds
            if len(b.correlations)
        )
        share = (max(_AIMED_PAIRS, len(waiting)) / max(expected, 1)) ** 0.5
        limit = max(_MOST_PAIRS, _MOST_PAIRS_A_COLUMN * len(self.quotas))
        while True:
            size = min(int(len(waiting) * share) + 1, len(waiting), self._largest_batch)
            if size < len(waiting):
                backgrounds = finder.sample(finder.scope.parts(np.sort(waiting[:size])))
            holder = _AtMost(self.options, limit)
            finder.search(holder, (backgrounds, self.threshold))
            if not holder.is_met:
                self._largest_batch *= _GROW if holder.count * _GROW**2 < limit else 1
                return size, holder.hand_over(finder.runner.each_here)
            self._largest_batch = max(2, size // _SHRINK)
