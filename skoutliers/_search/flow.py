"""The flow of a search: survey, plan, propose, check, order."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from .. import _kernels
from .._check.pairs import correlate_pairs
from .._columns.columns import Columns
from .._columns.survey import Survey, survey_table
from .._engines.choice import make_plan
from .._engines.context import Context
from .._engines.masked import MaskedPlan
from .._engines.tally import Tally
from .._measures import Measure
from .._options import TOLERANCE, Options
from .._pairs import OutlierPairs, SearchReport
from .._planning.background import sample_background
from .._planning.costs import Shape, count_pairs
from .._runners.calls import Runner
from .._runners.choice import open_runner
from .._tables.opening import text_advice
from .._tables.table import Table
from .._validation import make_generator, warn
from .collector import Collector

_LADDER = (0.85, 0.65, 0.45, 0.3, 0.2, 0.12, 0.06, 0.0)  # thresholds that top_k tries in turn
_SAMPLED_PAIRS = 2000  # for the background of a table in which most columns have gaps


def search(
    left: Table, right: Table, options: Options, first_only: bool = False
) -> tuple[OutlierPairs, Survey]:
    """The pairs between two tables, or within one if they are the same, and the left's survey."""
    rng = make_generator(options.random_state)
    with open_runner(options.n_jobs, left.runner() or right.runner()) as runner:
        run = _Search(left, right, options, runner, rng, first_only)
        run.refuse_cluster()
        for rho in run.thresholds():
            run.collect(rho)
        return run.result(), run.surveys[0]


def _survey(table: Table, measure: Measure, runner: Runner) -> Survey:
    if advice := text_advice(table):
        warn(advice)
    survey = survey_table(table, measure, runner)
    if len(survey.infinite):
        warn(f"Infinite values count as missing, in columns {table.describe(survey.infinite)}.")
    return survey


class _Search:
    def __init__(
        self,
        left: Table,
        right: Table,
        options: Options,
        runner: Runner,
        rng: np.random.Generator,
        first_only: bool,
    ) -> None:
        self.options, self.runner, self.rng, self.first_only = options, runner, rng, first_only
        self.tally = tally = Tally(options.verbose)
        self.min_periods = options.fewest_rows(left.n_rows)
        with tally.phase("survey"):
            first = _survey(left, options.measure, runner)
            self.surveys = (
                first,
                first if left is right else _survey(right, options.measure, runner),
            )
        self.collector = Collector(
            self.surveys, options, self.min_periods, runner, tally, first_only
        )
        self.complete, self.masked = self._split()
        with tally.phase("plan"):
            if self.complete:
                self.background = sample_background(runner, *self.complete[0], rng)
            self.sample = self._sample()

    def _split(self) -> tuple[list[tuple[Columns, Columns]], list[tuple[Columns, Columns]]]:
        """All pairs as products of sets of columns: those without gaps, and those with."""
        left, right = self.surveys
        if self.min_periods > left.table.n_rows:
            warn(f"min_periods={self.min_periods} is above the {left.table.n_rows} rows: no pairs.")
            return [], []
        a, gapped_a = left.complete(), left.gapped(self.min_periods)
        if left is right:
            products = [(a, a), (gapped_a, gapped_a), (gapped_a, a)]
        else:
            b, gapped_b = right.complete(), right.gapped(self.min_periods)
            products = [(a, b), (gapped_a, gapped_b), (gapped_a, b), (gapped_b, a)]
        products = [sides for sides in products if _n_pairs([sides])]
        return [p for p in products if not p[0].gaps], [p for p in products if p[0].gaps]

    def _sample(self) -> np.ndarray:
        """Correlations of random pairs."""
        if _n_pairs(self.complete) >= max(1, _n_pairs(self.masked)):
            return self.background.correlations
        if not self.masked:
            return np.empty(0)
        a, b = max(self.masked, key=lambda sides: _n_pairs([sides]))
        pools = (self.rng.choice(len(side), 64) for side in (a, b))
        pairs = np.stack([self.rng.choice(pool, _SAMPLED_PAIRS) for pool in pools], axis=1)
        pairs = pairs[(a is not b) | (pairs[:, 0] != pairs[:, 1])]
        r, shared = correlate_pairs(
            self.runner, *self.surveys, *self.collector.positions(a, b, pairs)
        )
        return r[(shared >= self.min_periods) & ~np.isnan(r)]

    def refuse_cluster(self) -> None:
        """If the sample points to far too many pairs, try to prove it from one column.

        Columns within half the threshold's angle of it all pair with each other.
        """
        options, collector = self.options, self.collector
        if options.top_k or not self.complete or self.background.right is not None:
            return
        if _n_pairs(self.complete) <= options.max_pairs:
            return
        columns, near = self.complete[0][0], ((1 + collector.floor - TOLERANCE / 2) / 2) ** 0.5
        share = np.mean(np.abs(self.background.correlations) >= near - 1e-4)
        if share * _n_pairs(self.complete) <= options.max_pairs:
            return
        hub = np.full(len(columns), columns.positions[self.background.hub(near - 1e-4)])
        r = correlate_pairs(self.runner, *self.surveys, hub, columns.positions)[0]
        a, b = int(np.sum(r >= near)), int(np.sum(r <= -near))
        positive = count_pairs(a, a, True) + count_pairs(b, b, True)
        counts = {"both": positive + a * b, "positive": positive, "negative": a * b}
        collector.refuse_above_limit(counts[options.sign])

    def thresholds(self) -> Iterator[float]:
        """The one threshold, or for top_k a falling series that ends once k pairs reach one.

        Checked pairs that fall short are kept as well, since the k-th of them is a safe next step.
        """
        top_k = self.options.top_k
        if top_k is None:
            yield self.collector.floor
            return
        sizes = np.sort(self.collector.strength(self.sample))[::-1]
        rank = 8 + int(2 * top_k * len(sizes) / max(1, _n_pairs(self.complete + self.masked)))
        guesses = sizes[[r for r in (rank, 4 * rank, 16 * rank) if r < len(sizes)]].tolist()
        # Well above the background a search costs no less, so those steps are left out.
        steps = [s for s in _LADDER if not guesses or s < guesses[0] or s > 1.5 * guesses[0]]
        for step in sorted({*steps, *(guess for guess in guesses if guess > 0)}, reverse=True):
            rho = max(step, self.collector.floor)
            yield rho
            if self.collector.floor >= rho - TOLERANCE:
                return

    def collect(self, rho: float) -> None:
        """Run the engines at one threshold."""
        for a, b, candidates in self._proposals(max(rho - 2 * TOLERANCE, 0.0)):
            with closing(candidates):
                for pairs in candidates:
                    self.collector.add(a, b, pairs)
                    if self.first_only and self.collector.count:
                        return
        self.collector.flush()

    def _proposals(self, rho: float) -> Iterator[tuple[Columns, Columns, Any]]:
        options, tally = self.options, self.tally
        for a, b in self.complete:
            signs = all(survey.signs for survey in self.surveys)
            with tally.phase("plan"):
                shape = Shape(a, b, rho, options.miss_probability, signs, self.background)
                plan = make_plan(shape, options)
            tally.say(f"{_n_pairs(self.complete):,} pairs at rho={rho:.4g}: {plan}")
            self.collector.repeats |= plan.repeats
            yield a, b, plan.propose(Context(a, b, self.runner, tally, self.rng))
        if self.masked:
            tally.say(f"{_n_pairs(self.masked):,} pairs with gaps at rho={rho:.4g}: exact, masked")
        for a, b in self.masked:
            tally.listed += _n_pairs([(a, b)])
            masked = MaskedPlan(rho, options.measure, self.min_periods)
            yield a, b, masked.propose(Context(a, b, self.runner, tally, self.rng))

    def result(self) -> OutlierPairs:
        options, tally, collector = self.options, self.tally, self.collector
        indices, correlations, n_samples = collector.result()
        n_pairs = _n_pairs(self.complete + self.masked)
        sizes = np.abs(self.sample)
        sizes = np.sort(sizes[sizes < collector.floor])
        measured = float(sizes[len(sizes) * 99 // 100]) if len(sizes) else None
        bins = np.minimum((self.sample + 1) * 50, 99).astype(np.intp)
        report = SearchReport(
            method=options.method,
            rho=collector.floor,
            tau=options.tau or measured,
            miss_probability=tally.miss,
            listed_fraction=min(1.0, tally.listed / max(n_pairs, 1)),
            n_pairs_tested=n_pairs,
            n_masked_pairs=_n_pairs(self.masked),
            n_candidates=collector.n_candidates,
            work_by_phase={phase: int(work) for phase, work in tally.work.items()},
            kernels=_kernels.tier_name(),
            seconds=dict(tally.seconds),
            background=tuple(np.bincount(bins, minlength=100).tolist()),
            **tally.facts,
        )
        left, right = (survey.table for survey in self.surveys)
        tables = [left] if left is right else [left, right]
        widths, labels = [t.n_columns for t in tables], [t.label_array() for t in tables]
        return OutlierPairs(indices, correlations, n_samples, report, tuple(widths), tuple(labels))


def _n_pairs(products: list[tuple[Columns, Columns]]) -> int:
    return sum(count_pairs(len(a), len(b), a is b) for a, b in products)
