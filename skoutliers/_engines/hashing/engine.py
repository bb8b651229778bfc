"""The hashing engine: bucket the columns on a few signs, and scan inside the buckets.

With no key bits there is one bucket, and the engine is a plain scan of all pairs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _kernels
from ..._columns.sides import Candidates
from ..._kernels import BitFilter, Buckets, Keys, Proposal
from ..._runners.calls import Call
from ..._runners.threads import stop_if_cancelled
from ..._sketches.hyperplanes import Sketcher
from ..context import Context

_TRIAL_TABLES = 7  # in which the sizes of buckets are looked at
_MOST_CANDIDATES = 1 << 20
_SCAN_PROBES = 1 << 33  # pairs times probes in one call of the plain scan: tens of milliseconds


@dataclass(frozen=True)
class HashingPlan:
    signs: bool
    n_planes: int
    key_bits: int
    n_tables: int
    probe_planes: int  # the first planes; the keys follow them
    strong: float
    cutoffs: tuple[int, ...]  # mismatches allowed, for each number of real probes
    bit_filter: BitFilter
    miss: float
    cost: float

    @property
    def n_probes(self) -> int:
        return len(self.cutoffs) - 1

    def keys(self, table: int) -> Keys:
        return Keys(self.probe_planes, self.key_bits, table)

    def __str__(self) -> str:
        tables = f"{self.n_tables} tables of {self.key_bits} bits" if self.n_tables else "no tables"
        return (
            f"hashing, {tables}, {self.n_probes} probes among {self.probe_planes} planes, "
            f"a filter of {64 * self.bit_filter.long_words} bits"
        )

    def propose(self, context: Context) -> Iterator[Candidates]:
        tally = context.tally
        tally.engine.algorithm, tally.engine.n_rounds = "hashing", self.n_tables or None
        tally.miss = max(tally.miss, self.miss)
        probes = (self.n_probes, self.probe_planes, self.strong)
        sketches = context.sketch(
            Sketcher(context.sides.n_rows, self.n_planes, context.seed(), self.signs, *probes)
        )
        with tally.phase("listing"):
            calls = self._calls(context, *sketches)
            for found in context.resumable(calls, len(calls)):
                tally.listed += found.compared
                tally.work["listing"] += found.compared * self.n_probes // 64
                tally.work["listing"] += found.filtered * self.bit_filter.long_words
                yield Candidates(context.sides, found.pairs)

    def _calls(self, context: Context, left: Any, right: Any) -> list[Call]:
        """Crowded columns stay out of the tables, and are scanned once against all others.

        Otherwise every table would compare the same near copies again. This only adds to recall.
        """
        runner, same = context.runner, context.sides.same
        sizes = (len(context.sides.left), len(context.sides.right))
        crowded: list[Any] = [np.ones(n, bool) for n in sizes]
        if self.n_tables:
            trials = range(min(self.n_tables, _TRIAL_TABLES))
            votes = runner.gather(
                [Call(_in_large_buckets, left, right, same, self, t) for t in trials]
            )
            crowded = [
                2 * sum(np.unpackbits(vote[side], count=n) for vote in votes) > len(votes)
                for side, n in enumerate(sizes)
            ]
        # Lists 0 and 1 are the left side's crowded and other columns; 2 and 3 are the right's.
        masks = [mask for side in crowded for mask in (side, ~side)]
        counts = [int(mask.sum()) for mask in masks]
        lists = runner.keep([Call(_members, np.packbits(mask)) for mask in masks])
        calls = []
        for a, b in [(0, 2), (0, 3)] + ([] if same else [(1, 2)]):
            upper = same and b == 2
            for queries, targets in self._split(counts[a], counts[b], upper, runner.grain):
                parts = (lists[a], lists[b], queries, targets)
                calls.append(Call(_scan_ranges, left, right, *parts, upper, self))
        if counts[1] and counts[3]:
            shared = (left, right, lists[1], lists[3], same, self)
            calls += [Call(_scan_table, *shared, table) for table in range(self.n_tables)]
        return calls

    def _split(
        self, n_queries: int, n_targets: int, upper: bool, grain: int
    ) -> Iterator[tuple[slice, slice]]:
        pairs = min(_SCAN_PROBES * grain // self.n_probes, n_queries * n_targets // 16)
        height = max(1, min(n_queries, _kernels.round_up(int(pairs**0.5) + 1, 2048)))
        width = _kernels.round_up(pairs // height + 1, 2048)
        for first in range(0, n_queries, height):
            for start in range(first if upper else 0, n_targets, width):
                yield slice(first, first + height), slice(start, start + width)


def _members(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.unpackbits(mask).view(bool)).astype(np.int32)


def _in_large_buckets(
    left: np.ndarray, right: np.ndarray, same: bool, plan: HashingPlan, table: int
) -> list[np.ndarray]:
    """For each side, packed bits: whether a column meets far more columns than chance sends it."""
    buckets = [
        _kernels.bucket(side, plan.n_probes, plan.keys(table), np.arange(len(side), dtype=np.int32))
        for side in ([left] if same else [left, right])
    ]
    votes = []
    for own, other in zip(buckets, reversed(buckets), strict=True):
        met = np.diff(other.starts)
        large = np.empty(len(own.members), bool)
        large[own.members] = np.repeat(met > 2 * met.mean() + 64, np.diff(own.starts))
        votes.append(np.packbits(large))
    return [votes[0], votes[-1]]


def _scan(
    sketches: tuple[np.ndarray, np.ndarray],
    buckets: tuple[Buckets, Buckets],
    upper: bool,
    plan: HashingPlan,
    table: int,
    start: int,
) -> Proposal:
    """Scan to the end, or until the candidates are too many to hold."""
    tests = plan.probe_planes, np.array(plan.cutoffs, np.int32), plan.bit_filter, plan.keys(table)
    parts: list[Proposal] = []
    while start >= 0 and sum(len(part.pairs) for part in parts) < _MOST_CANDIDATES:
        stop_if_cancelled()
        parts.append(
            _kernels.scan(sketches[0], sketches[1], buckets[0], buckets[1], upper, *tests, start)
        )
        start = parts[-1].resume
    pairs, _, compared, filtered = zip(*parts, strict=True)
    return Proposal(np.concatenate(pairs), start, sum(compared), sum(filtered))


def _scan_ranges(
    left: np.ndarray,
    right: np.ndarray,
    queries: np.ndarray,
    targets: np.ndarray,
    query_range: slice,
    target_range: slice,
    upper: bool,
    plan: HashingPlan,
    start: int,
) -> Proposal:
    a, b = queries[query_range], targets[target_range]
    buckets = (Buckets(a, np.array([0, len(a)])), Buckets(b, np.array([0, len(b)])))
    return _scan((left, right), buckets, upper, plan, 0, start)


def _scan_table(
    left: np.ndarray,
    right: np.ndarray,
    queries: np.ndarray,
    targets: np.ndarray,
    same: bool,
    plan: HashingPlan,
    table: int,
    start: int,
) -> Proposal:
    a = _kernels.bucket(left, plan.n_probes, plan.keys(table), queries)
    b = a if same else _kernels.bucket(right, plan.n_probes, plan.keys(table), targets)
    return _scan((left, right), (a, b), same, plan, table, start)
