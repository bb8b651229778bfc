"""What each way to search a band would cost."""

import numpy as np

from ..._columns.windows import Band
from ..._kernels import MOST_DOSAGE_ROWS
from ..._planning.shape import Shape
from ..exact.sizing import int8_suits, plan_float32, plan_int8
from ..gaps.sizing import least_masked_cost, plan_masked
from .runs import DosageBand, ListedBand
from .tiles import Tiled, TiledBand, block_width

_SMALL_TILES = 1.5  # times the cost of a pair in a large one


def _band(shape: Shape) -> Band:
    assert shape.sides.band
    return shape.sides.band


def plan_listed(shape: Shape) -> ListedBand:
    return ListedBand(_band(shape), float(shape.check_cost(shape.sides.n_pairs)))


def least_tiles_cost(shape: Shape) -> float:
    return least_masked_cost(shape) if shape.sides.gaps else shape.least_screening_cost()


def plan_tiles(shape: Shape) -> TiledBand:
    sides, rates, band = shape.sides, shape.rates, _band(shape)
    products: list[Tiled] = [plan_masked(shape) if sides.gaps else plan_float32(shape)]
    if not sides.gaps and int8_suits(shape):
        products.append(plan_int8(shape))
    product = min(products, key=lambda plan: plan.cost)
    wasted = block_width(band) * np.count_nonzero(band.ends - band.starts)  # pairs, at the edges
    pair = sides.n_rows * (rates.float32 if sides.gaps else rates.int8) * _SMALL_TILES
    return TiledBand(band, product, product.cost + wasted * pair)


def dosages_suit(shape: Shape) -> bool:
    """With gaps, a column may change on the shared rows only by being ranked again."""
    sides, measure = shape.sides, shape.sides.left.measure
    changes = sides.gaps and (measure.recentres or measure.has_moves)
    fits = sides.n_rows <= MOST_DOSAGE_ROWS
    return shape.rho > 0 and measure.centre and not changes and fits


def plan_dosages(shape: Shape) -> DosageBand:
    sides, background = shape.sides, shape.background
    left, right = background.left, background.right
    ranked = bool(sides.gaps and sides.left.measure.drift)
    fitting = left.three_levels * right.three_levels if ranked else left.dosages * right.dosages
    passing = 1 - fitting + fitting * background.share_above(shape.rho)
    counting = sides.n_pairs * fitting * -(-sides.n_rows // 64) * shape.rates.band_word
    checking = float(shape.check_cost(sides.n_pairs * passing))
    reading = sides.n_cells * shape.rates.read if ranked else shape.read_cost()
    return DosageBand(shape.rho, ranked, reading + counting + checking)
