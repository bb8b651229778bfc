"""Plans and runs an engine for each part of the scope."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from .._columns.sides import Candidates, Sides
from .._engines.choice import make_plan
from .._engines.context import Context
from .._engines.masked import MaskedPlan
from .._engines.tally import Tally
from .._options import TOLERANCE, Options
from .._planning.shape import Shape
from .._runners.calls import Runner
from .sample import Sample
from .scope import Scope


@dataclass(frozen=True)
class Proposer:
    scope: Scope
    sample: Sample
    options: Options
    runner: Runner
    tally: Tally
    rng: np.random.Generator

    def propose(self, rho: float) -> Generator[Candidates, None, None]:
        """Candidates that include the pairs at or above ``rho``."""
        scope, options, tally = self.scope, self.options, self.tally
        rho = max(rho - 2 * TOLERANCE, 0.0)
        if scope.complete and self.sample.background:
            signs = scope.left.signs and scope.right.signs
            shape = Shape(
                scope.complete, rho, options.miss_probability, signs, self.sample.background
            )
            with tally.phase("plan"):
                plan = make_plan(shape, options)
            tally.say(f"{scope.n_complete:,} pairs at rho={rho:.4g}: {plan}")
            yield from plan.propose(self._context(scope.complete))
        if scope.masked:
            tally.say(f"{scope.n_masked:,} pairs with gaps at rho={rho:.4g}: exact, masked")
        masked = MaskedPlan(rho, options.measure, scope.min_periods)
        for sides in scope.masked:
            yield from masked.propose(self._context(sides))

    def _context(self, sides: Sides) -> Context:
        return Context(sides, self.runner, self.tally, self.rng)
