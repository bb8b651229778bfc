"""Compares every pair of columns, a tile of two panels at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._columns.columns import Columns
from .._columns.sides import Candidates
from .._kernels import Proposal, round_up
from .._planning.shape import KEPT_BYTES
from .._runners.calls import Call
from .._tables.table import WIDTH_STEP, even_spans
from .context import Context


class _Block(NamedTuple):
    span: slice  # the numbers of its columns
    panel: object  # a call that prepares it, or the kept result of one


@dataclass(frozen=True)
class Tiling:
    prepare: Callable[[Columns, slice | np.ndarray], Call[object]]
    compare: Callable[..., Proposal]  # of two prepared panels, and ``diagonal``
    width: Callable[[Columns], int]
    cell_bytes: float  # of a prepared panel
    kept_bytes = KEPT_BYTES

    def propose(self, context: Context) -> Iterator[Candidates]:
        sides, counters = context.sides, context.counters
        counters.listed += sides.n_pairs
        with counters.phase("listing"):
            lefts, rights = context.both(lambda side: self._blocks(context, side))
            total = len(lefts) * (len(lefts) + 1) // 2 if sides.same else len(lefts) * len(rights)
            results = context.runner.stream(self._calls(lefts, rights, sides.same))
            for found in counters.progress(results, total, "tiles"):
                counters.work["listing"] += found.compared
                yield Candidates(sides, found.pairs, bounds=found.bounds)

    def comparison(self, left: object, right: object, diagonal: bool) -> Call[Proposal]:
        return Call(self.compare, left, right, diagonal)

    def _blocks(self, context: Context, side: Columns) -> list[_Block]:
        sides = context.sides
        other = sides.other(side)
        reused = sides.same or len(other) > self.width(other)
        fits = len(side) * sides.n_rows * self.cell_bytes <= self.kept_bytes
        kept = reused and (fits or context.runner.is_cluster)  # whose workers spill to their disks
        n_spans = -(-len(side) // self.width(side))  # of one size, so that threads finish together
        width = min(self.width(side), round_up(-(-len(side) // n_spans), WIDTH_STEP))
        spans = even_spans(len(side), width)
        calls = [self.prepare(side, span) for span in spans]
        panels: Sequence[object] = context.runner.keep(calls) if kept else calls
        return [_Block(span, panel) for span, panel in zip(spans, panels, strict=True)]

    def _calls(
        self, lefts: list[_Block], rights: list[_Block], same: bool
    ) -> Iterator[Call[Proposal]]:
        for number, left in enumerate(lefts):
            for right in rights[number:] if same else rights:
                call = self.comparison(left.panel, right.panel, same and left is right)
                yield Call(renumbered, call, left.span, right.span)


def renumbered(found: Proposal, *spans: slice) -> Proposal:
    """From numbers within a left and a right span of columns to those among all."""
    # Adding to a pair as one word is far faster than broadcasting a row of two.
    starts = np.array([span.start for span in spans], np.int32).view(np.int64)
    words = np.ascontiguousarray(found.pairs, np.int32).view(np.int64)
    return found._replace(pairs=(words + starts).view(np.int32))


def where(marked: np.ndarray, diagonal: bool) -> np.ndarray:
    """The true entries of a tile as pairs; on the ``diagonal``, only those above it."""
    i, j = np.divmod(np.flatnonzero(marked), marked.shape[1])
    pairs = np.stack([i, j], axis=1, dtype=np.int32)
    return pairs[i < j] if diagonal else pairs
