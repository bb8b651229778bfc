"""The columns of one table that are stored for the check."""

from functools import cached_property

import numpy as np

from .._columns.columns import Columns
from .._columns.survey import Survey
from .._kernels import Shelf
from .._runners.calls import Call, Handle, Runner

_STRIP_BYTES = 2 << 20  # of the table, read for one strip
_TRIAL_COLUMNS = 48  # stored to see how small the columns become
_HEADER_BYTES, _ENTRY_BYTES = 96, 12


def _shelve(width: int, positions: np.ndarray, places: np.ndarray, *strips: np.ndarray) -> Shelf:
    """Takes only the places that are needed, since they may have to travel to a worker."""
    everywhere = np.full((width, 2), -1, np.int32)
    everywhere[positions] = places
    return Shelf(list(strips), everywhere)


class Stock:
    """A column is read and measured once, and then stays for as long as there is room."""

    def __init__(self, survey: Survey, runner: Runner, gaps: bool) -> None:
        self._survey, self._runner, self._gaps = survey, runner, gaps
        self.clear()

    def clear(self) -> None:
        self._places = np.full((self._survey.table.n_columns, 2), -1, np.int32)
        self._strips: list[Handle[np.ndarray]] = []
        self._size = 0

    def room(self, budget: int, wanted: int) -> int:
        """How many columns fit the budget. It is measured only if ``wanted`` more might not."""
        surely = budget // (8 * self._survey.table.n_rows + _HEADER_BYTES)
        return surely if self._size + wanted <= surely else max(1, budget // self._column_bytes)

    def shelf(self, positions: np.ndarray, budget: int) -> Handle[Shelf]:
        """With these ascending columns on it."""
        absent = positions[self._places[positions, 0] < 0]
        if self._size + len(absent) > self.room(budget, len(absent)):
            self.clear()
            absent = positions
        spans = self._spans(absent)
        for number, span in enumerate(spans, len(self._strips)):
            self._places[absent[span], 0] = number
            self._places[absent[span], 1] = np.arange(len(absent[span]))
        self._strips += self._runner.keep([self._store(absent[span]) for span in spans])
        self._size += len(absent)
        needed = len(self._places), positions, self._places[positions]
        return self._runner.keep([Call(_shelve, *needed, *self._strips)])[0]

    def _spans(self, positions: np.ndarray) -> list[slice]:
        columns = Columns(self._survey.table, self._survey.measure, positions)
        return columns.entry_spans(_STRIP_BYTES) if len(positions) else []

    def _store(self, positions: np.ndarray) -> Call[np.ndarray]:
        table, measure = self._survey.table, self._survey.measure
        return Call(measure.store, table.scattered(positions, measure), self._gaps)

    @cached_property
    def _column_bytes(self) -> int:
        table, usable = self._survey.table, np.flatnonzero(self._survey.varies)
        if table.density is not None and self._survey.measure.keeps_zeros:
            return int(table.density * table.n_rows * _ENTRY_BYTES) + _HEADER_BYTES
        trial = usable[:: -(-len(usable) // _TRIAL_COLUMNS)]
        calls = [Call(len, self._store(trial[span])) for span in self._spans(trial)]
        return sum(self._runner.gather(calls)) // len(trial)
