"""The float64 check: correlations of listed pairs, from the user's own values."""

from collections.abc import Iterator
from functools import reduce
from itertools import chain

import numpy as np

from .._columns.survey import Survey
from .._kernels import Checked, Wanted, decode, encode, keep_wanted, mark_columns
from .._measures.measure import Correlate, Listed
from .._runners.calls import Call, Runner
from .batches import batches, distinct
from .cache import ColumnCache

CACHE_BYTES = 256 << 20  # of the stored columns of one table
_CELLS = 1 << 27  # pairs times rows in one call: some tens of milliseconds
_PAIR_AS_ROWS = 500  # what a pair counts for apart from its rows, so that results stay in cache
_FEWEST_CALLS, _LEAST_CELLS = 8, 1 << 21  # so that threads finish together, where that pays

_Work = tuple[Correlate, Wanted | None]
_MOST_SHARED = 2**32 - 1  # that a `Checked` holds


class Checker:
    """Checks pairs of columns that vary. For one table, both surveys are one object."""

    def __init__(self, runner: Runner, left: Survey, right: Survey) -> None:
        self.runner, self._surveys = runner, (left, right)
        self.gaps = any(survey.missing[survey.varies].any() for survey in self._surveys)
        # Where gaps make a pair far dearer, the pairs of complete columns are stored apart.
        kinds = [False, True] if self.gaps and left.measure.refitting_cost else [self.gaps]
        budget = CACHE_BYTES // len(kinds)
        self._caches = [_Caches(runner, left, right, gaps, budget) for gaps in kinds]

    def check(self, codes: np.ndarray, wanted: Wanted | None = None) -> Iterator[Checked]:
        """The wanted pairs, or else all of them, in parts and in no particular order."""
        return self._run(codes, (self._surveys[0].measure.correlate, wanted))

    def in_order(
        self, codes: np.ndarray, correlate: Correlate | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The correlations and the numbers of shared rows of distinct pairs, in their own order."""
        order = np.argsort(codes)
        ascending = codes[order]
        r, shared = np.empty(len(codes)), np.empty(len(codes), np.int64)
        work = correlate or self._surveys[0].measure.correlate, None
        for part in self._run(ascending, work):
            places = order[np.searchsorted(ascending, part.codes)]
            r[places], shared[places] = part.r, part.shared
        return r, shared

    def kurtoses(self, side: int) -> np.ndarray:
        """Of the left or the right columns as they were stored, and 0 for any that were not."""
        measure = self._surveys[side].measure
        own = (c.sides[side].kurtoses * (measure.stores_spikes or not c.gaps) for c in self._caches)
        return reduce(np.fmax, own)

    def _run(self, codes: np.ndarray, work: _Work) -> Iterator[Checked]:
        if len(self._caches) == 1:
            return self._caches[0].run(codes, work)
        (left, right), (i, j) = self._surveys, decode(codes)
        gaps = (left.missing[i] | right.missing[j]) > 0
        return chain(*(caches.run(codes[gaps == caches.gaps], work) for caches in self._caches))


class _Caches:
    """The stored columns of both tables, for pairs that may have gaps or for those without."""

    def __init__(
        self, runner: Runner, left: Survey, right: Survey, gaps: bool, budget: int
    ) -> None:
        self.runner, self._surveys, self.gaps, self._budget = runner, (left, right), gaps, budget
        self._left = ColumnCache(left, runner, gaps)
        self._right = self._left if left is right else ColumnCache(right, runner, gaps)
        self.sides = self._left, self._right

    def run(self, codes: np.ndarray, work: _Work) -> Iterator[Checked]:
        if not len(codes):
            return
        needs = self._needs(codes)
        if all(len(own) <= cache.room(self._budget, len(own)) for cache, own in needs):
            yield from self._check_together(codes, needs, work)
            return
        width = min(cache.room(self._budget, len(own)) for cache, own in needs) // (3 - len(needs))
        i, j = (distinct(side)[1] for side in decode(codes))
        for batch in batches(i, j, max(width, 1)):
            yield from self._check_together(codes[batch], self._needs(codes[batch]), work)

    def _needs(self, codes: np.ndarray) -> list[tuple[ColumnCache, np.ndarray]]:
        """Each cache, with the columns that these pairs need from it."""
        left, right = (np.zeros(survey.table.n_columns, bool) for survey in self._surveys)
        mark_columns(codes, left, right, self.runner.each_here)
        if self._left is self._right:
            return [(self._left, np.flatnonzero(left | right))]
        return [(self._left, np.flatnonzero(left)), (self._right, np.flatnonzero(right))]

    def _check_together(
        self, codes: np.ndarray, needs: list[tuple[ColumnCache, np.ndarray]], work: _Work
    ) -> list[Checked]:
        stored = [cache.stored(own, self._budget) for cache, own in needs]
        table, measure = self._surveys[0].table, self._surveys[0].measure
        cells = table.n_rows * (table.density or 1) + _PAIR_AS_ROWS
        if measure.checking_cost or measure.weights is not None or not measure.keeps_zeros:
            cells += table.n_rows * (1 + measure.checking_cost + self.gaps * measure.refitting_cost)
        in_a_call = np.clip(len(codes) * cells / _FEWEST_CALLS, _LEAST_CELLS, _CELLS)
        step = max(1, int(in_a_call * self.runner.grain / cells))
        left, right = (survey.table.epsilons() for survey in self._surveys)
        epsilons = (left, right) if self.gaps and measure.n_covariates else None
        levels = tuple(survey.table.levels for survey in self._surveys)
        parts = (codes[first : first + step] for first in range(0, len(codes), step))
        listed = (
            Call(Listed, stored[0], stored[-1], table.n_rows, part, self.gaps, epsilons, levels)
            for part in parts
        )
        return self.runner.gather([Call(check_listed, *work, pairs) for pairs in listed])


def check_listed(correlate: Correlate, wanted: Wanted | None, pairs: Listed) -> Checked:
    r, shared = correlate(pairs)
    if shared.dtype.kind == "f" or wanted is None:  # a weight may be of any size
        shared = np.minimum(shared, _MOST_SHARED)
    if wanted is None:
        return Checked(pairs.codes, r, shared.astype(np.uint32))
    return keep_wanted(pairs.codes, r, shared, wanted)


def correlate_pairs(
    runner: Runner, left: Survey, right: Survey, i: np.ndarray, j: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Checker.in_order`, for pairs that need no other check."""
    return Checker(runner, left, right).in_order(encode(i, j))
