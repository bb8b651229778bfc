"""A temporary file that holds a table's columns, for storage in which they are slow to reach.

The table is read once, along its own chunks. Each is cut at the same columns, and a panel is then
put together from a few ranges of the file.
"""

import mmap
import os
import pickle
import shutil
import tempfile
import threading
import weakref
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import round_up
from .._runners.calls import Call
from .gridded import GriddedTable, cut
from .table import WIDTH_STEP, Table

_PIECE_BYTES = 256 << 10  # that are worth a visit to the disk
_BLOCK_BYTES = 8 << 20, 256 << 20  # the least and the most
_SPARE_ROOM = 1.2  # times the table, that the disk must have free
_ALIGNMENT = 64
_MAPPED_AROUND = 64 << 10  # bytes beside a page that is read, which Linux maps with it
_ON_DISK = "/var/tmp"  # /tmp may lie in memory


def block_bytes(table_bytes: float) -> int:
    """Of the blocks that are read, and of the panels. They cross in pieces that are not tiny."""
    return int(np.clip((table_bytes * _PIECE_BYTES) ** 0.5, *_BLOCK_BYTES))


def cut_columns(edges: Sequence[int], table_bytes: float, n_bytes: int) -> np.ndarray:
    """More edges among these, so that the columns between two hold about so many bytes."""
    width = int(edges[-1] * n_bytes / max(table_bytes, 1))
    width = width // WIDTH_STEP * WIDTH_STEP or max(width, 1)
    cuts = [k for first, end in pairwise(edges) for k in range(first, end, width)]
    return np.array([*cuts, edges[-1]])


def _folder() -> str:
    return (
        _ON_DISK
        if "TMPDIR" not in os.environ and os.access(_ON_DISK, os.W_OK)
        else tempfile.gettempdir()
    )


def has_room(table_bytes: float) -> bool:
    return shutil.disk_usage(_folder()).free > _SPARE_ROOM * table_bytes


class Spool:
    """Any thread may add blocks, in any order. The file has no name, and goes with its table."""

    def __init__(self, block_edges: Sequence[int], table_bytes: float) -> None:
        """``block_edges`` are the columns at which the blocks begin, and the end of the last."""
        self._edges = cut_columns(block_edges, table_bytes, block_bytes(table_bytes))
        self._file, self._lock = tempfile.TemporaryFile(dir=_folder()), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._pieces: dict[tuple[int, int], tuple[int, list[slice]]] = {}
        self._heights: dict[int, int] = {}
        self._row_entries: dict[int, np.ndarray] = {}  # for sparse blocks
        self._cell_bytes = 1

    def add(self, down: int, first_column: int, block: Any) -> None:
        """``down`` numbers the block's rows among those of the others."""
        n_rows, width = block.shape
        if not n_rows or not width:
            return
        self._heights[down] = n_rows
        self._cell_bytes = max(
            self._cell_bytes, getattr(getattr(block, "dtype", None), "itemsize", 8)
        )
        if sparse.issparse(block):
            block = sparse.csc_array(block)
            with self._lock:
                counts = np.bincount(block.indices, minlength=n_rows)
                self._row_entries[down] = self._row_entries.get(down, 0) + counts
        for k in range(*np.searchsorted(self._edges, [first_column, first_column + width])):
            columns = slice(*(self._edges[k : k + 2] - first_column).tolist())
            self._pieces[down, k] = self._write(cut(block, columns))

    def _write(self, piece: Any) -> tuple[int, list[slice]]:
        """Returns where it starts, and where its parts lie from there."""
        buffers: list[pickle.PickleBuffer] = []
        description = pickle.dumps(piece, 5, buffer_callback=buffers.append)
        parts, places = [memoryview(description), *(buffer.raw() for buffer in buffers)], []
        with self._lock:
            start = round_up(self._file.tell(), mmap.ALLOCATIONGRANULARITY)
            try:
                self._file.seek(start)
                for part in parts:
                    first = self._file.seek(round_up(self._file.tell(), _ALIGNMENT)) - start
                    places.append(slice(first, first + self._file.write(part)))
                self._file.write(b"\0")  # an empty last part must lie within the file too
                self._file.flush()
            except OSError as error:
                raise OSError(
                    f"Could not copy the table's columns to a temporary file in {_folder()}: "
                    f"{error}. Set TMPDIR to a folder with room for them."
                ) from error
        return start, places

    def table(self) -> GriddedTable:
        row_blocks = sorted(self._heights)
        # One mapping for all pieces, since each mapping holds a file descriptor.
        mapping = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) if row_blocks else None
        pieces = [
            [Call(_load, mapping, *self._pieces[down, k]) for k in range(len(self._edges) - 1)]
            for down in row_blocks
        ]
        table = _Spooled(sum(self._heights.values()), self._edges, pieces, self._cell_bytes)
        if row_blocks and len(self._row_entries) == len(row_blocks):
            table.count_entries([self._row_entries[down] for down in row_blocks])
        return table


def _load(mapping: mmap.mmap, start: int, places: list[slice]) -> Any:
    """Its arrays are mapped, and leave the process again when they are freed."""
    piece = np.frombuffer(mapping, np.uint8, places[-1].stop, start)
    if hasattr(mapping, "madvise"):
        first = max(0, start - _MAPPED_AROUND)
        length = start + len(piece) + _MAPPED_AROUND - first
        weakref.finalize(piece, mapping.madvise, mmap.MADV_DONTNEED, first, length)
    view = piece.data
    return pickle.loads(view[places[0]], buffers=[view[place] for place in places[1:]])


class _Spooled(GriddedTable):
    least_panel_bytes = _BLOCK_BYTES[0]

    def draw(self, positions: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        return Table.draw(self, positions, size, rng)
