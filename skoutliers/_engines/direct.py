"""No screening at all, for pairs that are so few, or so cheap to check, that none would pay."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._columns.sides import Candidates
from .._planning.shape import Shape
from .._tables.table import even_spans
from .context import Context

_BLOCK = 512  # columns on each side of one set of candidates


@dataclass(frozen=True)
class DirectPlan:
    cost: float

    def __str__(self) -> str:
        return ""

    def propose(self, context: Context) -> Iterator[Candidates]:
        sides = context.sides
        context.counters.listed += sides.n_pairs
        lefts, rights = context.both(lambda side: even_spans(len(side), _BLOCK))
        for number, left in enumerate(lefts):
            for right in rights[number:] if sides.same else rights:
                yield Candidates(sides, _all_pairs(left, right, sides.same and left is right))


def _all_pairs(left: slice, right: slice, diagonal: bool) -> np.ndarray:
    """As 64-bit words, a pair is the sum of one with its left number and one with its right."""
    lefts, rights = (np.zeros((span.stop - span.start, 2), np.int32) for span in (left, right))
    lefts[:, 0], rights[:, 1] = np.arange(left.start, left.stop), np.arange(right.start, right.stop)
    words = lefts.view(np.int64) + rights.view(np.int64).T
    if diagonal:
        words = words[~np.tri(len(words), dtype=bool)]
    return words.reshape(-1, 1).view(np.int32)


def plan_direct(shape: Shape) -> DirectPlan:
    return DirectPlan(float(shape.check_cost(shape.sides.n_pairs)))
