"""What the product by look-ups would cost."""

import numpy as np
from scipy import special

from ..._kernels import MOST_CODES, count_codes, rotated_depth
from ..._planning.background import LEVELS
from ..._planning.shape import Shape
from .lookup import CELL_BYTES, LookupPlan, byte_spread, code_deviations
from .products import tile_width

# By the bits, and times the depth: the variances that the codes and the tables add to a product.
_VARIANCES = {1: (0.571, 0.006), 2: (0.135, 0.006), 3: (0.039, 0.008)}
_STEP = 0.054  # of a rotated column's bytes, times the root of the depth
_LEAST_PRODUCTS = 1e7  # nanoseconds: below this, little could be saved for the risk


def suits(shape: Shape) -> bool:
    products = shape.sides.n_pairs * shape.sides.n_rows * shape.rates.int8
    return shape.miss > 0 and products > _LEAST_PRODUCTS and bool(_bits_that_fit(shape))


def plan_lookups(shape: Shape) -> LookupPlan:
    return min((_plan(shape, bits) for bits in _bits_that_fit(shape)), key=lambda plan: plan.cost)


def rough_cost(shape: Shape, thresholds: np.ndarray) -> np.ndarray:
    """For one pair, at each threshold."""
    return np.min([_pair_cost(shape, bits, thresholds) for bits in _bits_that_fit(shape)], axis=0)


def _bits_that_fit(shape: Shape) -> list[int]:
    return [bits for bits in _VARIANCES if count_codes(shape.sides.n_rows, bits) <= MOST_CODES]


def _plan(shape: Shape, bits: int) -> LookupPlan:
    sides, depth = shape.sides, rotated_depth(shape.sides.n_rows)
    cost = shape.rates.code_in_reads * shape.tiled_read_cost(CELL_BYTES, _width(shape))
    cost += sides.n_pairs * float(_pair_cost(shape, bits, np.array(shape.rho)))
    slack = byte_spread(shape.miss) * _STEP * (2 * (1 - shape.rho**2) / depth) ** 0.5
    return LookupPlan(shape.rho, shape.miss, bits, cost + shape.check_cost_above(shape.rho - slack))


def _width(shape: Shape) -> int:
    return tile_width(min(shape.sides.distinct, key=len), "int8")


def _pair_cost(shape: Shape, bits: int, thresholds: np.ndarray) -> np.ndarray:
    rates, depth = shape.rates, rotated_depth(shape.sides.n_rows)
    of_codes, of_tables = _VARIANCES[bits]

    def deviation(r: np.ndarray) -> np.ndarray:
        return np.sqrt((np.maximum(1 - r * r, 0) * of_codes + of_tables) / depth)

    need = (thresholds - code_deviations(shape.miss) * deviation(thresholds))[..., None]
    passes = sum(special.ndtr((r - need) / deviation(r)) for r in (LEVELS, -LEVELS))
    marked = np.minimum(passes, 1) @ shape.background.shares
    code = rates.look_up * (1 + rates.table_in_look_ups / _width(shape))
    multiplying = rates.marked_pair + depth * rates.int8 * rates.marked_in_int8
    return count_codes(depth, bits) * code + rates.look_up_pair + marked * multiplying
