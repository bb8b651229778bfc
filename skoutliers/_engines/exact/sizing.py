"""Chooses the exact engine's product."""

import numpy as np

from ..._kernels import INT8_LIMIT, round_up
from ..._planning.background import LEVELS
from ..._planning.shape import Shape
from .engine import ExactPlan, tile_width

_INT8_ROWS = 1 << 18  # so that a sum of products of two bytes fits int32
_TILE_PAIRS = 256  # dropped or finished together
_SMALL = 3e6  # nanoseconds: looking for a head would cost more than it saves


def _rounding_error(units: np.ndarray) -> float:
    """The typical distance from a unit column to its int8 copy."""
    step = np.maximum(np.abs(units).max(axis=0), 1e-30) / INT8_LIMIT
    return float(np.linalg.norm(units - np.rint(units / step) * step, axis=0).mean())


def _choose_head(shape: Shape, slack: float) -> tuple[float, float]:
    """The share of the rows after which most tiles can be dropped, and that of the work left."""
    background = shape.background
    a = background.left.values[:, :: -(-len(background.left.chosen) // 96)]
    b = a if shape.sides.same else background.right.values[:, :96]
    shares = np.arange(1, 20) / 20
    product, used_a, used_b = np.zeros((a.shape[1], b.shape[1]), np.float32), 0.0, 0.0
    work = []
    for share, rows in zip(shares, np.array_split(np.arange(len(a)), 20), strict=False):
        product += a[rows].T @ b[rows]
        used_a, used_b = used_a + (a[rows] ** 2).sum(axis=0), used_b + (b[rows] ** 2).sum(axis=0)
        tails = np.sqrt(np.outer(np.maximum(1 - used_a, 0), np.maximum(1 - used_b, 0)))
        open_pairs = background.cross(np.abs(product) + tails) >= shape.rho - slack * share**0.5
        work.append(share + (1 - share) * (1 - (1 - open_pairs.mean()) ** _TILE_PAIRS))
    best = int(np.argmin(work))
    return (shares[best], work[best]) if work[best] < 0.9 else (1.0, 1.0)


def plan_exact(shape: Shape) -> ExactPlan:
    """The cheapest of the products that suit the table."""
    plans = [_plan_float32(shape)]
    if shape.sides.n_rows <= _INT8_ROWS and shape.rates.int8 < shape.rates.float32:
        plans.append(_plan_int8(shape))
    if shape.density is not None:
        plans.append(_plan_sparse(shape, shape.density))
    return min(plans, key=lambda plan: plan.cost)


def _plan_float32(shape: Shape) -> ExactPlan:
    sides, rates = shape.sides, shape.rates
    products = sides.n_pairs * (sides.n_rows * rates.float32 + rates.float32_pair)
    return _plan(shape, "float32", _reading_cost(shape, "float32", 4) + products)


def _plan_int8(shape: Shape) -> ExactPlan:
    sides, rates = shape.sides, shape.rates
    slack = 2 * _rounding_error(shape.background.left.values[:, :32])
    products = sides.n_pairs * sides.n_rows * rates.int8
    head, work = _choose_head(shape, slack) if products > _SMALL else (1.0, 1.0)
    reading = rates.quantise_in_reads * _reading_cost(shape, "int8", 1)
    cost = reading + products * work + sides.n_pairs * rates.int8_pair
    return _plan(shape, "int8", cost, slack, head)


def _plan_sparse(shape: Shape, density: float) -> ExactPlan:
    sides, rates = shape.sides, shape.rates
    overlap = sides.n_rows * density**2  # stored rows that a pair shares
    pair = rates.sparse_pair + overlap * rates.sparse_product
    pair += min(overlap, 1) * rates.sparse_result
    entry = rates.sparse_entry + sides.n_columns * rates.sparse_revisit
    return _plan(shape, "sparse", sides.n_pairs * pair + sides.n_cells * density * entry)


def _plan(shape: Shape, product: str, cost: float, slack: float = 0, head: float = 1) -> ExactPlan:
    """Add the check of the pairs within ``slack`` of the threshold."""
    share = shape.background.shares[shape.rho - slack <= LEVELS].sum()
    cost += float(shape.check_cost(shape.sides.n_pairs * share))
    return ExactPlan(shape.rho, product, round_up(max(1, int(head * shape.sides.n_rows)), 4), cost)


def _reading_cost(shape: Shape, product: str, cell_bytes: int) -> float:
    narrower = min(shape.sides.distinct, key=len)
    return shape.tiled_read_cost(cell_bytes, tile_width(narrower, product))
