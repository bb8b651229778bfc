"""Checks the engines' candidates in float64, and gives the true ones to whoever holds the pairs."""

import numpy as np

from .._check.pairs import Checker
from .._columns.sides import Candidates
from .._engines.counters import Counters
from .._kernels import join
from .holder import Holder
from .scope import Scope


class Collector:
    """Candidates wait here, so that one pass over their columns serves many of them."""

    def __init__(self, scope: Scope, holder: Holder, checker: Checker, counters: Counters) -> None:
        self.scope, self.holder, self.counters = scope, holder, counters
        self.checker = checker
        self._waiting: list[np.ndarray] = []
        self._repeating: list[np.ndarray] = []  # those that may have come before
        self._n_waiting = 0

    def add(self, candidates: Candidates) -> None:
        if not len(candidates.pairs):
            return
        repeats = candidates.may_repeat or self.holder.searches_again
        (self._repeating if repeats else self._waiting).append(self.scope.codes(candidates))
        self._n_waiting += len(candidates.pairs)
        if self._n_waiting >= self.holder.batch_size:
            self.flush()

    def flush(self) -> None:
        """Check every candidate that is waiting."""
        waiting, repeating = self._waiting, self._repeating
        self._waiting, self._repeating, self._n_waiting = [], [], 0
        with self.counters.phase("check"):
            if waiting:
                self.check(join(waiting, self.checker.runner.each_here))
            if repeating:  # only now, since they may repeat those above
                self.check(self.holder.unseen(np.concatenate(repeating)))

    def check(self, codes: np.ndarray) -> None:
        codes = self.holder.of_use(codes)
        self.counters.n_candidates += len(codes)
        self.counters.work["check"] += len(codes) * self.scope.left.table.n_rows
        checked = list(self.checker.check(codes, self.holder.wanted(self.scope.min_periods)))
        self.holder.take(checked, self.checker.runner.each_here)
