"""Which pairs a search has to consider."""

from dataclasses import dataclass

import numpy as np

from .._columns.sides import Candidates, Sides
from .._columns.survey import Survey, survey_table
from .._options import Options
from .._runners.calls import Runner
from .._tables.opening import text_advice
from .._tables.table import Table
from .._validation import warn


@dataclass(frozen=True)
class Scope:
    """The surveyed tables, and their pairs in parts that do not overlap."""

    left: Survey
    right: Survey  # the same object for one table
    min_periods: int
    complete: Sides | None  # the pairs without gaps
    masked: list[Sides]  # the others; the left side has gaps

    @property
    def n_complete(self) -> int:
        return self.complete.n_pairs if self.complete else 0

    @property
    def n_masked(self) -> int:
        return sum(sides.n_pairs for sides in self.masked)

    @property
    def n_pairs(self) -> int:
        return self.n_complete + self.n_masked

    def positions(self, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """Candidates as positions in the input, the left table's or the earlier first."""
        sides = candidates.sides
        i = sides.left.positions.take(candidates.pairs[:, 0])
        j = sides.right.positions.take(candidates.pairs[:, 1])
        if self.left is self.right:
            return np.minimum(i, j), np.maximum(i, j)
        return (i, j) if sides.left.table is self.left.table else (j, i)


def survey_scope(left: Table, right: Table, options: Options, runner: Runner) -> Scope:
    """Survey the tables, warn of what they hold, and split their pairs."""
    first = _survey(left, options, runner)
    second = first if left is right else _survey(right, options, runner)
    min_periods = options.fewest_rows(left.n_rows)
    if min_periods > left.n_rows:
        warn(f"min_periods={min_periods} is above the {left.n_rows} rows: no pairs.")
        return Scope(first, second, min_periods, None, [])
    a, gapped_a = first.complete(), first.gapped(min_periods)
    if left is right:
        complete, masked = Sides(a, a), [Sides(gapped_a, gapped_a), Sides(gapped_a, a)]
    else:
        b, gapped_b = second.complete(), second.gapped(min_periods)
        complete = Sides(a, b)
        masked = [Sides(gapped_a, gapped_b), Sides(gapped_a, b), Sides(gapped_b, a)]
    masked = [sides for sides in masked if sides.n_pairs]
    return Scope(first, second, min_periods, complete if complete.n_pairs else None, masked)


def _survey(table: Table, options: Options, runner: Runner) -> Survey:
    if advice := text_advice(table):
        warn(advice)
    survey = survey_table(table, options.measure, runner)
    if len(survey.infinite):
        warn(f"Infinite values count as missing, in columns {table.describe(survey.infinite)}.")
    return survey
