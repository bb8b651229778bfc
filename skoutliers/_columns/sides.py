"""The pairs between two sets of columns, and candidates among them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .columns import Columns
from .windows import Band


def count_pairs(n_left: int, n_right: int, same: bool) -> int:
    return n_left * (n_left - 1) // 2 if same else n_left * n_right


@dataclass(frozen=True)
class Sides:
    """Each left column with each right one. If they are one object, each two of its columns."""

    left: Columns
    right: Columns
    band: Band | None = None  # if only these pairs count

    @property
    def same(self) -> bool:
        return self.left is self.right

    @property
    def distinct(self) -> list[Columns]:
        return [self.left] if self.same else [self.left, self.right]

    @property
    def gaps(self) -> bool:
        return self.left.gaps or self.right.gaps

    @property
    def most_levels(self) -> int:
        return max(self.left.most_levels, self.right.most_levels)

    @property
    def is_plain(self) -> bool:
        """Whether they are all the pairs of complete columns of numbers."""
        return not (self.gaps or self.band or self.most_levels)

    @property
    def n_rows(self) -> int:
        return self.left.table.n_rows

    @property
    def n_columns(self) -> int:
        return sum(map(len, self.distinct))

    @property
    def n_cells(self) -> int:
        return self.n_columns * self.n_rows

    @property
    def n_pairs(self) -> int:
        if self.band:
            return self.band.n_pairs
        return count_pairs(len(self.left), len(self.right), self.same)

    def other(self, side: Columns) -> Columns:
        return self.right if side is self.left else self.left

    def thresholds(self, side: Columns, rho: float) -> np.ndarray:
        """For each column of one side: rho, or its own threshold. Those do not allow for gaps."""
        if side.thresholds is None or self.gaps:
            return np.broadcast_to(rho, len(side))
        return np.clip(side.thresholds, rho, 1)


class Candidates(NamedTuple):
    """Pairs that may reach the threshold. Each row numbers a left and a right column."""

    sides: Sides
    pairs: np.ndarray
    may_repeat: bool = False  # whether one of them can have come before
    may_return: bool = False  # whether one of them can come again, among those that `may_repeat`
    bounds: np.ndarray | None = None  # on their sizes, and infinite for those that are likely true
