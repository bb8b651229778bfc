"""Dask's arrays. Imported only once something of Dask's has been passed."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed
from scipy import sparse

from .._runners.calls import Runner
from .._runners.dask import DaskRunner
from .gridded import GriddedTable
from .spool import Spool, has_room
from .table import Table

Grid = Sequence[Sequence[Delayed]]  # a line for each down of rows

_PANEL_BYTES = 64 << 20  # a Dask task costs a millisecond
_FEWEST_ACROSS = 8  # with fewer columns of chunks, joining one would hold much of the table
_SPARSE_GUESS = 0.1  # of the dense size; it only sizes the pieces


class _DaskTable(GriddedTable):
    """Searched on the workers, where its chunks lie."""

    is_local = False
    least_panel_bytes = _PANEL_BYTES

    def runner(self) -> Runner:
        return DaskRunner()


def delayed_chunks(array: Any, optimize: bool) -> np.ndarray:
    if hasattr(array, "to_delayed"):
        return array.to_delayed(optimize_graph=optimize)
    array = array.optimize()  # an array expression
    graph = dict(array.__dask_graph__())
    chunks = np.empty(array.numblocks, object)
    for place in np.ndindex(chunks.shape):
        chunks[place] = Delayed((array.name, *place), graph)
    return chunks


def _checked(sizes: Sequence[Sequence[int]], chunk: Any, block_id: tuple[int, int]) -> Any:
    """Dask takes a chunk's shape on trust, and so do the kernels."""
    declared = sizes[0][block_id[0]], sizes[1][block_id[1]]
    if np.shape(chunk) != declared:
        raise ValueError(
            f"Chunk {block_id} of the Dask array has shape {np.shape(chunk)}, but the array "
            f"declares {declared}. Give map_blocks the right chunks=, or call "
            "compute_chunk_sizes() on the array."
        )
    return chunk


class Chunks:
    """Reads an array: where it lies, or once into this process's temporary file."""

    row_labels = None

    def __init__(self, array: Any) -> None:
        check = partial(_checked, array.chunks)
        self._array = array.map_blocks(check, dtype=array.dtype, meta=array._meta)
        self._edges = np.cumsum((0, *array.chunks[1]))
        self._bytes = array.shape[0] * array.shape[1] * array.dtype.itemsize
        self._is_sparse = not isinstance(array._meta, np.ndarray)

    def needs_copy(self) -> bool:
        """Whether its chunks are sparse, or hold whole rows or nearly so."""
        array = self._array
        n_down, n_across = array.numblocks
        joined_bytes = array.shape[0] * max(array.chunks[1]) * array.dtype.itemsize
        is_wide = n_down > 1 and joined_bytes > max(_PANEL_BYTES, self._bytes / _FEWEST_ACROSS)
        return self._is_sparse or ((is_wide or n_across == 1) and has_room(self._bytes))

    def on_workers(self) -> Table:
        array = self._array
        chunks = delayed_chunks(array, optimize=True).tolist()
        return _DaskTable(array.shape[0], self._edges, chunks, array.dtype.itemsize)

    def start(self, optimize: bool) -> Grid:
        share = _SPARSE_GUESS if self._is_sparse else 1
        self._spool = Spool(self._edges.tolist(), self._bytes * share)
        return delayed_chunks(self._array, optimize).tolist()

    def add(self, down: int, across: int, chunk: Any) -> None:
        if hasattr(chunk, "to_scipy_sparse") and not sparse.issparse(chunk):
            chunk = chunk.to_scipy_sparse()
        self._spool.add(down, int(self._edges[across]), chunk)

    def finish(self) -> Table:
        return self._spool.table()


def take_from_array(array: Any, positions: np.ndarray) -> Any:
    """Chunk by chunk, which every kind of chunk and of array allows."""
    edges = np.cumsum((0, *array.chunks[1]))
    cuts = np.searchsorted(positions, edges)
    own = [positions[cuts[k] : cuts[k + 1]] - edges[k] for k in range(len(edges) - 1)]

    def take(chunk: Any, block_id: tuple[int, int]) -> Any:
        return (chunk.tocsr() if sparse.issparse(chunk) else chunk)[:, own[block_id[1]]]

    if hasattr(array, "to_delayed") and isinstance(array._meta, np.ndarray):
        return array[:, positions]
    chunks = array.chunks[0], tuple(map(len, own))
    return array.map_blocks(take, chunks=chunks, dtype=array.dtype, meta=array._meta)
