"""The float64 check: correlations of listed pairs, from the user's own values."""

from collections.abc import Callable, Iterator

import numpy as np

from .._columns.survey import Survey
from .._kernels import Checked, Shelf, decode, encode, mark_columns
from .._measures import Measure
from .._runners.calls import Call, Runner
from .batches import batches, distinct
from .stock import Stock

STOCK_BYTES = 256 << 20  # of the stored columns of one table
_CELLS = 1 << 27  # pairs times rows in one call: some tens of milliseconds
_PAIR_AS_ROWS = 2000  # what a pair counts for apart from its rows, so that results stay in cache
_FEWEST_CALLS, _LEAST_CELLS = 8, 1 << 21  # so that threads finish together, where that pays

Wanted = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of correlations and shared rows


class Checker:
    """Checks pairs of columns that vary. For one table, both surveys are one object."""

    def __init__(self, runner: Runner, left: Survey, right: Survey) -> None:
        self._runner, self._surveys = runner, (left, right)
        self._gaps = any(survey.missing[survey.varies].any() for survey in self._surveys)
        self._left = Stock(left, runner, self._gaps)
        self._right = self._left if left is right else Stock(right, runner, self._gaps)

    def check(self, codes: np.ndarray, wanted: Wanted | None = None) -> Iterator[Checked]:
        """The wanted pairs, or else all of them, in parts and in no particular order."""
        if not len(codes):
            return
        needs = self._needs(codes)
        if all(len(own) <= stock.room(STOCK_BYTES, len(own)) for stock, own in needs):
            yield from self._check_together(codes, needs, wanted)
            return
        width = min(stock.room(STOCK_BYTES, len(own)) for stock, own in needs) // (3 - len(needs))
        i, j = (distinct(side)[1] for side in decode(codes))
        for batch in batches(i, j, max(width, 1)):
            yield from self._check_together(codes[batch], self._needs(codes[batch]), wanted)

    def _needs(self, codes: np.ndarray) -> list[tuple[Stock, np.ndarray]]:
        """Each stock, with the columns that these pairs need from it."""
        left, right = (np.zeros(survey.table.n_columns, bool) for survey in self._surveys)
        mark_columns(codes, left, right)
        if self._left is self._right:
            return [(self._left, np.flatnonzero(left | right))]
        return [(self._left, np.flatnonzero(left)), (self._right, np.flatnonzero(right))]

    def _check_together(
        self, codes: np.ndarray, needs: list[tuple[Stock, np.ndarray]], wanted: Wanted | None
    ) -> list[Checked]:
        shelves = [stock.shelf(own, STOCK_BYTES) for stock, own in needs]
        table, measure = self._surveys[0].table, self._surveys[0].measure
        cells = table.n_rows * (table.density or 1) + _PAIR_AS_ROWS
        in_a_call = np.clip(len(codes) * cells / _FEWEST_CALLS, _LEAST_CELLS, _CELLS)
        step = max(1, int(in_a_call * self._runner.grain / cells))
        shared = (measure, shelves[0], shelves[-1], table.n_rows, self._gaps, wanted)
        parts = (codes[first : first + step] for first in range(0, len(codes), step))
        return self._runner.gather([Call(_check, *shared, part) for part in parts])


def _check(
    measure: Measure,
    left: Shelf,
    right: Shelf,
    n_rows: int,
    gaps: bool,
    wanted: Wanted | None,
    codes: np.ndarray,
) -> Checked:
    r, shared = measure.correlate(left, right, n_rows, codes, gaps)
    checked = Checked(codes, r, shared.astype(np.uint32))
    return checked if wanted is None else checked.take(np.flatnonzero(wanted(r, shared)))


def correlate_pairs(
    runner: Runner, left: Survey, right: Survey, i: np.ndarray, j: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The correlations and the numbers of shared rows of distinct pairs, in their own order."""
    codes = encode(i, j)
    order = np.argsort(codes)
    r, shared = np.empty(len(codes)), np.empty(len(codes), np.int64)
    for part in Checker(runner, left, right).check(codes[order]):
        places = order[np.searchsorted(codes, part.codes, sorter=order)]
        r[places], shared[places] = part.r, part.shared
    return r, shared
