"""Phase 4: the pairs of the marked blocks go through the bit filter, and on to the check."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._columns.sides import Candidates
from ..._kernels import BitFilter, Proposal
from ..._runners.calls import Call
from ..context import Context, Sketches

_LISTED_PAIRS = 1 << 23  # in one call


class Marked(NamedTuple):
    """The blocks of a tile's two sides as rows of members, and the marked pairs of them."""

    left: np.ndarray
    right: np.ndarray
    marks: np.ndarray

    def count_pairs(self, diagonal: bool) -> int:
        i, j = self.marks.T
        a, b = (np.count_nonzero(side >= 0, axis=1) for side in (self.left, self.right))
        within = a[i[i == j]] if diagonal else a[:0]  # such a block has fewer than its square
        return int(a.take(i) @ b.take(j) - within @ (within + 1) // 2)


def list_marked(
    context: Context, sketches: Sketches, bit_filter: BitFilter, tiles: Iterable[Marked]
) -> Iterator[Candidates]:
    def calls() -> Iterator[Call[Proposal]]:
        for left, right, marks in tiles:
            step = max(1, _LISTED_PAIRS // (left.shape[1] * right.shape[1]))
            for first in range(0, len(marks), step):
                part = (left, right, marks[first : first + step], context.sides.same)
                yield Call(_kernels.list_blocks, *sketches, *part, bit_filter)

    with context.counters.phase("listing"):
        for found in context.resumable(calls()):
            context.counters.listed += found.compared
            context.counters.work["listing"] += found.compared * bit_filter.short_words
            yield Candidates(context.sides, found.pairs, may_repeat=True)
