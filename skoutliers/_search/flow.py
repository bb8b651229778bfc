"""The flow of a search: survey, sample, propose, check, order."""

from contextlib import closing

import numpy as np

from .._columns.survey import Survey
from .._engines.tally import Tally
from .._measures import Measure
from .._options import Options
from .._pairs import OutlierPairs
from .._planning.background import sample_backgrounds
from .._runners.choice import open_runner
from .._tables.table import Table
from .._validation import make_generator
from .cluster import count_cluster
from .collector import Collector
from .goals import Goal, choose_goal
from .proposer import Proposer
from .result import make_result
from .scope import survey_scope


def search(
    left: Table,
    right: Table,
    options: Options,
    goal: Goal | None = None,
    measure: Measure | None = None,
) -> tuple[OutlierPairs, Survey]:
    """The pairs between two tables, or within one if they are the same, and the left's survey."""
    goal = goal or choose_goal(options)
    rng, tally = make_generator(options.random_state), Tally(options.verbose)
    with open_runner(options.n_jobs, left.runner() or right.runner()) as runner:
        with tally.phase("survey"):
            scope = survey_scope(left, right, measure or options.measure, options, runner)
        with tally.phase("plan"):
            backgrounds = sample_backgrounds(runner, scope.parts, rng)
            sampled = backgrounds[0].correlations if backgrounds else np.empty(0)
            goal.refuse_early(lambda: count_cluster(scope, backgrounds, options, runner))
        proposer = Proposer(scope, backgrounds, options, runner, tally, rng)
        collector = Collector(scope, goal, runner, tally)
        for rho in goal.thresholds(sampled, scope.n_pairs, proposer.rough_costs):
            with closing(proposer.propose(rho)) as proposals:
                for candidates in proposals:
                    collector.add(candidates)
                    if goal.is_met:
                        break
            collector.flush()
        return make_result(scope, goal, sampled, collector.checker, tally), scope.left
