"""Which pairs a search has to consider."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from .._columns.classes import sort_by_levels, sort_into_classes
from .._columns.columns import Columns
from .._columns.sides import Candidates, Sides, count_pairs
from .._columns.survey import Survey, survey_table
from .._columns.windows import Band, Windows, open_windows
from .._kernels import encode, encode_pairs
from .._measures import Measure
from .._options import TOLERANCE, Options
from .._runners.calls import Runner
from .._tables.advice import advice
from .._tables.table import Table
from .._validation import warn

_WIDE_RUN = 4096  # columns in a window, from which a block is planned by itself
_WIDE_RUN_BY_NAME = 128  # the same, for an engine that was asked for


@dataclass(frozen=True)
class Scope:
    """The surveyed tables. Their pairs come in parts that do not overlap, the largest first."""

    left: Survey
    right: Survey  # the same object for one table
    min_periods: int
    windows: Windows | None
    wide_run: int

    @property
    def same(self) -> bool:
        return self.left is self.right

    @property
    def surveys(self) -> list[Survey]:
        """One for each table."""
        return [self.left] if self.same else [self.left, self.right]

    @property
    def has_categories(self) -> bool:
        return any(survey.table.levels is not None for survey in self.surveys)

    @cached_property
    def usable(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns of each table that can pair."""
        usable = [survey.usable(self.min_periods) for survey in self.surveys]
        return usable[0], usable[-1]

    @cached_property
    def _band(self) -> Band | None:
        """Of all usable columns, if there are windows."""
        left, right = self.usable
        return self.windows.band(left, None if self.same else right) if self.windows else None

    @cached_property
    def n_pairs(self) -> int:
        left, right = self.usable
        if self._band:
            return self._band.n_pairs
        return count_pairs(len(left), len(right), self.same)

    def all_parts(self) -> list[Sides]:
        return self.parts(self.usable[0], None if self.same else self.usable[1])

    def one_part(self) -> Sides:
        """All pairs, whatever their gaps, windows and levels."""
        sides = [
            survey.columns(own) for survey, own in zip(self.surveys, self.usable, strict=False)
        ]
        return Sides(sides[0], sides[-1])

    def parts(self, left: np.ndarray, right: np.ndarray | None = None) -> list[Sides]:
        """Within some ascending columns of one table, or between two sets that share none."""
        lefts = sort_by_levels(self.left, left)
        sets: Iterable[tuple[np.ndarray, np.ndarray | None]]
        if right is None:
            sets = [*((own, None) for own in lefts), *combinations(lefts, 2)]
        else:
            sets = product(lefts, sort_by_levels(self.right, right))
        parts = (sides for both in sets for sides in self._by_windows(*both))
        return sorted((sides for sides in parts if sides.n_pairs), key=lambda sides: -sides.n_pairs)

    def _by_windows(self, left: np.ndarray, right: np.ndarray | None) -> list[Sides]:
        if self.windows is None:
            return self._by_gaps(left, right)
        is_all = left is self.usable[0] and right is (None if self.same else self.usable[1])
        whole = self._band if is_all and self._band else self.windows.band(left, right)
        blocks, band = whole.split(self.wide_run)
        own = self.left.columns(left)
        rest = Sides(own, own if right is None else self.right.columns(right), band)
        return [*(sides for block in blocks for sides in self._by_gaps(*block)), rest]

    def random_parts(self, share: float, rng: np.random.Generator) -> list[Sides]:
        """Among a share of the columns of each table."""
        drawn = (
            own[survey.table.draw(own, int(share * len(own)) + 1, rng)]
            for survey, own in zip(self.surveys, self.usable, strict=False)
        )
        return self.parts(*drawn)

    def random_pairs(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """The codes of independent draws from all the pairs."""
        left, right = self.usable
        if band := self._band:
            ends, drawn = (
                np.cumsum(band.ends - band.starts),
                np.sort(rng.integers(band.n_pairs, size=size)),
            )
            owners = np.searchsorted(ends, drawn, "right")
            i, j = band.left[owners], band.right[band.ends[owners] - (ends[owners] - drawn)]
        else:
            a, b = (
                rng.integers(len(left), size=size),
                rng.integers(len(right) - self.same, size=size),
            )
            i, j = left[a], right[b + (self.same & (b >= a))]
        return encode(np.minimum(i, j), np.maximum(i, j)) if self.same else encode(i, j)

    def with_thresholds(self, parts: list[Sides], thresholds: np.ndarray) -> list[Sides]:
        """Each left column has a threshold, below which its pairs are of no use."""

        @cache
        def raised(side: Columns, is_left: bool) -> Columns:
            own = thresholds[side.positions] if is_left else np.ones(len(side))
            return replace(side, thresholds=self.left.measure.least_cosine(own - 2 * TOLERANCE))

        return [
            replace(sides, left=raised(sides.left, True), right=raised(sides.right, self.same))
            for sides in parts
        ]

    def _by_gaps(self, left: np.ndarray, right: np.ndarray | None) -> list[Sides]:
        classes = sort_into_classes(self.left, left)
        if right is None:
            # The class with fewer gaps is mostly the larger. On the right, it needs no probes.
            return [Sides(more, fewer) for fewer, more in combinations_with_replacement(classes, 2)]
        return [Sides(*both) for both in product(classes, sort_into_classes(self.right, right))]

    def codes(self, candidates: Candidates) -> np.ndarray:
        """Allowed candidates by their positions in the input, the left or the earlier first."""
        sides = candidates.sides
        codes = encode_pairs(
            candidates.pairs, sides.left.positions, sides.right.positions, self.same
        )
        return codes[self.windows.allows(codes)] if self.windows and not sides.band else codes


def survey_scope(
    left: Table, right: Table, measure: Measure, options: Options, runner: Runner
) -> Scope:
    """Survey the tables, and warn of what they hold."""
    limits = options.window, options.feature_positions, options.feature_groups
    windows = open_windows([left] if left is right else [left, right], *limits)
    first = _survey(left, measure, runner)
    second = first if left is right else _survey(right, measure, runner)
    n_rows = int(measure.count(left.n_rows))
    min_periods = options.fewest_rows(measure, left.n_rows)
    if (options.min_periods or 0) > n_rows:
        warn(f"min_periods={min_periods} is above the {n_rows} rows: no pairs.")
    elif min_periods > n_rows:
        warn(f"{left.n_rows} row(s) leave a correlation no degree of freedom: no pairs.")
    wide_run = _WIDE_RUN if options.algorithm in ("auto", "exact") else _WIDE_RUN_BY_NAME
    return Scope(first, second, min_periods, windows, wide_run)


def _survey(table: Table, measure: Measure, runner: Runner) -> Survey:
    if message := advice(table):
        warn(message)
    survey = survey_table(table, measure, runner)
    if len(survey.infinite):
        warn(f"Infinite values count as missing, in columns {table.describe(survey.infinite)}.")
    return survey
