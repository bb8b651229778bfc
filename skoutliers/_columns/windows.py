"""Windows and groups: which columns may pair.

In the order of their groups and positions, each column may pair with one run of the others.
The columns of two tables are put in one such order.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._kernels import decode
from .._tables.labels import check_column_labels, in_column_order, warn_of_lookalikes
from .._tables.table import Table
from .._validation import one_for_each_table, warn
from .positions import Window, join_positions, read_positions, window_ends


@dataclass(frozen=True)
class Band:
    """Column ``left[k]`` may pair with ``right[starts[k]:ends[k]]``. Both bounds ascend."""

    left: np.ndarray
    right: np.ndarray  # the same object within one set, where each pair is its earlier column's
    starts: np.ndarray
    ends: np.ndarray

    @cached_property
    def n_pairs(self) -> int:
        return int(np.sum(self.ends - self.starts))

    def split(self, wide: int) -> tuple[list[tuple[np.ndarray, np.ndarray | None]], "Band"]:
        """Blocks that cover the runs of ``wide`` columns or more, and the band that is left.

        A block is two ascending sets of columns, or one and None for the pairs within it.
        """
        blocks: list[tuple[np.ndarray, np.ndarray | None]] = []
        ends = self.ends.copy()
        for first, end in self._wide_ranges(wide):
            own, lowest = np.sort(self.left[first:end]), self.starts[first]
            if self.left is self.right:
                blocks.append((own, None))
                lowest = end
            blocks.append((own, np.sort(self.right[lowest : self.ends[end - 1]])))
            ends[first:end] = self.starts[first:end]
        return blocks, replace(self, ends=ends)

    def _wide_ranges(self, wide: int) -> Iterator[tuple[int, int]]:
        """Each has a column with a wide run, and the later ones whose runs begin within that."""
        openers, end = np.flatnonzero(self.ends - self.starts >= wide), 0
        while (number := np.searchsorted(openers, end)) < len(openers):
            first = int(openers[number])
            end = int(np.searchsorted(self.starts, self.ends[first] + (self.left is self.right)))
            yield first, end


@dataclass(frozen=True)
class Windows:
    ranks: np.ndarray  # each column's place in the order
    ends: np.ndarray  # for each place: the first later one that is outside its window
    offset: int = 0  # among the ranks, of the right table's columns

    def allows(self, codes: np.ndarray) -> np.ndarray:
        i, j = decode(codes)
        a, b = self.ranks.take(i), self.ranks[self.offset :].take(j)
        return np.maximum(a, b) < self.ends.take(np.minimum(a, b))

    def among(self, left: np.ndarray, right: np.ndarray | None = None) -> "Windows":
        """For one table or two that hold only these columns."""
        ranks = self.ranks[left if right is None else np.append(left, right + self.offset)]
        ascending = np.sort(ranks)
        ends = np.searchsorted(ascending, self.ends[ascending])
        return Windows(np.searchsorted(ascending, ranks), ends, 0 if right is None else len(left))

    def band(self, left: np.ndarray, right: np.ndarray | None = None) -> Band:
        """Within one set of columns, or between two that share none."""
        lefts, rights = self.ranks, self.ranks[self.offset :]
        left = left[np.argsort(lefts[left], kind="stable")]
        right = left if right is None else right[np.argsort(rights[right], kind="stable")]
        own, other = lefts[left], rights[right]
        if left is right:
            starts = np.arange(1, len(left) + 1)
        else:
            starts = np.searchsorted(self.ends[other], own, "right")
        earlier = np.cumsum(np.bincount(other + 1, minlength=len(self.ends) + 1))  # by place
        return Band(left, right, starts, earlier[self.ends[own]])


def open_windows(
    tables: list[Table], window: Window | None, positions: Any, groups: Any
) -> Windows | None:
    """None if all columns may pair."""
    places = np.concatenate([np.arange(table.n_columns) for table in tables])
    n = len(places)
    if positions is not None:
        given = _for_each_table(positions, tables, "feature_positions")
        places = join_positions([read_positions(own) for own in given])
        if window is None:
            warn(
                "feature_positions has no effect without window. Pass window=, the greatest "
                "distance at which two columns may pair."
            )
    if window is None and groups is None:
        return None
    labels = np.zeros(n, np.int64)
    if groups is not None:
        labels, distinct = pd.factorize(
            pd.concat(_for_each_table(groups, tables, "feature_groups"))
        )
        if distinct.dtype.kind == "O":
            warn_of_lookalikes(distinct.tolist(), "feature_groups")
    steps = np.diff(labels)
    is_in_order = np.all((steps > 0) | ((steps == 0) & (places[1:] >= places[:-1])))
    order = np.arange(n) if is_in_order else np.lexsort((places, labels))
    ends = np.cumsum(np.bincount(labels))[labels[order]]
    if window is not None:
        ends = window_ends(places[order], ends, window)
    ranks = np.empty(n, np.int64)
    ranks[order] = np.arange(n)
    return Windows(ranks, ends, n - tables[-1].n_columns)


def _for_each_table(values: Any, tables: list[Table], name: str) -> list[pd.Series]:
    given = one_for_each_table(name, values, len(tables))
    return [_one_for_each(*own, name) for own in zip(given, tables, "XY", strict=False)]


def _one_for_each(values: Any, table: Table, owner: str, name: str) -> pd.Series:
    values = in_column_order(values, table)
    check_column_labels(values, table, name)
    is_list = isinstance(values, list | tuple)
    shape = (len(values),) if is_list else np.shape(values)
    if shape != (table.n_columns,):
        raise ValueError(
            f"{name} must have one entry for each of the {table.n_columns} columns of {owner}, "
            f"but has shape {shape}."
        )
    series = pd.Series(values if is_list or np.ma.isMaskedArray(values) else np.asarray(values))
    is_infinite = series.dtype.kind not in "iub" and series.isin([np.inf, -np.inf])
    absent = np.flatnonzero(series.isna() | is_infinite)
    if len(absent):
        raise ValueError(f"{name} is missing or infinite for columns {table.describe(absent)}.")
    return series
