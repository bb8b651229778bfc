"""Every plan that the planner weighs, and how it finds the cheapest.

Costs are estimated nanoseconds on one thread. They come from the table's shape, a sample and the
rates in `_planning/costs.py`, never from a clock.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from .._planning.shape import Shape
from .band import sizing as band
from .context import Plan
from .direct import plan_direct
from .exact import axes_sizing, dosages, lookup_sizing
from .exact import sizing as exact
from .gaps import ranked, sorted_sizing
from .gaps.sizing import least_masked_cost, plan_masked
from .hashing import sizing as hashing

_LEAST_SAVING = 1e5  # nanoseconds: sizing a plan takes at least so long


class Kind(NamedTuple):
    """A kind of plan. Sizing one can take milliseconds, so it has a quick estimate as well."""

    name: str  # as in `SearchReport.plan`
    size: Callable[[Shape], Plan]
    suits: Callable[[Shape], bool] = lambda shape: True
    least_cost: Callable[[Shape], float] = Shape.least_screening_cost


DIRECT = Kind("direct", plan_direct, least_cost=lambda shape: 0.0)
DIRECT_IN_A_WINDOW = Kind("direct in a window", band.plan_listed, least_cost=DIRECT.least_cost)

COMPLETE_COLUMNS = (
    DIRECT,
    Kind("float32 product", exact.plan_float32),
    Kind("int8 product", exact.plan_int8, exact.int8_suits, exact.least_int8_cost),
    Kind("sparse product", exact.plan_sparse, exact.sparse_suits),
    Kind("principal axes", axes_sizing.plan_axes, axes_sizing.suits, axes_sizing.least_cost),
    Kind("look-ups", lookup_sizing.plan_lookups, lookup_sizing.suits),
    Kind("hashing", hashing.plan_hashing, hashing.suits, hashing.least_cost),
)
# `choice.py` weighs one more: a plan from above on the filled columns, with a gap scan.
COLUMNS_WITH_GAPS = (
    DIRECT,
    Kind("masked product", plan_masked, least_cost=least_masked_cost),
    Kind("int8 product of ranks", ranked.plan_ranked, ranked.suits, exact.least_int8_cost),
    Kind("packed dosages", dosages.plan_dosages, dosages.suits, DIRECT.least_cost),
    Kind(
        "sorted dosages", sorted_sizing.plan_sorted, sorted_sizing.suits, sorted_sizing.least_cost
    ),
)
IN_A_WINDOW = (
    DIRECT_IN_A_WINDOW,
    Kind("tiles in a window", band.plan_tiles, lambda shape: shape.rho > 0, band.least_tiles_cost),
    Kind("packed dosages", band.plan_dosages, dosages.suits, DIRECT.least_cost),
)


class Estimate(NamedTuple):
    cost: float
    name: str
    is_sized: bool = True  # or else the cost is only its least

    def __str__(self) -> str:
        return f"{self.name} {'' if self.is_sized else 'at least '}{self.cost / 1e9:.2g} s"


class Choice(NamedTuple):
    name: str
    plan: Plan
    runners_up: tuple[Estimate, ...] = ()

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.plan.cost, self.name)

    def beating(self, other: "Choice") -> "Choice":
        beaten = sorted([*self.runners_up, other.estimate, *other.runners_up])
        return self._replace(runners_up=tuple(beaten))

    def __str__(self) -> str:
        sizes = f" ({self.plan})" if str(self.plan) else ""
        others = "; runners-up: " + ", ".join(map(str, self.runners_up)) if self.runners_up else ""
        return f"{self.name}{sizes}, estimated at {self.plan.cost / 1e9:.2g} s{others}"


def cheapest(kinds: Iterable[Kind], shape: Shape) -> Choice:
    """Sizes the kinds that suit, the most promising first, for as long as one could still win."""
    suitable = [(kind.least_cost(shape), kind) for kind in kinds if kind.suits(shape)]
    plans, estimates, best = {}, [], math.inf
    for least, kind in sorted(suitable, key=lambda entry: entry[0]):
        if least + _LEAST_SAVING > best:
            estimates.append(Estimate(least, kind.name, is_sized=False))
            continue
        plans[kind.name] = plan = kind.size(shape)
        estimates.append(Estimate(plan.cost, kind.name))
        best = min(best, plan.cost)
    winner = min(estimate for estimate in estimates if estimate.is_sized)
    estimates.remove(winner)
    return Choice(winner.name, plans[winner.name], tuple(sorted(estimates)))
