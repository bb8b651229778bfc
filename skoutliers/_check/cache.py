"""The columns of one table that are stored for the check."""

from functools import cached_property

import numpy as np

from .._columns.columns import Columns
from .._columns.survey import Survey
from .._kernels import ROWS_AN_ENTRY, StoredColumns, kurtoses
from .._runners.calls import Call, Handle, Runner

_CHUNK_BYTES = 2 << 20  # of the table, read for one chunk
_CHUNK_COLUMNS = 2048  # at most, if they are dense, so that threads share short ones
_TRIAL_COLUMNS = 48  # stored to see how small the columns become
_TRIAL_STEP = (5**0.5 - 1) / 2  # of the width: spreads them evenly, in step with no pattern
_HEADER_BYTES = 64  # a chunk begins with one for each column, led by how far on its values start
_PADDING_BYTES = 9 * 64  # that aligning a column and rounding up its rows and bits can add


def _index(
    width: int, positions: np.ndarray, places: np.ndarray, *chunks: np.ndarray
) -> StoredColumns:
    """Takes only the places that are needed, since they may have to travel to a worker."""
    everywhere = np.full(width, -1, np.int64)
    everywhere[positions] = places
    return StoredColumns(list(chunks), everywhere.view(np.int32).reshape(-1, 2))


def _kurtoses(sizes: list[int], *chunks: np.ndarray) -> np.ndarray:
    return np.concatenate(list(map(kurtoses, chunks, sizes)))


def _measure(chunk: np.ndarray, n_columns: int) -> np.ndarray:
    """The bytes that each column takes of its chunk."""
    starts = chunk[: n_columns * _HEADER_BYTES].view(np.int64)[:: _HEADER_BYTES // 8]
    starts = starts + np.arange(n_columns) * _HEADER_BYTES
    return np.diff(starts, append=len(chunk)) + _HEADER_BYTES


class ColumnCache:
    """A column is read and measured once, and then stays for as long as there is room."""

    def __init__(self, survey: Survey, runner: Runner, gaps: bool) -> None:
        self._survey, self._runner, self._gaps = survey, runner, gaps
        self.kurtoses = np.zeros(survey.table.n_columns, np.float32)  # of those that it has stored
        self.clear()

    def clear(self) -> None:
        # A chunk's number, and above it the column's: NumPy moves a word far faster than a row.
        self._places = np.full(self._survey.table.n_columns, -1, np.int64)
        self._chunks: list[Handle[np.ndarray]] = []
        self._size = 0

    def room(self, budget: int, wanted: int) -> int:
        """How many columns fit the budget, even the largest. Measured if ``wanted`` might not."""
        if wanted <= self._sure_room(budget):
            return self._sure_room(budget)
        return max(1, int(np.searchsorted(self._bytes_of_largest, budget, "right")))

    def stored(self, positions: np.ndarray, budget: int) -> Handle[StoredColumns]:
        """With these ascending columns on it."""
        absent = positions[self._places[positions] < 0]
        if len(absent) and not self._has_room_for(absent, budget):
            self.clear()
            absent = positions
        spans = self._spans(absent)
        for number, span in enumerate(spans, len(self._chunks)):
            self._places[absent[span]] = np.arange(len(absent[span])) << 32 | number
        chunks = self._runner.keep([self._store(absent[span]) for span in spans])
        self._chunks += chunks
        if spans:
            sizes = [len(absent[span]) for span in spans]
            found = self._runner.gather([Call(_kurtoses, sizes, *chunks)])[0]
            self.kurtoses[absent] = found
        self._size += len(absent)
        needed = len(self._places), positions, self._places[positions]
        return self._runner.keep([Call(_index, *needed, *self._chunks)])[0]

    def _sure_room(self, budget: int) -> int:
        table, beside_values = self._survey.table, _HEADER_BYTES + _PADDING_BYTES
        room = budget // (8 * table.n_rows + beside_values)
        if table.density is None or not self._survey.measure.keeps_zeros:
            return room
        all_values = 8 * ROWS_AN_ENTRY * table.density * table.n_rows * table.n_columns
        return max(room, int(budget - all_values) // beside_values)

    def _has_room_for(self, absent: np.ndarray, budget: int) -> bool:
        if self._size + len(absent) <= self._sure_room(budget):
            return True
        held = self._column_bytes[self._places >= 0]
        return held.sum() + self._column_bytes[absent].sum() <= budget

    def _spans(self, positions: np.ndarray) -> list[slice]:
        columns = Columns(self._survey.table, self._survey.measure, positions)
        budget = min(_CHUNK_BYTES, _CHUNK_COLUMNS * columns.table.n_rows * columns.table.cell_bytes)
        return (
            columns.entry_spans(budget if columns.density is None else _CHUNK_BYTES)
            if len(positions)
            else []
        )

    def _store(self, positions: np.ndarray) -> Call[np.ndarray]:
        table, measure = self._survey.table, self._survey.measure
        return Call(measure.store, table.scattered(positions, measure), self._gaps)

    @cached_property
    def _column_bytes(self) -> np.ndarray:
        """For each column. Sparse ones differ so widely, and are so cheap to read, that all are
        measured. Others count as the largest of a trial.
        """
        table, usable = self._survey.table, np.flatnonzero(self._survey.varies)
        sizes = np.zeros(table.n_columns, np.int64)
        if table.density is not None and self._survey.measure.keeps_zeros:
            sizes[usable] = self._try_storing(usable)
        else:
            trial = np.arange(_TRIAL_COLUMNS) * _TRIAL_STEP % 1 * len(usable)
            sizes[usable] = self._try_storing(usable[np.unique(trial.astype(int))]).max()
        return sizes

    @cached_property
    def _bytes_of_largest(self) -> np.ndarray:
        """Of the largest column, of the largest two, and so on."""
        return np.cumsum(np.sort(self._column_bytes)[::-1])

    def _try_storing(self, positions: np.ndarray) -> np.ndarray:
        parts = [positions[span] for span in self._spans(positions)]
        calls = [Call(_measure, self._store(part), len(part)) for part in parts]
        return np.concatenate(self._runner.gather(calls))
