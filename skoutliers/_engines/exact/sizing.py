"""Sizes the products of whole columns, and says what they would cost."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._kernels import INT8_LIMIT, head_step, round_up
from ..._planning.shape import Shape
from .axes import AxesPlan
from .products import Float32Plan, Int8Plan, rounding_spread, tile_width
from .sparse import SparsePlan, block_spans

_ENTRY_BYTES = 12  # of a sparse column: its value and its row
_INT8_ROWS = 1 << 18  # so that a sum of products of two bytes fits int32
_TILE_PAIRS = 256  # dropped or finished together
_LARGEST_RMS = 28  # of a column's bytes, for their sums to fit 16 bits
_WORTH_A_RISK = 0.92  # of the cost without one
_WORTH_A_HEAD = 0.9  # of the work without one
_SMALL = 3e6  # nanoseconds: looking for a head would cost more than it saves
_LEAST_HEAD = 0.1  # of the rows, that the int8 product multiplies

_Rounded = TypeVar("_Rounded", Int8Plan, AxesPlan)


def _typical_step(shape: Shape) -> float:
    """Of a unit column's int8 copy."""
    units = shape.background.left.values[:, :32]
    step = max(np.abs(units).max(axis=0).mean() / INT8_LIMIT, 1 / _LARGEST_RMS / len(units) ** 0.5)
    return float(step * (len(units) / shape.sides.n_rows) ** 0.5)


def nearest_error(shape: Shape) -> float:
    """The norm of what rounding to the nearest step takes from a column."""
    return _typical_step(shape) * (shape.sides.n_rows / 12) ** 0.5


def _slack(shape: Shape, error: float) -> float:
    """That this error in each of two columns takes from the threshold."""
    return 2 * error * (1 - shape.rho**2) ** 0.5


def _choose_head(shape: Shape, slack: float) -> tuple[float, float]:
    """The share of the rows after which most tiles can be dropped, and that of the work left."""
    background = shape.background
    a = background.left.values[:, :: -(-len(background.left.chosen) // 96)]
    b = a if shape.sides.same else background.right.values[:, :96]
    shares = np.arange(1, 20) / 20
    ends = np.ceil(shares * len(a)).astype(int)
    lefts, rights = (np.sqrt(np.maximum(1 - np.cumsum(x * x, axis=0)[ends - 1], 0)) for x in (a, b))
    product, done, best = np.zeros((a.shape[1], b.shape[1]), np.float32), 0, (_WORTH_A_HEAD, 1.0)
    for share, end, left, right in zip(shares, ends, lefts, rights, strict=True):
        if share >= best[0] or left.mean() * right.mean() > shape.rho:  # a typical pair stays open
            continue
        product += a[done:end].T @ b[done:end]
        bounds, done = np.abs(product) + np.outer(left, right), end
        still_open = np.mean(background.cross(bounds) >= shape.rho - slack * share**0.5)
        best = min(best, (share + (1 - share) * (1 - (1 - still_open) ** _TILE_PAIRS), share))
    return (best[1], best[0]) if best[0] < _WORTH_A_HEAD else (1.0, 1.0)


def plan_float32(shape: Shape) -> Float32Plan:
    sides, rates = shape.sides, shape.rates
    products = sides.n_pairs * (sides.n_rows * rates.float32 + rates.float32_pair)
    reading = _reading_cost(shape, "float32", 4)
    return Float32Plan(shape.rho, reading + products + shape.check_cost_above(shape.rho))


def int8_suits(shape: Shape) -> bool:
    return shape.sides.n_rows <= _INT8_ROWS and shape.rates.int8 < shape.rates.float32


def least_int8_cost(shape: Shape) -> float:
    head = max(_LEAST_HEAD, 1 - shape.rho)  # the other rows alone must not reach rho
    pair = head * shape.sides.n_rows * shape.rates.tiled_int8 + shape.rates.int8_pair
    return shape.least_screening_cost() + shape.sides.n_pairs * pair + _int8_checking_cost(shape, 0)


def size_int8(shape: Shape, slack: float) -> tuple[int, float]:
    """The head and the cost without the check, if so much is taken from the threshold."""
    sides, rates = shape.sides, shape.rates
    products = sides.n_pairs * sides.n_rows * rates.tiled_int8
    share, work = _choose_head(shape, slack) if products > _SMALL else (1.0, 1.0)
    head = round_up(max(1, int(share * sides.n_rows)), head_step())
    reading = rates.quantise_in_reads * _reading_cost(shape, "int8", 1)
    return head, reading + products * work + sides.n_pairs * rates.int8_pair


def plan_int8(shape: Shape) -> Int8Plan:
    head, cost = size_int8(shape, _slack(shape, nearest_error(shape)))
    return with_int8_check(shape, Int8Plan(shape.rho, head, cost))


def with_int8_check(shape: Shape, plan: _Rounded) -> _Rounded:
    """Adds the cost of its check, and rounds at random if that spares enough of it."""
    certain = plan.cost + _int8_checking_cost(shape, nearest_error(shape))
    if shape.miss:
        error = _typical_step(shape) * rounding_spread(shape.miss)
        likely = plan.cost + _int8_checking_cost(shape, error)
        if likely < _WORTH_A_RISK * certain:
            return replace(plan, cost=likely, miss=shape.miss)
    return replace(plan, cost=certain)


def sparse_suits(shape: Shape) -> bool:
    """Each call needs all the entries."""
    if shape.density is None:
        return False
    return shape.sides.n_cells * shape.density * _ENTRY_BYTES <= shape.room


def plan_sparse(shape: Shape) -> SparsePlan:
    sides, rates = shape.sides, shape.rates
    left, right = sides.left.table, sides.right.table
    overlap = left.row_entries() @ right.row_entries() / (left.n_columns * right.n_columns)
    n_entries = sides.n_cells * (shape.density or 0)
    visits = len(block_spans(sides.right)) / 2 + 0.5
    cost = n_entries * (rates.sparse_entry + visits * rates.sparse_visit)
    cost += sides.n_pairs * overlap * rates.sparse_product
    return SparsePlan(shape.rho, float(cost) + shape.check_cost_above(shape.rho))


def _int8_checking_cost(shape: Shape, error: float) -> float:
    """This product holds each pair to its columns' own thresholds."""
    background, slack = shape.background, _slack(shape, error)
    if (thresholds := background.thresholds) is None:
        return shape.check_cost_above(shape.rho - slack)
    share = np.mean(np.abs(background.cross(background.product)) >= thresholds - slack)
    return float(shape.check_cost(shape.sides.n_pairs * share))


def _reading_cost(shape: Shape, product: str, cell_bytes: int) -> float:
    narrower = min(shape.sides.distinct, key=len)
    return shape.tiled_read_cost(cell_bytes, tile_width(narrower, product))
