"""Runs the searches that a goal asks for: sample, plan, propose, check."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._check.pairs import Checker
from .._columns.sides import Candidates, Sides
from .._engines.choice import (
    choose_plan,
    counts_all_pairs,
    follows_own_thresholds,
    rough_engine_cost,
)
from .._engines.context import Context
from .._engines.counters import Counters
from .._measures.measure import Correlate
from .._options import TOLERANCE, Options
from .._planning.background import Background, sample_backgrounds
from .._planning.shape import Shape
from .._runners.calls import Runner
from . import indicators
from .collector import Collector
from .holder import Holder
from .scope import Scope

_SAMPLED_CELLS, _SAMPLED_PAIRS = 1 << 20, (64, 4096)  # pairs times rows; the fewest and the most

Request = tuple[list[Background], float]  # sampled parts, and the threshold to search them at


@dataclass(frozen=True)
class Finder:
    scope: Scope
    options: Options
    runner: Runner
    counters: Counters
    rng: np.random.Generator
    reads_columns = True  # or else it knows only their pairs

    @cached_property
    def checker(self) -> Checker:
        return Checker(self.runner, self.scope.left, self.scope.right)

    @cached_property
    def everything(self) -> list[Background]:
        """Classes of gaps are of no use to genotypes that are counted, and each costs a pass."""
        scope, backgrounds = self.scope, self.sample(self.scope.all_parts())
        is_by_gaps = self.reads_columns and not scope.windows and not scope.has_categories
        if len(backgrounds) > 1 and is_by_gaps:
            shapes = [
                self._shape(background, self.options.rho or 1.0) for background in backgrounds
            ]
            if counts_all_pairs(shapes, self.options):
                return self.sample([scope.one_part()])
        return backgrounds

    @cached_property
    def sampled(self) -> np.ndarray:
        """Correlations of random pairs."""
        if not self.everything:
            return np.empty(0)
        if self.scope.has_categories:
            return self.checked_sample(self.options.measure.correlate)
        return self.everything[0].correlations

    def checked_sample(self, correlate: Correlate | None = None) -> np.ndarray:
        """Where no one product gives a pair's value, random pairs go to the check."""
        scope = self.scope
        size = np.clip(_SAMPLED_CELLS // scope.left.table.n_rows, *_SAMPLED_PAIRS)
        with self.counters.phase("plan"):
            codes = np.unique(scope.random_pairs(size, self.rng))
            r, counts = self.checker.in_order(codes, correlate)
        return r[~np.isnan(r) & (counts >= scope.min_periods)]

    def sample(self, parts: list[Sides]) -> list[Background]:
        with self.counters.phase("plan"):
            return sample_backgrounds(self.runner, parts, self.rng)

    def search(self, holder: Holder, *requests: Request) -> None:
        """Give the holder the pairs of each request, unless it has enough sooner."""
        collector = Collector(self.scope, holder, self.checker, self.counters)
        with closing(self.propose(requests)) as proposals:
            for candidates in proposals:
                collector.add(candidates)
                if holder.is_met:
                    break
        collector.flush()

    def propose(
        self, requests: Iterable[Request], suffix: str = ""
    ) -> Generator[Candidates, None, None]:
        for backgrounds, rho in requests:
            for background in backgrounds:
                shape = self._shape(background, max(rho - 2 * TOLERANCE, 0.0))
                with self.counters.phase("plan"):
                    choice = choose_plan(shape, self.options)
                    by_indicators = self._by_indicators(shape, choice.plan.cost)
                if by_indicators is not None:
                    yield from by_indicators
                    continue
                self.counters.start_plan(choice.name + suffix, shape.sides.n_pairs)
                self.counters.say(
                    f"{shape.sides.n_pairs:,} pairs{suffix} at rho={shape.rho:.4g}: {choice}"
                )
                context = Context(shape.sides, self.runner, self.counters, self.rng)
                yield from choice.plan.propose(context)

    def _by_indicators(self, shape: Shape, direct_cost: float) -> Iterator[Candidates] | None:
        """The candidates among categories, unless checking all their pairs costs less."""
        sides = shape.sides
        if not sides.most_levels or sides.band or direct_cost < indicators.least_cost(shape):
            return None
        tables, rho = (
            indicators.AsIndicators.of(sides, self.scope, self.runner),
            indicators.lowered(shape),
        )
        inner = replace(self, scope=tables.scope)
        if direct_cost < inner.rough_costs(np.array([rho]))[0]:
            return None
        proposals = inner.propose([(inner.everything, rho)], " of indicators")
        return (tables.of_owners(candidates) for candidates in proposals)

    def follows_own_thresholds(self, backgrounds: list[Background], rho: float) -> bool:
        """Whether, at this threshold, their columns would gain nothing from separate searches."""
        if not backgrounds or not all(b.sides.is_plain for b in backgrounds):
            return False
        with self.counters.phase("plan"):
            return follows_own_thresholds(self._shape(backgrounds[0], rho), self.options)

    def rough_costs(self, thresholds: np.ndarray) -> np.ndarray:
        """Of a search of everything at each threshold, without sizing an engine."""
        costs = np.zeros(len(thresholds))
        cosines = self.scope.left.measure.least_cosine(thresholds)
        for background in self.everything:
            shape = self._shape(background, 0.0)
            costs += shape.read_cost() + rough_engine_cost(shape, self.options.algorithm, cosines)
        return costs

    def _shape(self, background: Background, rho: float) -> Shape:
        scope, measure = self.scope, self.scope.left.measure
        by_weight = measure.weights is not None and measure.counts_weight
        fewest = 1 if by_weight else scope.min_periods  # engines count rows
        signs = scope.left.signs and scope.right.signs
        miss = 0.0 if self.options.algorithm == "exact" else self.options.miss_probability
        cosine = float(measure.least_cosine(np.array(rho)))
        return Shape(background, cosine, miss, fewest, signs, room=self.runner.room)
