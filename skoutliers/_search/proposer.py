"""Plans and runs an engine for each part of the scope."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from .._columns.sides import Candidates
from .._engines.choice import make_plan, rough_engine_cost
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

    def rough_costs(self, thresholds: np.ndarray) -> np.ndarray:
        """Of a search at each threshold, without sizing an engine."""
        costs = np.zeros(len(thresholds))
        cosines = np.array([self.scope.left.measure.least_cosine(rho) for rho in thresholds])
        for shape in self._shapes(0.0):
            costs += rough_engine_cost(shape, self.options.algorithm, cosines)
            costs += shape.read_cost()
        return costs

    def _shapes(self, rho: float) -> list[Shape]:
        scope, miss = self.scope, self.options.miss_probability
        signs = scope.left.signs and scope.right.signs
        rho = scope.left.measure.least_cosine(rho)
        fewest = scope.min_periods if scope.left.measure.weights is None else 1
        return [Shape(sample, rho, miss, fewest, signs) for sample in self.backgrounds]

    def propose(self, rho: float) -> Generator[Candidates, None, None]:
        """Candidates that include the pairs at or above ``rho``."""
        options, tally = self.options, self.tally
        tally.n_masked = 0
        for shape in self._shapes(max(rho - 2 * TOLERANCE, 0.0)):
            with tally.phase("plan"):
                plan = make_plan(shape, options)
            tally.say(f"{shape.sides.n_pairs:,} pairs at rho={shape.rho:.4g}: {plan}")
            yield from plan.propose(Context(shape.sides, self.runner, tally, self.rng))
