"""Cuts a search into searches between blocks of columns, which a worker can finish by itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from .._columns.survey import Survey, survey_table
from .._columns.windows import Windows
from .._engines.counters import Counters
from .._measures import Measure
from .._options import Options
from .._runners.calls import Call
from .._runners.choice import open_runner
from .._tables.arrays import DenseTable, SparseTable, sparse_bytes
from .._tables.panel import Panel
from .._tables.table import Table
from .finder import Finder
from .scope import Scope

_SEARCHES_A_THREAD = 3  # at least, so that the workers finish together


class BlockSearch(NamedTuple):
    """One block, for the pairs within it, or two."""

    positions: list[np.ndarray]  # in their tables
    epsilons: list[np.ndarray]
    levels: list[np.ndarray | None]
    min_periods: int
    windows: Windows | None
    wide_run: int
    options: Options

    @contextmanager
    def open(self, measure: Measure, panels: tuple[Panel, ...]) -> Iterator[Finder]:
        """On this thread. Whatever there was to warn of has been said of the whole tables."""
        tables = map(_as_table, panels, self.epsilons, self.levels)
        with open_runner(1, None) as runner:
            surveys = [survey_table(table, measure, runner) for table in tables]
            scope = Scope(surveys[0], surveys[-1], self.min_periods, self.windows, self.wide_run)
            rng = np.random.default_rng(self.options.random_state)
            yield Finder(scope, self.options, runner, Counters(), rng)


def _as_table(panel: Panel, epsilons: np.ndarray, levels: np.ndarray | None) -> Table:
    table = SparseTable(panel.entries()) if panel.is_sparse else DenseTable(panel.dense())
    table.given_epsilons, table.levels = epsilons, levels
    return table


def split_search(finder: Finder) -> Iterator[tuple[BlockSearch, list[Call[Panel]]]]:
    """Each search that has an allowed pair, with the calls that read its blocks."""
    scope = finder.scope
    fewest = int((_SEARCHES_A_THREAD * finder.runner.n_threads * (1 + scope.same)) ** 0.5) + 1
    blocks = [
        [(survey, own) for own in _blocks(survey, usable, fewest, finder.runner.room)]
        for survey, usable in zip(scope.surveys, scope.usable, strict=False)
    ]
    options = replace(finder.options, feature_positions=None, feature_groups=None, verbose=0)
    meetings = combinations_with_replacement(blocks[0], 2) if scope.same else product(*blocks)
    for left, right in meetings:
        sides = [left] if left is right else [left, right]
        positions = [own for _, own in sides]
        if scope.windows and not scope.windows.band(*positions).n_pairs:
            continue
        search = BlockSearch(
            positions,
            [survey.table.epsilons()[own] for survey, own in sides],
            [None if s.table.levels is None else s.table.levels[own] for s, own in sides],
            scope.min_periods,
            scope.windows and scope.windows.among(*positions),
            scope.wide_run,
            replace(options, random_state=int(finder.rng.integers(2**63))),
        )
        yield search, [survey.table.panel(own, survey.measure) for survey, own in sides]


def _blocks(survey: Survey, usable: np.ndarray, fewest: int, room: float) -> list[np.ndarray]:
    table = survey.table
    column_bytes = table.n_rows * table.cell_bytes
    if table.density is not None:
        column_bytes = int(sparse_bytes(table.n_rows * table.density))
    count = min(len(usable), max(fewest, int(len(usable) * column_bytes / room) + 1))
    return np.array_split(usable, count) if count else []
