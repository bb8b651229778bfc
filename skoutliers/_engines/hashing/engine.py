"""The hashing engine: bucket the columns on a few signs, and scan inside the buckets.

With no key bits there is one bucket, and the engine is a plain scan of all pairs. Sketches that
are too large for one worker lie in shards, and each two shards are searched as two tables.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates, Sides
from ..._kernels import BitFilter, Buckets, Keys, Proposal, round_up
from ..._runners.calls import Call, Handle
from ..._runners.threads import stop_if_cancelled
from ..._sketches.hyperplanes import Sketcher
from ..._tables.table import even_spans
from ..context import Context, Sketches
from ..counters import EngineFacts
from ..tiles import renumbered

_TRIAL_TABLES = 7  # in which the sizes of buckets are looked at
_MOST_CANDIDATES = 1 << 20
_SCAN_PROBES = 1 << 33  # pairs times probes in one call of the plain scan: tens of milliseconds
_FEWEST_SCANS = 16  # calls of the plain scan, so that threads finish together
_SCAN_STEP = 2048  # columns: the kernel's unit of queries
_CROWDED_FACTOR, _CROWDED_EXCESS = 2, 64  # a large bucket holds more than mean * factor + excess


class _Group(NamedTuple):
    """Some columns of one side."""

    members: Handle[np.ndarray]
    size: int


class _Shard(NamedTuple):
    span: slice  # among the columns of its side
    columns: Columns
    sketches: Handle[np.ndarray]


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
    shard: int  # the most columns whose sketches lie in one array

    @property
    def n_probes(self) -> int:
        return len(self.cutoffs) - 1

    @property
    def sketch_bytes(self) -> int:
        return self.n_planes // 8 + 2 * self.n_probes + 8

    def keys(self, table: int) -> Keys:
        return Keys(self.probe_planes, self.key_bits, table)

    def __str__(self) -> str:
        tables = f"{self.n_tables} tables of {self.key_bits} bits" if self.n_tables else "no tables"
        return (
            f"{tables}, {self.n_probes} probes among {self.probe_planes} planes, "
            f"a filter of {64 * self.bit_filter.long_words} bits"
        )

    def propose(self, context: Context) -> Iterator[Candidates]:
        counters = context.counters
        context.announce(EngineFacts("hashing", n_rounds=self.n_tables or None))
        counters.miss = max(counters.miss, self.miss)
        meetings = self._sketch(context)
        if len(meetings) > 1:
            counters.rename_plan("hashing", "hashing in shards")
        with counters.phase("listing"):
            calls: Iterable[Call[Proposal]]
            if len(meetings) == 1:
                calls = self._between(context, *meetings[0])
                total: int | None = len(calls)
            else:
                shown, total = counters.progress(meetings, len(meetings), "pairs of shards"), None
                calls = chain.from_iterable(self._between(context, *both) for both in shown)
            for found in context.resumable(calls, total):
                counters.listed += found.compared
                counters.work["listing"] += found.compared * self.n_probes // 64
                counters.work["listing"] += found.filtered * self.bit_filter.long_words
                yield Candidates(context.sides, found.pairs)

    def _sketch(self, context: Context) -> list[tuple[_Shard, _Shard]]:
        """The shards that have to meet. Only the left side needs probes."""
        sides = context.sides
        plain = Sketcher(sides.n_rows, self.n_planes, context.seed(), self.signs)
        probes = replace(
            plain, n_probes=self.n_probes, probe_planes=self.probe_planes, strong=self.strong
        )
        lefts = self._shards(context, sides.left, probes)
        if sides.same:
            return list(combinations_with_replacement(lefts, 2))
        return list(product(lefts, self._shards(context, sides.right, plain)))

    def _shards(self, context: Context, side: Columns, sketcher: Sketcher) -> list[_Shard]:
        n_shards = -(-len(side) // self.shard)
        spans = even_spans(len(side), -(-len(side) // n_shards))
        parts = [Columns(side.table, side.measure, side.positions[span]) for span in spans]
        sketches = [context.sketch(own, sketcher) for own in parts]
        with context.counters.phase("sketch"):
            context.runner.wait(sketches)
        return list(map(_Shard, spans, parts, sketches))

    def _between(self, context: Context, left: _Shard, right: _Shard) -> list[Call[Proposal]]:
        own = replace(context, sides=Sides(left.columns, right.columns))
        calls = self._calls(own, Sketches(left.sketches, right.sketches))
        if not left.span.start and not right.span.start:
            return calls
        return [Call(_in_shards, left.span, right.span, c.function, *c.arguments) for c in calls]

    def _calls(self, context: Context, sketches: Sketches) -> list[Call[Proposal]]:
        """Crowded columns stay out of the tables, and are scanned once against all others.

        Otherwise every table would compare the same near copies again. This only adds to recall.
        """
        same = context.sides.same
        left, right = self._crowded(context, sketches)
        masks = (left, ~left, right, ~right)
        members = context.runner.keep([Call(_members, np.packbits(mask)) for mask in masks])
        groups = [_Group(kept, int(mask.sum())) for kept, mask in zip(members, masks, strict=True)]
        crowded_left, other_left, crowded_right, other_right = groups

        calls = self._plain_scan(context, sketches, crowded_left, crowded_right, upper=same)
        calls += self._plain_scan(context, sketches, crowded_left, other_right, upper=False)
        if not same:
            calls += self._plain_scan(context, sketches, other_left, crowded_right, upper=False)
        if other_left.size and other_right.size:
            shared = (*sketches, other_left.members, other_right.members, same, self)
            calls += [Call(_scan_table, *shared, table) for table in range(self.n_tables)]
        return calls

    def _crowded(self, context: Context, sketches: Sketches) -> tuple[np.ndarray, np.ndarray]:
        """For each side: the columns that lie in large buckets in most of the trial tables."""
        sides = context.sides
        if not self.n_tables:
            return np.ones(len(sides.left), bool), np.ones(len(sides.right), bool)
        trials = range(min(self.n_tables, _TRIAL_TABLES))
        calls = [Call(_in_large_buckets, *sketches, sides.same, self, table) for table in trials]
        left, right = zip(*context.runner.gather(calls), strict=True)
        return _majority(left, len(sides.left)), _majority(right, len(sides.right))

    def _plain_scan(
        self, context: Context, sketches: Sketches, queries: _Group, targets: _Group, upper: bool
    ) -> list[Call[Proposal]]:
        """Every query against every target, in nearly square parts."""
        most = _SCAN_PROBES * context.runner.grain // self.n_probes
        n_pairs = min(most, queries.size * targets.size // _FEWEST_SCANS)
        height = max(1, min(queries.size, round_up(int(n_pairs**0.5) + 1, _SCAN_STEP)))
        width = round_up(n_pairs // height + 1, _SCAN_STEP)
        shared, calls = (*sketches, queries.members, targets.members), []
        for first in range(0, queries.size, height):
            for start in range(first if upper else 0, targets.size, width):
                ranges = slice(first, first + height), slice(start, start + width)
                calls.append(Call(_scan_ranges, *shared, *ranges, upper, self))
        return calls


def _in_shards(left: slice, right: slice, scan: Callable[..., Proposal], *given: Any) -> Proposal:
    return renumbered(scan(*given), left, right)


def _members(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.unpackbits(mask).view(bool)).astype(np.int32)


def _majority(votes: Sequence[np.ndarray], n: int) -> np.ndarray:
    counts = sum((np.unpackbits(vote, count=n) for vote in votes), np.zeros(n, np.uint8))
    return 2 * counts > len(votes)


def _in_large_buckets(
    left: np.ndarray, right: np.ndarray, same: bool, plan: HashingPlan, table: int
) -> list[np.ndarray]:
    """For each side, packed bits: whether a column meets far more columns than chance sends it."""
    buckets = [
        _kernels.bucket(side, plan.n_planes, plan.keys(table), np.arange(len(side), dtype=np.int32))
        for side in ([left] if same else [left, right])
    ]
    votes = []
    for own, other in zip(buckets, reversed(buckets), strict=True):
        met = np.diff(other.starts)
        limit = _CROWDED_FACTOR * met.mean() + _CROWDED_EXCESS
        large = np.zeros(len(own.members), bool)
        large[own.members[np.repeat(met > limit, np.diff(own.starts))]] = True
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
    pairs, _, compared, filtered, _ = zip(*parts, strict=True)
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
    a = _kernels.bucket(left, plan.n_planes, plan.keys(table), queries)
    b = a if same else _kernels.bucket(right, plan.n_planes, plan.keys(table), targets)
    return _scan((left, right), (a, b), same, plan, table, start)
