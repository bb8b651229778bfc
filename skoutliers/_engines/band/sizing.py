"""What each way to search a band would cost."""

import numpy as np

from ..._columns.windows import Band
from ..._planning.shape import Shape
from ..exact import dosages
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


def plan_dosages(shape: Shape) -> DosageBand:
    return DosageBand(_band(shape), dosages.plan_dosages(shape))
