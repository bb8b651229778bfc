"""No screening at all, for pairs that are so few, or so cheap to check, that none would pay."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._columns.sides import Candidates
from .._planning.shape import Shape
from .._tables.table import even_spans
from .context import Context
from .tiles import where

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
                everything = np.ones((left.stop - left.start, right.stop - right.start), bool)
                pairs = where(everything, sides.same and left is right)
                yield Candidates(sides, pairs + np.array([left.start, right.start], np.int32))


def plan_direct(shape: Shape) -> DirectPlan:
    return DirectPlan(float(shape.check_cost(shape.sides.n_pairs)))
