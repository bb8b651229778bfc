"""Chooses the plan for one part of a search: the cheapest, or the engine that was asked for."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._options import Options
from .._planning.background import LEVELS
from .._planning.shape import Shape
from . import plans
from .exact import dosages, lookup_sizing
from .exact.axes import AxesPlan
from .exact.products import Int8Plan
from .gaps import sorted_sizing
from .gaps.filled import FilledPlan
from .gaps.sizing import choose_cutoffs, shared_rows_rule
from .gaps.weighted import refitted_cutoffs
from .handover import plan_attempt
from .hashing.sizing import FILTER_SLACK, plan_hashing, rough_scan_cost
from .plans import Choice, cheapest

_PAPER = ("cartesian", "valiant")
_PAPER_IN_SCANS = 20  # roughly, the time of its detection
_LOWEST_CUTOFF, _USUAL_CUTOFF = 0.25, 0.7  # of the threshold
_ROUNDING_SLACK = 1e-6  # of a threshold that a proof gives
# An engine that is asked for by name searches columns with gaps if both sides are this wide, and
# the gaps hide no more than this share of the pairs from it.
_SKETCHED_COLUMNS, _MOST_HIDDEN = 32, 0.25


def choose_plan(shape: Shape, options: Options) -> Choice:
    if shape.sides.most_levels:  # engines can only search their indicators
        return cheapest([plans.DIRECT_IN_A_WINDOW if shape.sides.band else plans.DIRECT], shape)
    if shape.sides.band:
        return cheapest(plans.IN_A_WINDOW, replace(shape, miss=0.0))
    if not shape.rho:
        return cheapest([plans.DIRECT], shape)
    if shape.sides.gaps:
        return _with_gaps(shape, options)
    return _without_gaps(shape, options)


def _without_gaps(shape: Shape, options: Options) -> Choice:
    """The paper's engine runs only if it is asked for.

    Its detection spends hundreds of multiplications on a pair, where the hashing engine's scan of
    the same sketches spends less than one instruction.
    """
    if options.algorithm in _PAPER:
        return Choice(options.algorithm, plan_attempt(shape, options))
    if options.algorithm == "hashing":
        return Choice("hashing", plan_hashing(shape))
    return cheapest(plans.COMPLETE_COLUMNS, shape)


def _with_gaps(shape: Shape, options: Options) -> Choice:
    """An engine on the filled columns, unless the gaps hide so much that it would not pay."""
    exact, measure = cheapest(plans.COLUMNS_WITH_GAPS, shape), shape.sides.left.measure
    is_wide = min(map(len, shape.sides.distinct)) >= _SKETCHED_COLUMNS
    by_name = is_wide and options.algorithm not in ("auto", "exact")
    has_no_bound = measure.recentres and measure.drift
    if has_no_bound or (not by_name and exact.plan.cost < _least_filled_cost(shape)):
        return exact

    scan = choose_cutoffs(shape, partial(rough_engine_cost, shape, options.algorithm))
    kept = scan.cutoffs
    if measure.recentres:
        kept = refitted_cutoffs(shape.sides, shape.rho, kept)
    lowered = replace(shape, rho=(kept[0] * kept[1]) ** 0.5 - _ROUNDING_SLACK)
    by_name = by_name and scan.share <= _MOST_HIDDEN
    is_dearer = not by_name and scan.cost + shape.read_cost() >= exact.plan.cost
    if lowered.rho < _LOWEST_CUTOFF * shape.rho or is_dearer:
        return exact

    if by_name:
        engine = _without_gaps(lowered, options)
    else:
        engine = cheapest(plans.COMPLETE_COLUMNS, _certain_unless_auto(lowered, options))
    cost = engine.plan.cost + scan.cost
    plan = FilledPlan(engine.plan, shared_rows_rule(shape), scan.cutoffs, cost)
    filled = Choice(f"{engine.name} with a gap scan", plan)
    if by_name:
        return filled
    return filled.beating(exact) if cost < exact.plan.cost else exact.beating(filled)


def _least_filled_cost(shape: Shape) -> float:
    """Of sizing a search with a gap scan, and of its passes over the columns."""
    return 2 * shape.rates.sizing + shape.read_cost() + shape.read_cost(shape.rates.loss_in_reads)


def counts_all_pairs(shapes: list[Shape], options: Options) -> bool:
    """Whether these parts are dosages that cost less to count than to search in any other way."""
    if options.algorithm not in ("auto", "exact") or not all(map(dosages.suits, shapes)):
        return False
    if any(dosages.share_that_fits(shape) < 1 for shape in shapes):
        return False
    counting = sum(dosages.plan_dosages(shape).cost for shape in shapes)
    passes = sum(_least_filled_cost(shape) for shape in shapes if shape.sides.gaps)
    if counting < passes:
        return True
    if options.rho is None or not all(map(sorted_sizing.suits, shapes)):
        return False
    cutoff = np.array(_USUAL_CUTOFF * options.rho)
    engines = sum(float(rough_engine_cost(shape, options.algorithm, cutoff)) for shape in shapes)
    return sorted_sizing.costs_less_as_one(shapes, passes + engines)


def _certain_unless_auto(shape: Shape, options: Options) -> Shape:
    """Whoever names an engine has not agreed to another that may miss."""
    return shape if options.algorithm == "auto" else replace(shape, miss=0.0)


def follows_own_thresholds(shape: Shape, options: Options) -> bool:
    """Whether the plan would hold each pair to the thresholds of its own columns.

    Look-ups would not, so they are left out: they gain too little on a product that does.
    """
    if options.algorithm not in ("auto", "exact"):
        return False
    without_lookups = replace(shape, rates=replace(shape.rates, look_up=np.inf))
    return isinstance(choose_plan(without_lookups, options).plan, AxesPlan | Int8Plan)


def rough_engine_cost(shape: Shape, algorithm: str, thresholds: np.ndarray) -> np.ndarray:
    """The part of an engine's cost that depends on its threshold, without sizing it."""
    sides = shape.sides
    scan = rough_scan_cost(shape.rates, thresholds)
    product = sides.n_rows * shape.rates.tiled_int8 * (1 - thresholds / 2)  # it stops early
    product += shape.rates.int8_pair
    if algorithm == "auto" and not sides.gaps and lookup_sizing.suits(shape):
        product = np.minimum(product, lookup_sizing.rough_cost(shape, thresholds))
    if algorithm in _PAPER:
        pair = _PAPER_IN_SCANS * scan
    else:
        pair = {"auto": np.minimum(scan, product), "exact": product, "hashing": scan}[algorithm]
    passes = thresholds[..., None] - FILTER_SLACK <= LEVELS
    return sides.n_pairs * pair + shape.check_cost(passes @ shape.background.shares * sides.n_pairs)
