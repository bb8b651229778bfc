"""Dask's frames, which are read as if their partitions had been joined by pandas."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd

from .._validation import warn
from .pandas_frames import PandasTable
from .rechunked import Grid
from .table import Table

_CELL_BYTES = 8  # it only sizes the pieces


class Facts(NamedTuple):
    """Of one partition."""

    index: pd.Index
    skipped: np.ndarray
    numbers_as_text: Sequence[int]
    categories: Sequence[int]
    starts_with_number: np.ndarray  # for each column
    epsilons: np.ndarray
    strangers: list[Any]  # its columns that the frame does not declare


def joined_labels(indexes: Sequence[pd.Index]) -> pd.Index | None:
    """None if they only count the rows of each file from 0, as those of `read_csv` do."""
    filled = [index for index in indexes if len(index)]
    if not filled:
        return None
    labels = filled[0].append(filled[1:])
    if labels.name is None and labels.dtype == np.int64:
        numbers = labels.to_numpy()
        restarts = numbers[1:][np.diff(numbers) != 1]  # Dask may join files into one partition
        if numbers[0] == 0 and len(restarts) and not restarts.any():
            return None
    return labels


def prepare(
    columns: pd.Index, with_labels: bool, partition: pd.DataFrame
) -> tuple[pd.DataFrame, Facts] | None:
    """With its columns in the frame's order, and without what would only fill the disk."""
    if not len(partition):
        return None
    strangers = []
    if not partition.columns.equals(columns):
        if not (columns.is_unique and partition.columns.is_unique):
            raise ValueError(
                "The partitions of the Dask frame have different columns, which cannot be matched "
                "by name because a name is repeated. Give each column its own name."
            )
        strangers = partition.columns.difference(columns, sort=False).tolist()
        partition = partition.reindex(columns=columns)
    own = PandasTable(partition)
    starts_with_number = partition.iloc[:1].notna().to_numpy(bool, copy=True)[0]
    starts_with_number[own.skipped] = False
    numbers = partition.set_axis(range(len(columns)), axis=1).reset_index(drop=True)
    for position in own.skipped.tolist():
        numbers[position] = False
    return numbers, Facts(
        partition.index if with_labels else pd.Index([]),
        own.skipped,
        own.numbers_as_text,
        own.categories,
        starts_with_number,
        own.epsilons(),
        strangers,
    )


class Partitions:
    """A frame, as a `Source`. Its row labels can be large, and are fetched only on request."""

    def __init__(self, frame: Any, with_labels: bool) -> None:
        self._frame, self._with_labels = frame, with_labels
        self.edges: Sequence[int] = [0, len(frame.columns)]

    def parts(self, optimize: bool) -> Grid:
        own = partial(prepare, self._frame.columns, self._with_labels)
        parts = self._frame.to_delayed(optimize_graph=optimize)
        return [[dask.delayed(own, pure=False)(part)] for part in parts]

    def guess_bytes(self, block: Any) -> float:
        return block.size * self._frame.npartitions * _CELL_BYTES

    def describe(self, table: Table, facts: list[Facts]) -> None:
        """A column takes part if it has numbers or gaps in every partition."""
        table.row_labels = joined_labels([own.index for own in facts])
        table.given_epsilons = np.max([own.epsilons for own in facts], axis=0)
        table.skipped = np.unique(np.concatenate([own.skipped for own in facts]))
        has_numbers = np.any([own.starts_with_number for own in facts], axis=0)
        mixed = set(table.skipped[has_numbers[table.skipped]].tolist())
        table.numbers_as_text = sorted(mixed.union(*(own.numbers_as_text for own in facts)))
        table.categories = sorted({k for own in facts for k in own.categories})
        if strangers := next((own.strangers for own in facts if own.strangers), None):
            warn(
                "A partition of the Dask frame has columns that the frame does not declare, such "
                f"as {strangers[0]!r}, and they are left out. Columns are matched by name, so give "
                "them the same names in every file."
            )
