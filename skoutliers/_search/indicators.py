"""Searches the pairs of categories as Pearson's pairs of their indicators.

If a pair's association is rho, one indicator of each reaches ``rho / sqrt(levels - 1)`` on the same
shared rows, for the larger number of levels. The manual derives that.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._columns.columns import Columns
from .._columns.sides import Candidates, Sides
from .._columns.survey import Survey, survey_table
from .._kernels import decode
from .._measures import PEARSON
from .._planning.shape import Shape
from .._runners.calls import Runner
from .._tables.categories import Indicators
from .scope import Scope

_LEAST_PASSES = 4  # over the indicators, that a search of them costs


def least_cost(shape: Shape) -> float:
    sides = shape.sides
    n_indicators = sum(len(side) * max(1, side.most_levels) for side in sides.distinct)
    return _LEAST_PASSES * n_indicators * sides.n_rows * shape.rates.read + shape.rates.sizing


def lowered(shape: Shape) -> float:
    return shape.rho / (shape.sides.most_levels - 1) ** 0.5


@dataclass(frozen=True)
class AsIndicators:
    """Two sides as tables of their own. Numbers stay as they are."""

    sides: Sides
    scope: Scope
    owners: tuple[np.ndarray, np.ndarray]  # for each column of those: its number in the side

    @classmethod
    def of(cls, sides: Sides, whole: Scope, runner: Runner) -> "AsIndicators":
        left = _survey(sides.left, whole.left, runner)
        right = left if sides.same else _survey(sides.right, whole.right, runner)
        scope = replace(whole, left=left[0], right=right[0], windows=None)
        return cls(sides, scope, (left[1], right[1]))

    def of_owners(self, candidates: Candidates) -> Candidates:
        left, right = decode(self.scope.codes(candidates))
        pairs = np.column_stack([self.owners[0][left], self.owners[1][right]])
        if self.sides.same:
            pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        return Candidates(self.sides, pairs, may_repeat=True)


def _survey(side: Columns, whole: Survey, runner: Runner) -> tuple[Survey, np.ndarray]:
    if side.most_levels:
        table = Indicators(side.table, side.positions)
        return survey_table(table, PEARSON, runner), table.owners
    owners = np.full(side.table.n_columns, -1)
    owners[side.positions] = np.arange(len(side))
    return replace(whole, measure=PEARSON, varies=owners >= 0), owners
