"""Runs the paper's engine where it can pay, and otherwise hands its search to the cheapest plan."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._columns.sides import Candidates
from .._options import Options
from .._planning.shape import Shape
from .._validation import warn
from . import plans
from .cartesian import sizing
from .cartesian.rounds import CartesianPlan, Obstacle
from .context import Context

_FREE_ROUND = 3e6  # nanoseconds: so brief a round is tried, whatever the sample foretells
_OVER_LEAST_WORK = 2  # about what a search that pays counts, over the least that any sizes promise
_MINOR_PART = 0.1  # of the pairs of the largest part: a smaller one hands over without a warning


@dataclass(frozen=True)
class Attempt:
    """Detection pays if it rules out most pairs, for less than the product of all columns."""

    shape: Shape
    options: Options
    first: sizing.Sizing
    engine: CartesianPlan

    @property
    def cost(self) -> float:
        return self.engine.cost

    def __str__(self) -> str:
        return str(self.engine)

    def propose(self, context: Context) -> Iterator[Candidates]:
        counters, name = context.counters, self.options.algorithm
        foreseen = self._foreseen_obstacle()
        obstacle = foreseen or (yield from self.engine.search(context))
        if obstacle is None:
            return
        with counters.phase("plan"):
            other = plans.cheapest(plans.COMPLETE_COLUMNS, self.shape)
        n_pairs = context.sides.n_pairs
        if not counters.handed_over and n_pairs >= _MINOR_PART * counters.most_pairs:
            counters.handed_over = True
            warn(
                f"With blocks of {self.engine.facts().block_size} columns, {obstacle.value}. So "
                f"the {name} engine handed its search over to the plan {other.name!r}. The result "
                f"is right. {self._advice(obstacle)}"
            )
        counters.say(f"handed over to {other}")
        counters.estimated_work += int(n_pairs * self.first.least_work * _OVER_LEAST_WORK)
        ran = f"{other.name} in place of {name}" if foreseen else f"{name}, then {other.name}"
        counters.rename_plan(name, ran)
        with counters.in_place_of(self.engine.facts(), n_pairs):
            for candidates in other.plan.propose(context):
                yield candidates._replace(may_repeat=not foreseen)

    def _foreseen_obstacle(self) -> Obstacle | None:
        if self.shape.sides.n_pairs * self.first.round_cost < _FREE_ROUND:
            return None
        obstacle = self.first.obstacle
        second_level_may_help = self.options.kappa is not None and obstacle != Obstacle.COST
        return None if second_level_may_help else obstacle

    def _advice(self, obstacle: Obstacle) -> str:
        """Names a gamma only if the sample says that it would pay."""
        shape, own = self.shape, self.engine.levels[0].sampling.block_size
        if self.options.gamma is not None:
            sizes = [t for t in sizing.SIZES if t < own or (t > own and obstacle == Obstacle.COST)]
            sized = (sizing.size_level(shape, self.options, size) for size in sizes)
            paying = [one for one in sized if not one.obstacle]
            if paying:
                size = min(paying, key=lambda one: one.score).level.sampling.block_size
                gamma = math.log(size - 0.5) / math.log(sizing.widest_table(shape))
                return f"Try gamma={gamma:.3g}, which gives blocks of {size}."
        return "No gamma is likely to pay here: leave it out, and use algorithm='auto'."


def plan_attempt(shape: Shape, options: Options) -> Attempt:
    first = sizing.size_first_level(shape, options)
    engine = sizing.plan_cartesian(shape, options, first)
    return Attempt(shape, options, first, engine)
