"""Arrays on disk that give their values when sliced: h5py, Zarr, netCDF4 and their like."""

import threading
from collections.abc import Sequence
from contextlib import closing, nullcontext
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._runners.calls import Call
from .._runners.threads import ThreadRunner
from .fill_values import declared_fills, mask_fills
from .gridded import GriddedTable, cut, join
from .spool import Spool, block_bytes, has_room
from .table import Table

_READING = threading.Lock()  # netCDF4 must not be read by two threads, and others may not be
_SPOOLING_THREADS = 2  # one reads while the other writes
_TRIAL_LINES = 64  # of a sparse table, from which its size is estimated
_MOST_BLOCKS = 4  # times the size of a block, that whole columns of chunks may have
_SMALL_BYTES = 8 << 20  # a table that is no larger than a panel


class Stored:
    """Anything with a shape, a dtype and slicing."""

    def __init__(self, array: Any, chunks: Sequence[int] | None = None) -> None:
        self.array, self.shape = array, tuple(map(int, array.shape))
        self._lock = nullcontext() if type(array).__module__.startswith("zarr.") else _READING
        self._fills = np.empty(0)
        corner = self.block(slice(0, 1), slice(0, 1))
        self.dtype, self.is_sparse = corner.dtype, sparse.issparse(corner)
        if not self.is_sparse:
            with self._lock:
                self._fills = declared_fills(array, self.dtype)
        self.chunks = chunks or self._own_chunks()

    def block(self, rows: slice, columns: slice) -> Any:
        with self._lock:
            values = self.array[rows, columns]
            if not sparse.issparse(values):
                values = np.asanyarray(values)
        expected = tuple(
            len(range(n)[span]) for n, span in zip(self.shape, (rows, columns), strict=True)
        )
        if values.shape != expected:
            raise TypeError(
                f"Slicing a {type(self.array).__name__} gave shape {values.shape}, not {expected}. "
                "Convert it to a NumPy array."
            )
        return mask_fills(self._fills, values) if len(self._fills) else values

    def _own_chunks(self) -> Sequence[int] | None:
        if self.is_sparse:
            return (
                (self.shape[0], 1)
                if getattr(self.array, "format", "") == "csc"
                else (1, self.shape[1])
            )
        chunks = getattr(self.array, "chunking", lambda: getattr(self.array, "chunks", None))()
        is_shape = isinstance(chunks, tuple | list) and np.shape(chunks) == (2,)
        return chunks if is_shape else None

    def _bytes(self) -> float:
        """Estimated from the first lines, if it is sparse."""
        if not self.is_sparse:
            return self.shape[0] * self.shape[1] * self.dtype.itemsize
        assert self.chunks
        first = self.block(*(slice(0, max(size, _TRIAL_LINES)) for size in self.chunks))
        return (
            (first.nnz + 1)
            * (self.dtype.itemsize + 4)
            * np.prod(np.divide(self.shape, first.shape))
        )

    def _edges(self, whole_columns: bool) -> tuple[list[int], list[int]]:
        """Of blocks that are made of whole chunks."""
        (n_rows, n), total = self.shape, self._bytes()
        cells = block_bytes(total) * n_rows * n / total
        high, wide = (
            min(size, most) for size, most in zip(self.chunks or (1, 1), self.shape, strict=True)
        )
        height = n_rows if whole_columns else max(1, int(cells / wide / high)) * high
        if whole_columns and n_rows * wide > _MOST_BLOCKS * cells:
            wide = 1  # each block then decodes far more than it returns
        width = max(1, int(cells / min(height, n_rows) / wide)) * wide
        return [*range(0, n_rows, height), n_rows], [*range(0, n, width), n]

    def open(self) -> Table:
        """Chunks are decoded only once if the disk has room for a copy."""
        total = self._bytes()
        if self.is_sparse or (self.chunks and total > _SMALL_BYTES and has_room(total)):
            return self._spooled(total)
        edges = self._edges(whole_columns=True)[1]
        pieces = [Call(partial(self.block, slice(None), slice(*span))) for span in pairwise(edges)]
        table = GriddedTable(self.shape[0], np.array(edges), [pieces], self.dtype.itemsize)
        table.least_panel_bytes = block_bytes(total)
        return table

    def _spooled(self, total: float) -> Table:
        row_edges, edges = self._edges(whole_columns=False)
        spool = Spool(edges, total)

        def copy(down: int, rows: slice, columns: slice) -> None:
            spool.add(down, columns.start, self.block(rows, columns))

        with closing(ThreadRunner(_SPOOLING_THREADS)) as runner:
            runner.gather(
                [
                    Call(copy, down, slice(*rows), slice(*columns))
                    for columns in pairwise(edges)
                    for down, rows in enumerate(pairwise(row_edges))
                ]
            )
        return spool.table()

    def take(self, positions: np.ndarray) -> Any:
        """These ascending columns, in memory."""
        if not self.shape[0]:
            return cut(self.block(slice(None), slice(None)), positions)
        row_edges, edges = self._edges(whole_columns=False)
        cuts, row_blocks = np.searchsorted(positions, edges), []
        used = np.flatnonzero(np.diff(cuts)) if len(positions) else [0]
        for rows in pairwise(row_edges):
            blocks = ((k, self.block(slice(*rows), slice(*edges[k : k + 2]))) for k in used)
            row_blocks.append(
                join(
                    [
                        cut(block, positions[cuts[k] : cuts[k + 1]] - edges[k])
                        for k, block in blocks
                    ],
                    1,
                )
            )
        return join(row_blocks, 0)
