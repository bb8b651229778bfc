"""Plans and runs an engine for each part of the scope."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from .._columns.sides import Candidates
from .._engines.choice import make_plan
from .._engines.context import Context
from .._engines.tally import Tally
from .._options import TOLERANCE, Options
from .._planning.background import Background
from .._planning.shape import Shape
from .._runners.calls import Runner
from .scope import Scope


@dataclass(frozen=True)
class Proposer:
    scope: Scope
    backgrounds: list[Background]
    options: Options
    runner: Runner
    tally: Tally
    rng: np.random.Generator

    def propose(self, rho: float) -> Generator[Candidates, None, None]:
        """Candidates that include the pairs at or above ``rho``."""
        scope, options, tally = self.scope, self.options, self.tally
        rho = max(rho - 2 * TOLERANCE, 0.0)
        signs = scope.left.signs and scope.right.signs
        tally.n_masked = 0
        for background in self.backgrounds:
            shape = Shape(background, rho, options.miss_probability, scope.min_periods, signs)
            with tally.phase("plan"):
                plan = make_plan(shape, options)
            tally.say(f"{shape.sides.n_pairs:,} pairs at rho={rho:.4g}: {plan}")
            yield from plan.propose(Context(shape.sides, self.runner, tally, self.rng))
