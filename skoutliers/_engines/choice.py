"""Chooses the engine and its sizes: from the shape, a sample and a cost model, never a clock."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._options import Options
from .._planning.background import LEVELS
from .._planning.shape import Shape
from .band.sizing import plan_band
from .cartesian.sizing import plan_cartesian
from .context import Plan
from .direct import DirectPlan
from .exact.axes import AxesPlan
from .exact.axes_sizing import may_pay
from .exact.engine import ExactPlan
from .exact.lookup_sizing import lookups_may_pay, rough_lookup_cost
from .exact.sizing import AnyExactPlan, plan_exact, plan_sparse
from .gaps.filled import FilledPlan
from .gaps.sizing import choose_floors, plan_masked, shared_rows_rule
from .gaps.weighted import centred_floors
from .hashing.engine import HashingPlan
from .hashing.sizing import plan_hashing, rough_scan_cost

_FEWEST_PLANES = 512  # that the hashing engine draws
_LEAST_HEAD = 0.1  # of the rows, that the exact engine multiplies
_KERNEL_COLUMNS = 16  # that a product reads, however few there are
_PAPER = ("cartesian", "valiant")
_PAPER_IN_SCANS = 20  # roughly, the time of its detection
_FILTER_SLACK = 0.08  # below the threshold, from which a bit filter lets pairs through
_LOWEST_FLOOR = 0.25  # of the threshold
_ROUNDING_SLACK = 1e-6  # of a threshold that a proof gives
# An engine that is asked for by name searches columns with gaps if both sides are this wide, and
# the gaps hide no more than this share of the pairs from it.
_SKETCHED_COLUMNS, _MOST_HIDDEN = 32, 0.25


def make_plan(shape: Shape, options: Options) -> Plan:
    """A frozen plan for one part of a search."""
    if shape.sides.band:
        return plan_band(shape, shape.sides.band)
    if not shape.rho:
        return _plan_direct(shape)
    return _plan_gapped(shape, options) if shape.sides.gaps else _plan_engine(shape, options)


def _plan_engine(shape: Shape, options: Options) -> Plan:
    """ "auto" leaves the Cartesian engine out.

    Its detection spends hundreds of multiplications on a pair, where the hashing engine's scan of
    the same sketches spends less than one instruction.
    """
    if options.algorithm in _PAPER:
        return plan_cartesian(shape, options)
    if options.algorithm == "hashing":
        return plan_hashing(shape)
    return _plan_cheapest(shape, may_miss=options.algorithm == "auto")


def _plan_cheapest(shape: Shape, may_miss: bool) -> AnyExactPlan | HashingPlan | DirectPlan:
    sides, rates = shape.sides, shape.rates
    direct = _plan_direct(shape)
    if direct.cost < _least_screening(shape):
        return direct
    products = sides.n_pairs * sides.n_rows * min(rates.int8, rates.float32)
    cheap = products + shape.read_cost() < shape.sketch_cost(_FEWEST_PLANES) + rates.sizing
    if cheap or not may_miss:
        return plan_exact(shape, may_miss)
    if shape.density is not None:
        by_entries = plan_sparse(shape)
        if by_entries.cost < shape.sketch_cost(_FEWEST_PLANES):
            return by_entries
    exact = plan_exact(shape, may_miss) if may_pay(shape) else None
    if exact and exact.cost < _least_hashing(shape):
        return exact
    hashing = plan_hashing(shape)
    if not exact and shape.density is None and hashing.cost < _LEAST_HEAD * products:
        return hashing
    exact = exact or plan_exact(shape, may_miss)
    return exact if exact.cost <= hashing.cost else hashing


def _least_hashing(shape: Shape) -> float:
    """Without sizing that engine: its sketches, its scan, and the pairs near the threshold."""
    scan = shape.sides.n_pairs * rough_scan_cost(shape.rates, np.array(shape.rho))
    filtered = shape.sides.n_pairs * shape.background.share_above(shape.rho - _FILTER_SLACK)
    checked = shape.sides.n_pairs * shape.background.share_above(shape.rho - _FILTER_SLACK / 2)
    following = filtered * shape.rates.follow + shape.check_cost(checked)
    return float(shape.sketch_cost(_FEWEST_PLANES) + shape.rates.sizing + scan + following)


def _plan_direct(shape: Shape) -> DirectPlan:
    return DirectPlan(float(shape.check_cost(shape.sides.n_pairs)))


def _least_screening(shape: Shape) -> float:
    """One pass over the columns, which any product needs."""
    if shape.density is not None and not shape.sides.gaps:
        return shape.read_cost() * shape.density
    return shape.read_cost() * max(1, _KERNEL_COLUMNS / shape.sides.n_columns)


def _plan_gapped(shape: Shape, options: Options) -> Plan:
    """An engine on the filled columns, unless the gaps hide so much that it would not pay."""
    masked, direct = plan_masked(shape), _plan_direct(shape)
    exact = direct if direct.cost < max(masked.cost, _least_screening(shape)) else masked
    by_name = options.algorithm not in ("auto", "exact")
    by_name &= min(map(len, shape.sides.distinct)) >= _SKETCHED_COLUMNS
    measure = shape.sides.left.measure
    if (measure.recentres and measure.drift) or (
        not by_name and exact.cost < 2 * shape.rates.sizing
    ):
        return exact
    floors = choose_floors(shape, partial(rough_engine_cost, shape, options.algorithm))
    kept = floors.left, floors.right
    if measure.recentres:
        kept = centred_floors(shape.sides, shape.rho, kept)
    lowered = replace(shape, rho=(kept[0] * kept[1]) ** 0.5 - _ROUNDING_SLACK)
    if lowered.rho < _LOWEST_FLOOR * shape.rho:
        return exact
    if by_name and floors.share <= _MOST_HIDDEN:
        engine = _plan_engine(lowered, options)
    elif floors.cost < exact.cost:
        engine = _plan_cheapest(lowered, may_miss=options.algorithm == "auto")
        if engine.cost + floors.cost >= exact.cost:
            return exact
    else:
        return exact
    return FilledPlan(engine, shared_rows_rule(shape), (floors.left, floors.right))


def follows_floors(shape: Shape, options: Options) -> bool:
    """Whether the plan would hold each pair to the floors of its own columns.

    Look-ups would not, so they are left out: they gain too little on a product that does.
    """
    if options.algorithm not in ("auto", "exact"):
        return False
    plan = make_plan(replace(shape, rates=replace(shape.rates, look_up=np.inf)), options)
    return isinstance(plan, AxesPlan) or (isinstance(plan, ExactPlan) and plan.product == "int8")


def rough_engine_cost(shape: Shape, algorithm: str, thresholds: np.ndarray) -> np.ndarray:
    """The part of an engine's cost that depends on its threshold, without sizing it."""
    sides = shape.sides
    scan = rough_scan_cost(shape.rates, thresholds)
    product = sides.n_rows * shape.rates.int8 * (1 - thresholds / 2)  # it stops early
    if algorithm == "auto" and not sides.gaps and lookups_may_pay(shape):
        product = np.minimum(product, rough_lookup_cost(shape, thresholds))
    if algorithm in _PAPER:
        pair = _PAPER_IN_SCANS * scan
    else:
        pair = {"auto": np.minimum(scan, product), "exact": product, "hashing": scan}[algorithm]
    passes = thresholds[..., None] - _FILTER_SLACK <= LEVELS
    return sides.n_pairs * pair + shape.check_cost(passes @ shape.background.shares * sides.n_pairs)
