"""Chooses the exact engine's product."""

import numpy as np

from ..._kernels import INT8_LIMIT, round_up
from ..._planning.background import LEVELS
from ..._planning.costs import Shape
from ..context import KEPT_BYTES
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
    a = background.left[:, :: -(-background.left.shape[1] // 96)]
    b = a if background.right is None else background.right[:, :96]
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
    rates, shares, n_rows = shape.rates, shape.background.shares, shape.sides.n_rows

    def plan(product: str, cost: float, slack: float = 0, head: float = 1) -> ExactPlan:
        candidates = shape.sides.n_pairs * shares[shape.rho - slack <= LEVELS].sum()
        cost += shape.check_cost(candidates)
        return ExactPlan(shape.rho, product, round_up(max(1, int(head * n_rows)), 4), cost)

    def reading(product: str, cell_bytes: int) -> float:
        """Panels that are too many to keep are prepared again for each tile."""
        side = min(shape.sides.left, shape.sides.right, key=len)
        again = shape.sides.n_columns * n_rows * cell_bytes > KEPT_BYTES
        return shape.read_cost() * (max(1, len(side) / tile_width(side, product)) if again else 1)

    plans = [
        plan(
            "float32", reading("float32", 4) + shape.sides.n_pairs * (n_rows * rates.float32 + 1.5)
        )
    ]
    if n_rows <= _INT8_ROWS and rates.int8 < rates.float32:
        slack = 2 * _rounding_error(shape.background.left[:, :32])
        products = shape.sides.n_pairs * n_rows * rates.int8
        head, work = _choose_head(shape, slack) if products > _SMALL else (1.0, 1.0)
        cost = 1.4 * reading("int8", 1) + products * work + 0.3 * shape.sides.n_pairs
        plans.append(plan("int8", cost, slack, head))
    if shape.density is not None:
        overlap = n_rows * shape.density**2
        entries = shape.sides.n_columns * n_rows * shape.density
        products = shape.sides.n_pairs * (5 + 8 * overlap + 15 * min(overlap, 1))
        plans.append(plan("sparse", products + entries * (60 + shape.sides.n_columns / 200)))
    return min(plans, key=lambda plan: plan.cost)
