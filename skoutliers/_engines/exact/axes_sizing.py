"""Whether principal axes would pay, and how many."""

import numpy as np
from scipy import linalg

from ..._planning.shape import Shape
from .axes import COLUMNS_AN_AXIS, AxesPlan
from .products import tile_width
from .sizing import with_int8_check

_COUNTS = (16, 24, 32, 48, 64, 96, 128, 192)  # of axes; each is a multiple of 8
_ROWS_AN_AXIS, _MOST_ROWS = 4, 1 << 15
_LEAST_PRODUCTS = 2e7  # nanoseconds: below this, weighing the axes costs more than they can save
_HELD_OUT = 3  # one in so many sampled columns tries out the axes that the others give
_RIDGE = 1e-9  # of the directions' squares: those that add less than this get no axis
_SLACK = 0.015  # that rounding takes from a threshold, roughly


def suits(shape: Shape) -> bool:
    sides, rates = shape.sides, shape.rates
    return (
        _ROWS_AN_AXIS * _COUNTS[0] <= sides.n_rows <= _MOST_ROWS
        and rates.int8 < rates.float32
        and sides.n_pairs * sides.n_rows * rates.int8 > _LEAST_PRODUCTS
        and shape.background.is_strong
        and min(map(len, sides.distinct)) >= COLUMNS_AN_AXIS * _COUNTS[0]
    )


def least_cost(shape: Shape) -> float:
    pair = _COUNTS[0] * shape.rates.int8 + shape.rates.head_pair
    checking = 0.0 if shape.background.thresholds is not None else shape.check_cost_above(shape.rho)
    return shape.read_cost() + shape.sides.n_pairs * pair + checking


def plan_axes(shape: Shape) -> AxesPlan:
    sides, rates = shape.sides, shape.rates
    n_rows, width = sides.n_rows, tile_width(min(sides.distinct, key=len), "int8")
    reads = shape.tiled_read_cost(1, width) / shape.read_cost()
    plans = []
    for n_axes, share in _shares_that_go_on(shape).items():
        preparing = shape.read_cost() * rates.project_in_reads
        preparing += sides.n_columns * n_axes * (n_rows * rates.float32 + rates.pack_axis)
        fitting = n_rows * n_axes**2 * rates.fit_axes
        pair = n_axes * rates.int8 + rates.head_pair
        pair += share * (rates.refine_pair + n_rows * rates.int8 * rates.refine_in_int8)
        cost = fitting + reads * preparing + sides.n_pairs * pair
        plans.append(AxesPlan(shape.rho, n_axes, float(cost)))
    return with_int8_check(shape, min(plans, key=lambda plan: plan.cost))


def _shares_that_go_on(shape: Shape) -> dict[int, float]:
    """For each number of axes: the share of the pairs that their bound cannot rule out."""
    background, sides = shape.background, shape.sides
    fitted, held, own = [], [], []
    for side, drawn in zip(sides.distinct, (background.left, background.right), strict=False):
        is_held = np.arange(len(drawn.chosen)) % _HELD_OUT == 0
        fitted.append(drawn.values[:, ~is_held])
        held.append(drawn.values[:, is_held])
        own.append(sides.thresholds(side, shape.rho)[drawn.chosen[is_held]])
    units = np.hstack(fitted)
    most = max(_COUNTS[0], min(sides.n_rows // _ROWS_AN_AXIS, units.shape[1] // 2))
    counts = [count for count in _COUNTS if count <= most]
    heads = _coordinates(held, units, counts[-1])
    thresholds, shares = np.minimum.outer(own[0], own[-1]) - _SLACK, {}
    for count in counts:
        a, b = heads[0][:, :count], heads[-1][:, :count]
        tails = [np.sqrt(np.maximum(1 - (h * h).sum(axis=1), 0)) for h in (a, b)]
        goes_on = np.abs(a @ b.T) + np.outer(*tails) >= thresholds
        shares[count] = float(background.cross(goes_on).mean())
    return shares


def _coordinates(held: list[np.ndarray], units: np.ndarray, n_axes: int) -> list[np.ndarray]:
    """On the axes of one round of `fit_axes`. Cholesky's factor spares making them orthonormal."""
    directions = units @ (units.T @ units[:, np.arange(n_axes) * units.shape[1] // n_axes])
    wide = directions.astype(np.float64)
    gram = wide.T @ wide
    factor = np.linalg.cholesky(gram + _RIDGE * (np.trace(gram) + 1) * np.eye(n_axes))
    return [linalg.solve_triangular(factor, directions.T @ side, lower=True).T for side in held]
