"""What the product by look-ups would cost."""

import numpy as np
from scipy import special

from ..._kernels import MOST_LOOKUP_DEPTH
from ..._planning.background import LEVELS
from ..._planning.shape import Shape
from .engine import tile_width
from .lookup import CELL_BYTES, LookupPlan, byte_spread, code_deviations, turned_depth

# Times the depth: the variance that the codes and the rounded tables add to a product.
# That of the codes goes by their bits.
_CODE_VARIANCE, _TABLE_VARIANCE = {1: 0.571, 2: 0.135}, 0.016
_STEP = 0.054  # of a turned column's bytes, times the root of the depth
_LEAST_PRODUCTS = 1e7  # nanoseconds: below this, little could be saved for the risk


def lookups_may_pay(shape: Shape) -> bool:
    sides, rates = shape.sides, shape.rates
    return (
        sides.n_rows <= MOST_LOOKUP_DEPTH
        and rates.look_up < rates.int8
        and sides.n_pairs * sides.n_rows * rates.int8 > _LEAST_PRODUCTS
    )


def plan_lookups(shape: Shape) -> LookupPlan:
    return min((_plan(shape, bits) for bits in _CODE_VARIANCE), key=lambda plan: plan.cost)


def _plan(shape: Shape, bits: int) -> LookupPlan:
    sides, rates, depth = shape.sides, shape.rates, turned_depth(shape.sides.n_rows, bits)
    width = tile_width(min(sides.distinct, key=len), "int8")
    preparing = rates.turn_in_reads * shape.tiled_read_cost(CELL_BYTES, width)
    pair = depth * rates.look_up * (bits + rates.table_in_look_ups / width) + rates.look_up_pair
    pair += _share_that_goes_on(shape, depth, bits) * (
        rates.marked_pair + depth * rates.int8 * rates.marked_in_int8
    )
    slack = byte_spread(shape.miss) * _STEP * (2 * (1 - shape.rho**2) / depth) ** 0.5
    checking = shape.check_cost(sides.n_pairs * shape.background.share_above(shape.rho - slack))
    return LookupPlan(
        shape.rho, shape.miss, bits, float(preparing + sides.n_pairs * pair + checking)
    )


def _share_that_goes_on(shape: Shape, depth: int, bits: int) -> float:
    def deviation(r: float | np.ndarray) -> np.ndarray:
        return np.sqrt(((1 - r * r) * _CODE_VARIANCE[bits] + _TABLE_VARIANCE) / depth)

    need = shape.rho - code_deviations(shape.miss) * deviation(shape.rho)
    passes = sum(special.ndtr((r - need) / deviation(r)) for r in (LEVELS, -LEVELS))
    return float(np.minimum(passes, 1) @ shape.background.shares)
