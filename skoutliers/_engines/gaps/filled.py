"""Any engine on columns with zeros in their gaps, and a scan for the pairs that this could hide.

Each column of a pair at rho keeps some of that threshold on the rows that its partner has. Their
filled product is at least the geometric mean of what they keep: see "Gaps" in the manual's
derivations. So the engine searches at the mean of two cutoffs, and the pairs in which a column
keeps less than its cutoff go to the check as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import GapLists, Proposal, SharedRows
from ..._runners.calls import Call, Handle
from ..._tables.panel import Panel
from ..._tables.table import even_spans
from ..context import Context, Plan

_TARGET_BYTES = 8 << 20  # of the float32 targets in one call, which sorts them into blocks
_FEWEST_TARGETS, _FEWEST_TARGETS_BYTES = 256, 64 << 20  # a block of the scan, if it fits
_GAP_BYTES = 8  # to allow for each gap in a list, which is sorted


@dataclass(frozen=True)
class FilledPlan:
    engine: Plan
    rule: SharedRows
    cutoffs: tuple[float, float]  # that the left columns and the right ones must keep
    cost: float

    def __str__(self) -> str:
        threshold = f"searched at {(self.cutoffs[0] * self.cutoffs[1]) ** 0.5:.3g}"
        return ", ".join(filter(None, [threshold, str(self.engine)]))

    def propose(self, context: Context) -> Iterator[Candidates]:
        sides = context.sides
        for candidates in self.engine.propose(context):
            yield candidates._replace(may_return=True)
        if sides.right.gaps:
            for pairs in self._losses(context, sides.left, sides.right, self.cutoffs[0]):
                apart = pairs[pairs[:, 0] != pairs[:, 1]] if sides.same else pairs
                yield Candidates(sides, apart, may_repeat=True)
        if sides.left.gaps and not sides.same:
            for pairs in self._losses(context, sides.right, sides.left, self.cutoffs[1]):
                yield Candidates(sides, pairs[:, ::-1], may_repeat=True)

    def _losses(
        self, context: Context, targets: Columns, queries: Columns, cutoff: float
    ) -> Iterator[np.ndarray]:
        """The gaps of the queries are listed together, in shards if a worker lacks the room."""
        width = min(len(queries), context.runner.room / (_GAP_BYTES * queries.most_gaps))
        for shard in even_spans(len(queries), max(1, int(width))):
            with context.counters.phase("gaps"):
                listed = _list_gaps(context, replace(queries, positions=queries.positions[shard]))
            for pairs in self._scan_all(context, targets, queries, (listed, self.rule, cutoff)):
                yield pairs + np.array([0, shard.start], np.int32) if shard.start else pairs

    def _scan_all(
        self, context: Context, targets: Columns, queries: Columns, shared: tuple[object, ...]
    ) -> Iterator[np.ndarray]:
        with context.counters.phase("gaps"):
            fewest = min(4 * _FEWEST_TARGETS * targets.table.n_rows, _FEWEST_TARGETS_BYTES)
            spans = targets.spans(max(_TARGET_BYTES, fewest), 4)
            calls = [
                Call(_scan, targets.panel(span), targets.moves(span, queries), span.start, *shared)
                for span in spans
            ]
            for found in context.resumable(calls, len(calls)):
                context.counters.work["gaps"] += found.compared
                context.counters.listed += len(found.pairs)
                yield found.pairs


def _list_gaps(context: Context, queries: Columns) -> Handle[GapLists]:
    calls = [Call(Panel.gap_rows, queries.raw(span)) for span in queries.entry_spans()]
    return context.runner.keep([Call(list_most_gaps_first, *context.runner.keep(calls))])[0]


def list_most_gaps_first(*panels: tuple[np.ndarray, np.ndarray]) -> GapLists:
    rows, counts = (np.concatenate(parts) for parts in zip(*panels, strict=True))
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    starts = np.append(0, np.cumsum(counts[order]))
    places = np.repeat((np.cumsum(counts) - counts)[order] - starts[:-1], counts[order])
    places += np.arange(len(rows))
    return GapLists(order.astype(np.int32), rows.take(places), starts)


def _scan(
    panel: Panel,
    moves: np.ndarray,
    first: int,
    queries: GapLists,
    rule: SharedRows,
    cutoff: float,
    start: int,
) -> Proposal:
    found = _kernels.find_losses(panel.source(), queries, rule, cutoff, start, moves)
    found.pairs[:, 0] += first
    return found
