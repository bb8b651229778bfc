"""Checks the engines' candidates in float64, and gives the true ones to the goal."""

import numpy as np

from .._check.pairs import correlate_pairs
from .._columns.sides import Candidates
from .._engines.tally import Tally
from .._runners.calls import Call, Runner
from .._runners.threads import ThreadRunner
from .found import Found, decode, encode
from .goals import Goal
from .scope import Scope

_LEAST_TILE = 8192  # candidates that are worth a check of their own
_MOST_TILE_CELLS = 2**28  # pairs times rows; more are worth sharing out
_PAIR_AS_ROWS = 200  # the fixed cost of checking a pair


class Collector:
    """Candidates wait here, so that one pass over their columns serves many of them."""

    def __init__(self, scope: Scope, goal: Goal, runner: Runner, tally: Tally) -> None:
        self.scope, self.goal, self.runner, self.tally = scope, goal, runner, tally
        self._repeats = goal.searches_again
        self._codes: list[np.ndarray] = []
        self._tiles: list[Candidates] = []
        self._n_waiting = 0

    def add(self, candidates: Candidates) -> None:
        self._repeats |= candidates.may_repeat
        self._n_waiting += len(candidates.pairs)
        if self._is_tile(candidates.pairs):
            self._tiles.append(candidates)
        elif len(candidates.pairs):
            self._codes.append(encode(*self.scope.positions(candidates)))
        if self._n_waiting >= self.goal.batch_size:
            self.flush()

    def flush(self) -> None:
        """Check every candidate that is waiting."""
        with self.tally.phase("check"):
            codes = np.concatenate(self._codes or [np.empty(0, np.int64)])
            tiles, self._tiles, self._codes, self._n_waiting = self._tiles, [], [], 0
            if self._repeats:
                codes = self.goal.unseen(codes)
            n_checked = len(codes) + sum(len(tile.pairs) for tile in tiles)
            results = self.runner.gather([Call(self._check_tile, tile) for tile in tiles])
            results.append(self._check(self.runner, *decode(codes)))
            self.tally.n_candidates += n_checked
            if n_checked:
                self.tally.work["check"] += n_checked * self.scope.left.table.n_rows
            for found in results:
                self.goal.take(found)

    def _is_tile(self, pairs: np.ndarray) -> bool:
        """Many candidates among few columns are checked on their own, wholly on one thread."""
        tables = (self.scope.left.table, self.scope.right.table)
        at_hand = self.runner.grain == 1 and not any(table.sweep_width() for table in tables)
        if len(pairs) < _LEAST_TILE or self._repeats or not at_hand:
            return False
        brief = len(pairs) * (tables[0].n_rows + _PAIR_AS_ROWS) < _MOST_TILE_CELLS
        n_columns = np.ptp(pairs[:, 0]) + np.ptp(pairs[:, 1])
        return brief and bool(2 * n_columns < len(pairs))

    def _check_tile(self, tile: Candidates) -> Found:
        return self._check(ThreadRunner(1), *self.scope.positions(tile))

    def _check(self, runner: Runner, i: np.ndarray, j: np.ndarray) -> Found:
        r, shared = correlate_pairs(runner, self.scope.left, self.scope.right, i, j)
        true = self.goal.wants(r) & (shared >= self.scope.min_periods)
        return Found(encode(i, j), r, shared).where(true)
