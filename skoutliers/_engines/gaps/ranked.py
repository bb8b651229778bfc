"""Spearman's pairs by the int8 product, where each column's gaps lower the threshold.

Ranks are bounded, so the number of gaps alone limits what they can hide: see "Ranks with zeros in
the gaps" in the manual's derivations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import Quantised
from ..._planning.background import Drawn
from ..._planning.shape import Shape
from ..._runners.calls import Call
from ..._tables.panel import Panel
from ..context import Context
from ..counters import EngineFacts
from ..exact import sizing as exact
from ..exact.products import compare_int8, tile_width
from ..tiles import Tiling


def lowerings(
    rho: float, n_rows: int, present: np.ndarray, unit: np.ndarray, most_gaps: float
) -> np.ndarray:
    """What each column takes from a pair's threshold, if no partner has more than so many gaps.

    The columns are doubled ranks, in which a difference of 1 is ``unit`` of their length.
    """
    gaps, ties = n_rows - present, np.maximum(present**3.0 * unit**2 / 3, 1)
    kept = np.maximum((1 - most_gaps / present) ** 3, 1 - 1 / ties)
    by_ties = np.sqrt(kept) - np.sqrt(np.maximum(1 - ties * (1 - kept), 0))
    return (1 + rho / 2) * gaps / n_rows + 1.5 * ties * (gaps / present) ** 2 + rho * by_ties


def _quantise(panel: Panel, head: int, rho: float, most_gaps: int) -> Quantised:
    source = panel.source()
    n_rows, (scale, _, inverse_norm, present) = len(source.values), _kernels.moments(source).T
    rounded = _kernels.quantise(source, head)
    rounded.lower(rho, lowerings(rho, n_rows, present, scale * inverse_norm, most_gaps))
    return rounded


@dataclass(frozen=True)
class RankedPlan:
    rho: float
    head: int  # as in `Int8Plan`
    cost: float

    def __str__(self) -> str:
        return f"may stop after {self.head} rows"

    def propose(self, context: Context) -> Iterator[Candidates]:
        context.announce(EngineFacts("exact"))

        def prepare(side: Columns, span: slice | np.ndarray) -> Call[Quantised]:
            most_gaps = context.sides.other(side).most_gaps
            return Call(_quantise, side.panel(span), self.head, self.rho, most_gaps)

        compare = partial(compare_int8, self.head, self.rho)
        return Tiling(prepare, compare, partial(tile_width, product="int8"), 1).propose(context)


def suits(shape: Shape) -> bool:
    measure = shape.sides.left.measure
    return bool(measure.drift) and not measure.recentres and exact.int8_suits(shape)


def plan_ranked(shape: Shape) -> RankedPlan:
    sides, background = shape.sides, shape.background

    def taken(drawn: Drawn, partners: Columns) -> np.ndarray:
        n_rows, present = len(drawn.gaps), np.maximum(np.sum(~drawn.gaps, axis=0), 1)
        most_gaps = partners.most_gaps * n_rows / sides.n_rows
        return lowerings(shape.rho, n_rows, present, drawn.unit, most_gaps)

    slack = np.add.outer(taken(background.left, sides.right), taken(background.right, sides.left))
    slack += 2 * exact.nearest_error(shape)
    head, cost = exact.size_int8(replace(shape, rho=shape.rho - float(slack.mean())), 0.0)
    passes = background.cross(np.abs(background.product) + slack) >= shape.rho
    measuring = sides.n_cells * shape.rates.read
    checking = float(shape.check_cost(sides.n_pairs * passes.mean()))
    return RankedPlan(shape.rho, head, cost + measuring + checking)
