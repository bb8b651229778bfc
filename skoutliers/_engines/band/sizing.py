"""Chooses how to search a band."""

import numpy as np

from ..._columns.reach import Band
from ..._planning.shape import Shape
from ..exact.sizing import plan_dense
from ..gaps.sizing import plan_masked
from .runs import DosageBand, ListedBand
from .tiles import TiledBand, strip_width

_MOST_DOSAGE_ROWS = 1 << 30  # so that the sums of a pair fit 64 bits
_SMALL_TILES = 1.5  # times the cost of a pair in a large one


def plan_band(shape: Shape, band: Band) -> ListedBand | TiledBand | DosageBand:
    plans: list[ListedBand | TiledBand | DosageBand] = []
    plans.append(ListedBand(band, float(shape.check_cost(band.n_pairs))))
    sides, measure = shape.sides, shape.sides.left.measure
    if shape.rho:
        plans.append(_plan_tiles(shape, band))
        ranks_again = sides.gaps and measure.drift
        if measure.centre and not ranks_again and sides.n_rows <= _MOST_DOSAGE_ROWS:
            plans.append(_plan_dosages(shape, band))
    return min(plans, key=lambda plan: plan.cost)


def _plan_tiles(shape: Shape, band: Band) -> TiledBand:
    sides, rates = shape.sides, shape.rates
    product = plan_masked(shape) if sides.gaps else plan_dense(shape)
    wasted = strip_width(band) * np.count_nonzero(band.ends - band.starts)  # pairs, at the edges
    pair = sides.n_rows * (rates.float32 if sides.gaps else rates.int8) * _SMALL_TILES
    return TiledBand(band, product, product.cost + wasted * pair)


def _plan_dosages(shape: Shape, band: Band) -> DosageBand:
    background = shape.background
    fitting = background.left.dosages * background.right.dosages
    passing = 1 - fitting + fitting * background.share_above(shape.rho)
    counting = band.n_pairs * fitting * -(-shape.sides.n_rows // 64) * shape.rates.dosage_word
    checking = float(shape.check_cost(band.n_pairs * passing))
    return DosageBand(band, shape.rho, shape.read_cost() + counting + checking)
