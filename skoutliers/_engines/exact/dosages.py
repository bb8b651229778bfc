"""Counts the levels of genotypes on each pair's shared rows, however many gaps they have."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import MOST_DOSAGE_ROWS, Dosages, Proposal
from ..._planning.shape import Shape
from ..._runners.calls import Call
from ..._tables.panel import Panel
from ..context import Context
from ..counters import EngineFacts
from ..tiles import Tiling
from .products import tile_width

_CELL_BYTES = 3 / 8
_PADDED_ROWS = 48  # that a column's lists of rows gain, on average


def _pack(panel: Panel, ranked: bool) -> Dosages:
    return _kernels.pack_dosages(panel.source(), ranked)


def pack(ranked: bool, side: Columns, span: slice | np.ndarray) -> Call[Dosages]:
    return Call(_pack, side.raw(span) if ranked else side.panel(span), ranked)


def _compare(
    n_rows: int, rho: float, ranked: bool, left: Dosages, right: Dosages, diagonal: bool
) -> Proposal:
    starts = np.arange(1, len(left.fits) + 1) * diagonal
    ends = np.full_like(starts, len(right.fits))
    return _kernels.screen_dosages(left, right, n_rows, starts, ends, rho, ranked)


@dataclass(frozen=True)
class DosagePlan:
    rho: float
    ranked: bool  # whether each pair is ranked on its shared rows
    cost: float

    def __str__(self) -> str:
        return ""

    def propose(self, context: Context) -> Iterator[Candidates]:
        context.announce(EngineFacts("exact"))
        compare = partial(_compare, context.sides.n_rows, self.rho, self.ranked)
        width = partial(tile_width, product="int8")
        return Tiling(partial(pack, self.ranked), compare, width, _CELL_BYTES).propose(context)


def suits(shape: Shape) -> bool:
    """With gaps, a column may change on the shared rows only by being ranked again."""
    sides, measure = shape.sides, shape.sides.left.measure
    changes = sides.gaps and (measure.recentres or measure.has_moves)
    return shape.rho > 0 and measure.centre and not changes and sides.n_rows <= MOST_DOSAGE_ROWS


def _is_ranked(shape: Shape) -> bool:
    return bool(shape.sides.gaps and shape.sides.left.measure.drift)


def share_that_fits(shape: Shape) -> float:
    """Of the pairs. The others all go to the check."""
    left, right = shape.background.left, shape.background.right
    if _is_ranked(shape):
        return left.three_levels * right.three_levels
    return left.dosages * right.dosages


def plan_dosages(shape: Shape) -> DosagePlan:
    sides, rates = shape.sides, shape.rates
    ranked, fitting = _is_ranked(shape), share_that_fits(shape)
    passing = 1 - fitting + fitting * shape.background.share_above(shape.rho)
    n_listed = shape.background.left.unlike_neighbours * sides.n_rows + _PADDED_ROWS
    counting = sides.n_pairs * (rates.dosage_pair + n_listed * rates.dosage_row)
    reading = sides.n_cells * rates.read if ranked else shape.read_cost()
    checking = float(shape.check_cost(sides.n_pairs * passing))
    return DosagePlan(shape.rho, ranked, reading + counting + checking)
