"""Tables that stay on a cluster's workers, and how their blocks become blocks of whole columns."""

import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed
from scipy import sparse

from .._runners.calls import Call, Runner
from .._runners.dask import DaskRunner
from .gridded import GriddedTable, cut, join
from .spool import cut_columns
from .table import Table

Grid = Sequence[Sequence[Delayed]]  # a line for each band of rows
Part = tuple[Any, Any] | None  # a block and its source's facts about it, unless it is empty

PANEL_BYTES = 64 << 20  # a Dask task costs milliseconds
_SEEN_ROWS, _SEEN_COLUMNS = 256, 32  # of a block, for its fingerprint


class Source(Protocol):
    """A lazy table, as blocks."""

    edges: Sequence[int]  # the columns at which they begin, and the end of the last

    def parts(self, optimize: bool) -> Grid:
        """Each gives a `Part`."""

    def guess_bytes(self, block: Any) -> float:
        """Of the table, from any one block."""

    def describe(self, table: Table, facts: list[Any]) -> None:
        """Tell the table what the blocks' facts say, which come in their order."""


class DaskTable(GriddedTable):
    """Searched on the workers, where its chunks lie."""

    is_local = False
    array: Any = None  # that the chunks are from: the workers keep them only while it lives

    def __init__(self, *grid: Any) -> None:
        super().__init__(*grid)
        self.least_panel_bytes = panel_bytes()

    def runner(self) -> Runner:
        return DaskRunner()


def panel_bytes() -> int:
    return int(min(PANEL_BYTES, DaskRunner().room / 4))


class _Summary(NamedTuple):
    n_rows: int
    n_bytes: int
    cell_bytes: int
    row_entries: np.ndarray | None  # if it is sparse
    fingerprint: int
    facts: Any


class OnWorkers:
    """Computes the blocks once and leaves them on the workers, which exchange their columns."""

    row_labels: pd.Index | None = None

    def __init__(self, source: Source) -> None:
        self._source = source
        self._kept: dict[tuple[int, int], Delayed] = {}

    def start(self, optimize: bool) -> Grid:
        summarise = dask.delayed(_with_summary, pure=False)
        return [list(map(summarise, line)) for line in self._source.parts(optimize)]

    def add(self, down: int, across: int, kept: Delayed) -> None:
        self._kept[down, across] = kept

    def finish(self) -> Table:
        runner, edges = DaskRunner(), self._source.edges
        found = runner.gather([Call(_summary_of, kept) for kept in self._kept.values()])
        known = {place: own for place, own in sorted(zip(self._kept, found, strict=True)) if own}
        if not known:
            return Table((0, edges[-1]))
        cuts = cut_columns(edges, sum(own.n_bytes for own in known.values()), panel_bytes())
        pieces = self._cut(runner, known, cuts)
        columns = runner.keep([Call(_join_rows, *own) for own in pieces])
        n_rows = sum({down: own.n_rows for (down, _), own in known.items()}.values())
        table = DaskTable(n_rows, cuts, [columns], max(own.cell_bytes for own in known.values()))
        entries: dict[int, Any] = {}
        if all(own.row_entries is not None for own in known.values()):
            for (down, _), own in known.items():
                entries[down] = entries.get(down, 0) + own.row_entries
            table.count_entries(list(entries.values()))
        self._source.describe(table, [own.facts for own in known.values()])
        self.row_labels = table.row_labels
        return table

    def _cut(
        self, runner: DaskRunner, known: dict[tuple[int, int], _Summary], cuts: np.ndarray
    ) -> list[list[Delayed]]:
        """For each range of columns, its pieces from the top. Each block is read only once."""
        edges, calls = self._source.edges, {}
        for (down, across), own in known.items():
            first, end = np.searchsorted(cuts, edges[across : across + 2])
            ranges = pairwise((cuts[first : end + 1] - edges[across]).tolist())
            for k, columns in enumerate(ranges, first):
                calls[k, down] = Call(
                    _piece, self._kept[down, across], slice(*columns), own.fingerprint
                )
        pieces: list[list[Delayed]] = [[] for _ in cuts[1:]]
        kept = runner.keep(list(calls.values()))
        self._kept.clear()
        runner.wait(kept)
        for (k, _), piece in zip(calls, kept, strict=True):
            pieces[k].append(piece)
        return pieces


def _with_summary(part: Part) -> tuple[Any, _Summary] | None:
    if part is None:
        return None
    (block, facts), entries = part, None
    n_rows, width = block.shape
    seen = (
        slice(None, None, -(-n_rows // _SEEN_ROWS)),
        slice(None, None, -(-width // _SEEN_COLUMNS)),
    )
    if isinstance(block, pd.DataFrame):
        cell_bytes, n_bytes, sample = 8, 8 * block.size, block.iloc[seen].to_numpy(object)
    elif sparse.issparse(block):
        block = sparse.csc_array(block)
        cell_bytes, entries = block.dtype.itemsize, np.bincount(block.indices, minlength=n_rows)
        n_bytes, sample = block.data.nbytes + block.indices.nbytes, entries[seen[0]]
    else:
        cell_bytes, n_bytes, sample = block.dtype.itemsize, block.nbytes, block[seen]
    fingerprint = zlib.crc32(repr(sample.tolist()).encode())
    return block, _Summary(n_rows, n_bytes, cell_bytes, entries, fingerprint, facts)


def _summary_of(kept: tuple[Any, _Summary] | None) -> _Summary | None:
    return kept and kept[1]


def _piece(kept: tuple[Any, _Summary] | None, columns: slice, fingerprint: int) -> Any:
    """A lost block is computed again, and its rows must then match the pieces that are left."""
    if kept is None or kept[1].fingerprint != fingerprint:
        raise RuntimeError(
            "A worker was lost, and its part of the table came out with other rows when Dask "
            "computed it again, as after a shuffle. Search again, or first write the table to a "
            "file."
        )
    piece = cut(kept[0], columns)
    return piece.copy() if isinstance(piece, pd.DataFrame) else piece


def _join_rows(*pieces: Any) -> Any:
    return join(pieces, 0)
