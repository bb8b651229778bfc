"""What sorted dosages would cost, from the limits and the mismatches of some sampled pairs."""

import numpy as np

from ... import _kernels
from ..._planning.background import Drawn
from ..._planning.costs import BLOCK_TARGETS, share_of_far_planes
from ..._planning.shape import Shape
from .sizing import shared_rows_rule
from .sorted import SortedPlan
from .strata import STRATA_POWER, mirror, stratify, widen

_SAMPLED_COLUMNS = 96  # of a side
_MOST_BYTES = 2 << 30  # of all columns' bits, which are held together
# Fitted to HLC: a block goes on until its last target is ruled out, and a few odd columns that the
# sample lacks leave the most pairs open.
_ROWS_MARGIN, _OPEN_MARGIN = 1.6, 1.7


def suits(shape: Shape) -> bool:
    """Pearson's correlation of unweighted genotypes, whose bits fit a worker."""
    sides, measure, background = shape.sides, shape.sides.left.measure, shape.background
    changes = measure.drift or measure.recentres or measure.has_moves
    size = 8 * sides.n_columns * _kernels.dosage_words(sides.n_rows)
    fits = sides.n_rows <= _kernels.MOST_SORTED_ROWS and size <= min(shape.room, _MOST_BYTES)
    are_dosages = background.left.dosages == background.right.dosages == 1
    return measure.centre and not changes and fits and are_dosages


def least_cost(shape: Shape) -> float:
    """Of sizing it, of sorting the columns, and of the limits between their strata."""
    sides, rates = shape.sides, shape.rates
    limits = (len(sides.left) * len(sides.right)) ** STRATA_POWER * (2 - sides.same)
    sorting = shape.read_cost() + sides.n_columns * rates.stratify
    return float(rates.sizing + sorting + limits * rates.limit_strata)


def _sampled_dosages(drawn: Drawn) -> np.ndarray:
    """Some of the drawn columns as counts of their rarer allele, with NaN in the gaps."""
    own = slice(None, None, -(-len(drawn.chosen) // _SAMPLED_COLUMNS))
    values = np.where(drawn.gaps[:, own], np.nan, drawn.values[:, own] * (1 / drawn.unit[own]))
    values = np.rint(values - np.fmin.reduce(values))
    return np.where(np.nansum(values - 1, axis=0) > 0, 2 - values, values)


def _sampled_work(shape: Shape, n_columns: int) -> tuple[float, float]:
    """For one pair by itself: the share of the rows that is added, and its chance to stay open."""
    background = shape.background
    left = _sampled_dosages(background.left)
    G = left if shape.sides.same else np.hstack([left, _sampled_dosages(background.right)])
    counts = np.count_nonzero(G[:, :, None] == np.arange(3), axis=0)
    strata = stratify(counts, len(G), n_columns)
    bounds = widen(strata.bounds, len(G), n_columns).repeat(np.diff(strata.starts), axis=0)
    G, is_left = G[:, strata.members], strata.members < left.shape[1]
    meet = np.triu(shape.sides.same | (is_left[:, None] != is_left), 1)
    some, twos = (G >= 1).T.astype(np.float32), (G == 2).T.astype(np.float32)
    listed = (some + 2 * twos).mean(axis=1, keepdims=True)
    added = left_open = 0.0
    for targets, own_bounds in (G, bounds), (2 - G, mirror(bounds)):
        limits = _kernels.limit_mismatches(bounds, own_bounds, len(G), shape.rho)
        mismatches = (some + twos) @ (targets == 0) + twos @ (targets <= 1)
        added += np.sum(
            listed * np.minimum((limits + 1) / np.maximum(mismatches, 1), 1), where=meet
        )
        left_open += np.sum(mismatches <= limits, where=meet)
    return added / max(meet.sum(), 1), left_open / max(meet.sum(), 1)


def _scan_cost(shape: Shape, n_columns: int) -> float:
    """Of these pairs, in a search of so many columns."""
    n_rows, rates = shape.sides.n_rows, shape.rates
    added, left_open = _sampled_work(shape, n_columns)
    row = (rates.probe + rates.far_probe * share_of_far_planes(n_rows)) / BLOCK_TARGETS
    deciding = rates.decide_dosages + n_rows / 64 * rates.dosage_word
    pair = _ROWS_MARGIN * added * n_rows * row + min(_OPEN_MARGIN * left_open, 2) * deciding
    return float(shape.sides.n_pairs * pair)


def plan_sorted(shape: Shape) -> SortedPlan:
    cost = least_cost(shape) + _scan_cost(shape, shape.sides.n_columns)
    cost += shape.check_cost_above(shape.rho)
    return SortedPlan(shape.rho, shared_rows_rule(shape), cost)


def costs_less_as_one(parts: list[Shape], limit: float) -> bool:
    """Whether one search of all these parts' columns would cost less than the limit."""
    n_columns = sum(map(len, {side for part in parts for side in part.sides.distinct}))
    left = limit - max(map(least_cost, parts))
    return left > 0 and sum(_scan_cost(part, n_columns) for part in parts) < left
