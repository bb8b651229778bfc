"""What the masked product would cost, and the cutoffs at which a filled search costs least."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels import SharedRows
from ..._planning.background import Drawn, Hidden
from ..._planning.shape import Shape
from .masked import CELL_BYTES, TILE_COLUMNS, MaskedPlan
from .weighted import WeightedMaskedPlan

_CUTOFFS = np.array(
    [0.99, 0.96, 0.92, 0.87, 0.81, 0.75, 0.68, 0.6, 0.52, 0.44, 0.36, 0.28]
)  # of rho
_QUERY_AS_ROWS = 12  # the fixed cost of one query against one block of targets
_WEIGHT_ROUNDING = 1.15  # by which the scan's bytes overstate a loss
_WEIGHTED_PRODUCTS = 10  # in float32, that the weighted masked product costs
_WEIGHTED_PAIR = 3  # NumPy's work on each of their entries, in pairs of the plain masked product
_ANGLE_MARGIN = 1.2  # the scan bounds an angle from the cutoff, and not from the pair's own loss


class Scans(NamedTuple):
    cutoffs: tuple[float, float]  # of the left and the right columns
    cost: float  # of the scans, and of checking what they find
    share: float  # of the pairs, that they find


def shared_rows_rule(shape: Shape) -> SharedRows:
    measure = shape.sides.left.measure
    return SharedRows(shape.rho, measure.drift, measure.centre, shape.min_periods)


def _own_thresholds(shape: Shape, targets: Drawn, queries: Drawn, margin: float) -> np.ndarray:
    """Each target's share of the threshold against each query, allowing for its rotation."""
    drift = shape.sides.left.measure.drift
    if not drift and not len(targets.moves):
        return np.array(shape.rho, np.float32)
    per_gap = drift * np.sqrt((~targets.gaps).sum(axis=0)) * targets.unit
    moved = np.outer(per_gap, queries.gaps.sum(axis=0)) if drift else targets.moves[:, None]
    squares = np.minimum(margin * moved, 1).astype(np.float32) ** 2  # of the angle's sine
    across = 2 * np.sqrt(squares * (1 - squares)) * (1 - shape.rho**2) ** 0.5
    return np.maximum(shape.rho * (1 - 2 * squares) - across, 0)  # cos(arccos(rho) + twice it)


def least_masked_cost(shape: Shape) -> float:
    """Of the product, and of preparing its columns once."""
    sides, rates = shape.sides, shape.rates
    pair = sides.n_rows * rates.int8 * rates.int16_in_int8 + rates.masked_pair
    return sides.n_pairs * pair + shape.read_cost()


def plan_masked(shape: Shape) -> MaskedPlan | WeightedMaskedPlan:
    sides, rates, background = shape.sides, shape.rates, shape.background
    if sides.left.measure.recentres:
        pair = _WEIGHTED_PRODUCTS * (
            sides.n_rows * rates.float32 + _WEIGHTED_PAIR * rates.masked_pair
        )
        return WeightedMaskedPlan(
            shape.rho, shape.min_periods, sides.n_pairs * pair + shape.read_cost()
        )
    pair = sides.n_rows * rates.int8 * rates.int16_in_int8 + rates.masked_pair
    for drawn, side in [(background.left, sides.left), (background.right, sides.right)]:
        share = drawn.gaps.mean(axis=0)
        n_patterns = len(set(map(bytes, np.packbits(drawn.gaps, axis=0).T))) * side.gaps
        rows = np.minimum(share, 1 - share).mean() * sides.n_rows + _QUERY_AS_ROWS
        pair += n_patterns / len(share) * rows * rates.masked_row
    of_left = _own_thresholds(shape, background.left, background.right, 1)
    of_right = _own_thresholds(shape, background.right, background.left, 1)
    passes = ~(background.on_shared_rows**2 < of_left * of_right.T)
    checking = shape.check_cost(background.cross(passes).mean() * sides.n_pairs)
    cost = (
        rates.masked_in_reads * shape.tiled_read_cost(CELL_BYTES, TILE_COLUMNS)
        + sides.n_pairs * pair
        + checking
    )
    return MaskedPlan(shared_rows_rule(shape), float(cost))


def _share_below(
    kept: np.ndarray, cutoffs: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """For each cutoff: the mean weight, by query, of the pairs that keep less."""
    below = (kept < cutoff for cutoff in cutoffs.astype(np.float32))
    if weights is None:
        return np.array([np.count_nonzero(own) for own in below]) / kept.size
    return np.array([own.sum(axis=0, dtype=np.uint16) for own in below]) @ weights / kept.size


def _scan_costs(
    shape: Shape, targets: Drawn, queries: Drawn, hidden: Hidden, cutoffs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each cutoff: the cost of scanning one pair one way, and the share that the scan finds."""
    rates, centre = shape.rates, shape.sides.left.measure.centre
    rho = _own_thresholds(shape, targets, queries, _ANGLE_MARGIN)
    counts = queries.gaps.sum(axis=0)
    gaps = counts * (shape.sides.n_rows / len(queries.gaps))  # in the whole column
    per_square = rho + centre * (1 + rho) * counts.astype(np.float32) / hidden.shared
    largest = np.cumsum(np.sort(targets.values.T**2)[:, ::-1], axis=1)
    at_worst = rho - per_square * largest[:, np.maximum(counts - 1, 0)] * (counts > 0)
    by_bytes = rho - per_square * hidden.squares * _WEIGHT_ROUNDING
    kept = rho * (1 - hidden.squares) - centre * (1 + rho) * hidden.sum**2 / hidden.shared
    cost = _share_below(at_worst, cutoffs, gaps + _QUERY_AS_ROWS) * rates.loss_row
    cost += _share_below(by_bytes, cutoffs, gaps + _QUERY_AS_ROWS) * rates.loss_decide
    unseen = _share_below(by_bytes, cutoffs) / 100  # too rare for the sample
    return cost, np.maximum(_share_below(kept, cutoffs), unseen)


def choose_cutoffs(shape: Shape, engine_cost: Callable[[np.ndarray], np.ndarray]) -> Scans:
    """Lower cutoffs make the scans cheaper, and the engine's search at their mean dearer."""
    sides, background = shape.sides, shape.background
    drawn, cutoffs = (background.left, background.right), _CUTOFFS * shape.rho
    ways: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # cutoffs, costs and shares
    for own, queries in enumerate([sides.right, sides.left]):
        if own and sides.same:
            ways.append(ways[0])
        elif queries.gaps:
            scan = _scan_costs(shape, drawn[own], drawn[1 - own], background.hidden[own], cutoffs)
            ways.append((cutoffs, *scan))
        else:
            ways.append((np.array([shape.rho]), np.zeros(1), np.zeros(1)))
    (left, left_cost, left_share), (right, right_cost, right_share) = ways
    shares = np.add.outer(left_share, right_share)
    costs = np.add.outer(left_cost, right_cost) * sides.n_pairs
    costs += shape.check_cost(shares * sides.n_pairs) + shape.read_cost(shape.rates.loss_in_reads)
    totals = costs + engine_cost(np.sqrt(np.outer(left, right)))
    if sides.same:  # one scan serves both ways
        totals[~np.eye(len(cutoffs), dtype=bool)] = np.inf
    i, j = np.unravel_index(np.argmin(totals), totals.shape)
    return Scans((float(left[i]), float(right[j])), float(costs[i, j]), float(shares[i, j]))
