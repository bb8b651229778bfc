"""The flow of a search: survey the tables, let the goal search them, and order the pairs."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._columns.survey import Survey
from .._engines.counters import Counters
from .._measures import Measure
from .._measures.summed import Summed
from .._options import Options
from .._pairs import OutlierPairs
from .._runners.choice import open_runner
from .._tables.table import Table
from .._validation import make_generator
from .dominant_row import warn_of_dominant_row
from .finder import Finder
from .goals import Goal, TopK
from .missing_code import warn_of_missing_code
from .neighbours import Neighbours
from .result import make_result
from .scope import survey_scope
from .summed import SummedFinder


def search(
    left: Table,
    right: Table,
    options: Options,
    goal: Goal | None = None,
    measure: Measure | None = None,
) -> tuple[OutlierPairs, Survey]:
    """The pairs between two tables, or within one if they are the same, and the left's survey."""
    goal = goal or _choose_goal(options)
    with open_finder(left, right, options, measure or options.measure) as finder:
        goal.pursue(finder)
        warn_of_dominant_row(finder, goal.count)
        with finder.counters.phase("order"):
            found = goal.hand_over(finder.runner.each_here)
        return make_result(finder, goal, found), finder.scope.left


@contextmanager
def open_finder(left: Table, right: Table, options: Options, measure: Measure) -> Iterator[Finder]:
    """Surveys the tables, and warns of what they hold."""
    rng, counters = make_generator(options.random_state), Counters(options.verbose)
    with open_runner(options.n_jobs, left.runner() or right.runner()) as runner:
        with counters.phase("survey"):
            scope = survey_scope(left, right, measure, options, runner)
            kind = SummedFinder if isinstance(measure, Summed) else Finder
            finder = kind(scope, options, runner, counters, rng)
            if finder.reads_columns:
                warn_of_missing_code(scope, runner)
        warn_of_dominant_row(finder, None)
        yield finder


def _choose_goal(options: Options) -> Goal:
    if options.n_neighbors is not None:
        return Neighbours(options, options.n_neighbors)
    return Goal(options) if options.top_k is None else TopK(options, options.top_k)
