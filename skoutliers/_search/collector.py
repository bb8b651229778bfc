"""Takes candidates from the engines, checks them in float64, and keeps the true pairs."""

import numpy as np

from .._check.pairs import correlate_pairs
from .._columns.columns import Columns
from .._columns.survey import Survey
from .._engines.tally import Tally
from .._options import TOLERANCE, Options
from .._runners.calls import Call, Runner
from .._runners.threads import ThreadRunner
from .order import _strongest_first

_BATCH = 1 << 22  # candidates checked in one pass over their columns

Found = tuple[np.ndarray, np.ndarray, np.ndarray]  # codes, correlations, shared rows


class Collector:
    """A pair (i, j) is held as the code i * 2**32 + j, so that codes sort by i and then j."""

    def __init__(
        self,
        surveys: tuple[Survey, Survey],
        options: Options,
        min_periods: int,
        runner: Runner,
        tally: Tally,
        eager: bool,
    ) -> None:
        self.left, self.right = surveys
        self.options, self.min_periods = options, min_periods
        self.runner, self.tally = runner, tally
        self.floor = options.rho or 0.0  # with top_k, it rises to the weakest pair that is kept
        self.repeats = options.top_k is not None  # whether a candidate may come twice
        self.count = self.n_candidates = 0
        self._batch = 1 if eager else min(_BATCH, max(1 << 16, options.max_pairs + 1))
        self._waiting: list[np.ndarray] = []
        self._tiles: list[Call] = []
        self._n_waiting = 0
        self._found: list[Found] = [(np.empty(0, np.int64), np.empty(0), np.empty(0, np.uint8))]
        self._known: list[np.ndarray] = []  # sorted codes of found pairs, if there are repeats

    def positions(self, a: Columns, b: Columns, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An engine's pairs as positions in the input, the left table's or the earlier first."""
        i, j = a.positions.take(pairs[:, 0]), b.positions.take(pairs[:, 1])
        if self.left is self.right:
            return np.minimum(i, j), np.maximum(i, j)
        return (i, j) if a.table is self.left.table else (j, i)

    def add(self, a: Columns, b: Columns, pairs: np.ndarray) -> None:
        """Take candidates between two sets of columns."""
        self._n_waiting += len(pairs)
        if self._is_tile(pairs):
            self._tiles.append(Call(self._check_tile, a, b, pairs))
        elif len(pairs):
            i, j = self.positions(a, b, pairs)
            self._waiting.append(i << 32 | j)
        if self._n_waiting >= self._batch:
            self.flush()

    def _is_tile(self, pairs: np.ndarray) -> bool:
        """Many candidates among few columns are checked on their own, wholly on one thread."""
        tables = (self.left.table, self.right.table)
        at_hand = self.runner.grain == 1 and not any(table.sweep_width() for table in tables)
        if len(pairs) < 8192 or self.repeats or not at_hand:
            return False
        brief = len(pairs) * (self.left.table.n_rows + 200) < 2**28  # or it is worth sharing out
        return brief and bool(2 * (np.ptp(pairs[:, 0]) + np.ptp(pairs[:, 1])) < len(pairs))

    def flush(self) -> None:
        """Check every candidate that is waiting."""
        with self.tally.phase("check"):
            codes = np.concatenate(self._waiting or [np.empty(0, np.int64)])
            tiles, self._tiles, self._waiting, self._n_waiting = self._tiles, [], [], 0
            if self.repeats:
                codes = self._new(codes)
            results = self.runner.gather(tiles)
            if len(codes):
                results.append(self._check(self.runner, codes >> 32, codes & 0xFFFFFFFF))
            for n_checked, found in results:
                self._keep(n_checked, found)

    def _new(self, codes: np.ndarray) -> np.ndarray:
        if self.floor == 1 and self.count == self.options.top_k:  # only an earlier tie can get in
            codes = codes[codes < self._found[0][0][-1]]
        codes.sort()
        codes = codes[np.diff(codes, prepend=-1) != 0]
        for known in self._known:
            codes = codes[known.take(np.searchsorted(known, codes), mode="clip") != codes]
        return codes

    def strength(self, r: np.ndarray) -> np.ndarray:
        sign = self.options.sign
        return np.abs(r) if sign == "both" else r if sign == "positive" else -r

    def _check(self, runner: Runner, i: np.ndarray, j: np.ndarray) -> tuple[int, Found]:
        r, shared = correlate_pairs(runner, self.left, self.right, i, j)
        true = (self.strength(r) >= self.floor - TOLERANCE) & (shared >= self.min_periods)
        return len(i), ((i << 32 | j)[true], r[true], shared[true])

    def _check_tile(self, a: Columns, b: Columns, pairs: np.ndarray) -> tuple[int, Found]:
        return self._check(ThreadRunner(1), *self.positions(a, b, pairs))

    def _keep(self, n_checked: int, found: Found) -> None:
        self.n_candidates += n_checked
        self.tally.work["check"] += n_checked * self.left.table.n_rows
        self._found.append(found)
        self.count += len(found[0])
        top_k = self.options.top_k
        if top_k is not None and self.count >= top_k:
            self._found, self.count = [self._ordered(top_k)], top_k
            self.floor = max(self.floor, abs(float(self._found[0][1][-1])))
            self._known = []
        if self.repeats and len(self._found[-1][0]):
            self._known.append(np.sort(self._found[-1][0]))
        self.refuse_above_limit(self.count)

    def refuse_above_limit(self, count: int) -> None:
        """Raise if ``count`` pairs, which are known to be there, are too many."""
        if count > self.options.max_pairs:
            raise ValueError(
                f"The search stopped at {count:,} pairs so far with rho={self.options.rho}, which "
                f"is more than max_pairs={self.options.max_pairs:,}. Raise rho, remove duplicate "
                "columns, ask find_outlier_pairs for the top_k, or raise max_pairs."
            )

    def _ordered(self, limit: int | None = None) -> Found:
        codes, r, shared = (np.concatenate(parts) for parts in zip(*self._found, strict=True))
        self._found = []
        order = _strongest_first(codes, r)[:limit]
        alike = len(shared) and shared.min() == shared.max()
        return codes.take(order), r.take(order), shared[:limit] if alike else shared.take(order)

    def result(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pairs as two columns, strongest first, their correlations and their shared rows."""
        self._known = []
        with self.tally.phase("order"):
            codes, r, shared = self._ordered()
            pairs = np.empty((len(codes), 2), np.int64)
            np.right_shift(codes, 32, out=pairs[:, 0])
            np.bitwise_and(codes, 0xFFFFFFFF, out=pairs[:, 1])
            return pairs, r, shared
