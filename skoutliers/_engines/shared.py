"""Sketches that one part of a search leaves for the next."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._columns.columns import Columns
from .._columns.sides import Sides
from .._runners.calls import Handle
from .._sketches.hyperplanes import Sketcher


class Sketched(NamedTuple):
    sketcher: Sketcher
    words: Handle[np.ndarray]


class SharedSketches:
    """Holds a right side's sketches for as long as parts with that right side are still to come."""

    def __init__(self, parts: Iterable[Sides]) -> None:
        self._unfinished = Counter(sides.right for sides in parts)
        self._held: dict[Columns, Sketched] = {}

    def find(self, side: Columns, n_planes: int) -> Sketched | None:
        """Its sketches, if they have at least so many planes."""
        held = self._held.get(side)
        return held if held and held.sketcher.n_planes >= n_planes else None

    def offer(self, side: Columns, sketched: Sketched) -> None:
        if self._unfinished[side] > 1:
            self._held[side] = sketched

    def finish(self, sides: Sides) -> None:
        self._unfinished[sides.right] -= 1
        if not self._unfinished[sides.right]:
            self._held.pop(sides.right, None)
