"""The search for the strongest or the significant interactions with a target."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._columns.sides import Sides
from .._engines.context import Context
from .._engines.counters import Counters
from .._engines.interactions.engine import propose_interactions
from .._measures.interaction import Interaction
from .._options import TOLERANCE, Options
from .._pairs import OutlierPairs
from .._runners.calls import Runner
from .._tables.table import Table
from .collector import Collector
from .empty import count_columns
from .finder import Finder
from .goals import TopK
from .missing_code import warn_of_missing_code
from .result import make_result
from .scope import survey_scope
from .significant import Significant, least_correlation

_PILOT_STEP = 8  # times the columns at least, from one search to the next
# For each pair that is wanted. Beyond the most, the next search raises the threshold as cheaply.
_LEAST_PILOT_PAIRS, _MOST_PILOT_PAIRS = 4, 8000
_PILOT_SURPLUS = 2  # times the wanted pairs, that noise alone would bring
_BATCH = 1 << 7  # candidates, after which the threshold may rise
_BATCH_GROWTH = 8  # a batch is at least one in so many of those before it: the rise slows down


class _Finder(Finder):
    @cached_property
    def sampled(self) -> np.ndarray:
        return self.checked_sample() if self.scope.n_pairs else np.empty(0)


class _Strongest(TopK, Significant):
    """The k strongest among the significant ones. Without a k, it has one that is never reached."""

    _n_before = 0  # candidates, in the searches of fewer columns

    def pursue(self, finder: Finder) -> None:
        """Searches among ever more columns, of which the earlier ones raise the threshold."""
        self.requests(finder)
        scope = finder.scope
        searches = [scope.usable[0]] * bool(scope.n_pairs)
        while searches and (len(searches[0]) / _PILOT_STEP) ** 2 / 2 > _LEAST_PILOT_PAIRS * self.k:
            step = int(len(searches[0]) / (2 * _MOST_PILOT_PAIRS * self.k) ** 0.5)
            searches.insert(0, searches[0][:: max(step, _PILOT_STEP)].copy())
        for columns in map(scope.left.columns, searches):
            sides = Sides(columns, columns)
            # A search of fewer columns may miss pairs, so it starts where noise alone has enough.
            share = min(1, (_PILOT_SURPLUS * self.k + _BATCH) / sides.n_pairs)
            is_pilot = sides.n_pairs < scope.n_pairs
            guess = least_correlation(finder, sides, share) if is_pilot else 0.0
            self._search(finder, sides, guess)
            if self.threshold < guess:
                self._search(finder, sides, 0.0)

    def _search(self, finder: Finder, sides: Sides, guess: float) -> None:
        measure, counters = finder.scope.left.measure, finder.counters
        assert isinstance(measure, Interaction)
        context = Context(sides, finder.runner, counters, finder.rng)
        self._n_before = counters.n_candidates
        collector = Collector(finder.scope, self, finder.checker, counters)
        for candidates in propose_interactions(context, measure, partial(self._least, guess)):
            collector.add(candidates)
        collector.flush()
        self.searches_again = True

    def _least(self, guess: float) -> float:
        return max(guess, self.threshold - 2 * TOLERANCE)

    @property
    def batch_size(self) -> int:
        n_checked = self._finder.counters.n_candidates - self._n_before
        return max(_BATCH, min(max(self.k, n_checked // _BATCH_GROWTH), super().batch_size))

    def _refuse_above_limit(self, count: int) -> None:
        if count > self.options.max_pairs:
            raise ValueError(
                f"More than {self.options.max_pairs:,} interactions have p <= "
                f"{self.options.alpha}. Lower alpha, or pass top_k."
            )


def search_interactions(
    table: Table, measure: Interaction, options: Options, runner: Runner
) -> OutlierPairs:
    counters, goal = Counters(options.verbose), _Strongest(options, options.top_k or 2**62)
    with counters.phase("survey"):
        scope = survey_scope(table, table, measure, options, runner)
        warn_of_missing_code(scope, runner)
    finder = _Finder(scope, options, runner, counters, np.random.default_rng(0))  # for the report
    goal.pursue(finder)
    pairs = make_result(finder, goal, goal.hand_over(runner.each_here), _explain_empty)
    return replace(pairs, _kurtoses=None)


def _explain_empty(finder: Finder) -> str:
    lines = [count_columns(finder.scope)]
    if finder.options.alpha is not None:
        lines.append(f"No interaction has p <= {finder.options.alpha:g}: try without alpha.")
    lines.append("A pair is left out if it is collinear, or explains its product or y wholly.")
    return "\n".join(lines)
