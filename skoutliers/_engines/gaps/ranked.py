"""Spearman's pairs by the int8 product, where each column's gaps lower the threshold.

Ranks are bounded, so the number of gaps alone limits what they can hide: see "Ranks with zeros in
the gaps" in the manual's derivations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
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


def _quantise(panel: Panel, rho: float, most_gaps: int) -> Quantised:
    source = panel.source()
    n_rows, (scale, _, inverse_norm, present) = len(source.values), _kernels.moments(source).T
    rounded = _kernels.quantise(source, _kernels.round_up(n_rows, 4))
    rounded.lower(rho, lowerings(rho, n_rows, present, scale * inverse_norm, most_gaps))
    return rounded


@dataclass(frozen=True)
class RankedPlan:
    rho: float
    cost: float

    def __str__(self) -> str:
        return ""

    def propose(self, context: Context) -> Iterator[Candidates]:
        sides = context.sides
        context.announce(EngineFacts("exact"))

        def prepare(side: Columns, span: slice | np.ndarray) -> Call[Quantised]:
            return Call(_quantise, side.panel(span), self.rho, sides.other(side).most_gaps)

        compare = partial(compare_int8, _kernels.round_up(sides.n_rows, 4), self.rho)
        return Tiling(prepare, compare, partial(tile_width, product="int8"), 1).propose(context)


def suits(shape: Shape) -> bool:
    measure = shape.sides.left.measure
    return bool(measure.drift) and not measure.recentres and exact.int8_suits(shape)


def least_cost(shape: Shape) -> float:
    sides, rates = shape.sides, shape.rates
    pair = sides.n_rows * rates.tiled_int8 + rates.int8_pair
    return sides.n_pairs * pair + exact.reading_cost(shape, "int8", 1)


def plan_ranked(shape: Shape) -> RankedPlan:
    sides, background = shape.sides, shape.background

    def taken(drawn: Drawn, partners: Columns) -> np.ndarray:
        n_rows, present = len(drawn.gaps), np.maximum(np.sum(~drawn.gaps, axis=0), 1)
        most_gaps = partners.most_gaps * n_rows / sides.n_rows
        return lowerings(shape.rho, n_rows, present, drawn.unit, most_gaps)

    lowered = np.add.outer(taken(background.left, sides.right), taken(background.right, sides.left))
    sizes = np.abs(background.product) + lowered + 2 * exact.nearest_error(shape)
    n_candidates = sides.n_pairs * np.mean(background.cross(sizes) >= shape.rho)
    return RankedPlan(shape.rho, least_cost(shape) + float(shape.check_cost(n_candidates)))
