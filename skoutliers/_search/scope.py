"""Which pairs a search has to consider."""

from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from .._columns.classes import sort_into_classes
from .._columns.sides import Candidates, Sides
from .._columns.survey import Survey, survey_table
from .._kernels import encode_pairs
from .._measures import Measure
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
    parts: list[Sides]  # one for each two classes of columns, the largest first

    @property
    def n_pairs(self) -> int:
        return sum(sides.n_pairs for sides in self.parts)

    def codes(self, candidates: Candidates) -> np.ndarray:
        """Candidates by their positions in the input, the left table's or the earlier first."""
        left, right = candidates.sides.left.positions, candidates.sides.right.positions
        return encode_pairs(candidates.pairs, left, right, ordered=self.left is self.right)


def survey_scope(
    left: Table, right: Table, measure: Measure, options: Options, runner: Runner
) -> Scope:
    """Survey the tables, warn of what they hold, and split their pairs."""
    first = _survey(left, measure, runner)
    second = first if left is right else _survey(right, measure, runner)
    n_rows = int(measure.count(left.n_rows))
    min_periods = options.fewest_rows(n_rows)
    if min_periods > n_rows:
        warn(f"min_periods={min_periods} is above the {n_rows} rows: no pairs.")
    classes = sort_into_classes(first, first.usable(min_periods))
    if left is right:
        products = list(combinations_with_replacement(classes, 2))
    else:
        products = list(product(classes, sort_into_classes(second, second.usable(min_periods))))
    parts = sorted((Sides(*both) for both in products), key=lambda sides: -sides.n_pairs)
    return Scope(first, second, min_periods, [sides for sides in parts if sides.n_pairs])


def _survey(table: Table, measure: Measure, runner: Runner) -> Survey:
    if advice := text_advice(table):
        warn(advice)
    survey = survey_table(table, measure, runner)
    if len(survey.infinite):
        warn(f"Infinite values count as missing, in columns {table.describe(survey.infinite)}.")
    return survey
