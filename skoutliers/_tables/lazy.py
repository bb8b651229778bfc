"""Dask's arrays. Imported only once something of Dask's has been passed."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed
from scipy import sparse

from .._runners.calls import Call
from .._runners.dask import active_client, memory_limits
from .rechunked import DaskTable, Grid, Part, panel_bytes
from .spool import cut_columns, has_room
from .table import Table

_FEWEST_ACROSS = 8  # with fewer columns of chunks, joining one would hold much of the table
_SPARSE_GUESS = 0.1  # of the dense size; it only sizes the pieces
_KEPT_SHARE = 0.3  # of a cluster's memory, up to which a table stays there between passes


def delayed_chunks(array: Any, optimize: bool) -> np.ndarray:
    if hasattr(array, "to_delayed"):
        is_computed = len(array.dask.layers) == 1  # Dask 2025.1 loses futures when it optimises
        return array.to_delayed(optimize_graph=optimize and not is_computed)
    array = array.optimize()  # an array expression
    graph = dict(array.__dask_graph__())
    chunks = np.empty(array.numblocks, object)
    for place in np.ndindex(chunks.shape):
        chunks[place] = Delayed((array.name, *place), graph)
    return chunks


def _checked(chunk: Any, place: tuple[int, int], declared: tuple[int, int]) -> Any:
    """Dask takes a chunk's shape on trust, and so do the kernels."""
    if np.shape(chunk) != declared:
        raise ValueError(
            f"Chunk {place} of the Dask array has shape {np.shape(chunk)}, but the array "
            f"declares {declared}. Give map_blocks the right chunks=, or call "
            "compute_chunk_sizes() on the array."
        )
    return chunk


def _declared(sizes: Sequence[Sequence[int]], place: tuple[int, int]) -> tuple[int, int]:
    return sizes[0][place[0]], sizes[1][place[1]]


def _as_part(chunk: Any, place: tuple[int, int], declared: tuple[int, int]) -> Part:
    _checked(chunk, place, declared)
    if hasattr(chunk, "to_scipy_sparse") and not sparse.issparse(chunk):
        chunk = chunk.to_scipy_sparse()
    return (chunk, None) if min(declared) else None


def _as_plain(sizes: Sequence[Sequence[int]], chunk: Any, block_id: tuple[int, int]) -> np.ndarray:
    """Dask's shuffle would drop a mask."""
    _checked(chunk, block_id, _declared(sizes, block_id))
    if not isinstance(chunk, np.ndarray) or (np.ma.is_masked(chunk) and chunk.dtype.kind != "f"):
        raise TypeError(
            f"Chunk {block_id} of the Dask array is a {type(chunk).__name__}, but the array "
            "declares plain NumPy chunks. Declare their type, as with meta=."
        )
    return np.ma.filled(chunk, np.nan) if np.ma.is_masked(chunk) else np.asarray(chunk)


class Chunks:
    """An array: to search where it lies, or as a `Source`."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.edges: Sequence[int] = np.cumsum((0, *array.chunks[1])).tolist()
        self._bytes = array.shape[0] * array.shape[1] * array.dtype.itemsize
        self._is_sparse = not isinstance(array._meta, np.ndarray)
        self.is_plain = type(array._meta) is np.ndarray

    def needs_copy(self) -> bool:
        """Whether its chunks are sparse, or hold whole rows or nearly so."""
        array = self._array
        n_down, n_across = array.numblocks
        joined_bytes = array.shape[0] * max(array.chunks[1]) * array.dtype.itemsize
        is_wide = n_down > 1 and joined_bytes > max(panel_bytes(), self._bytes / _FEWEST_ACROSS)
        fits = active_client() is not None or has_room(self._bytes)
        return self._is_sparse or ((is_wide or n_across == 1) and fits)

    def on_workers(self) -> Table:
        is_kept = active_client() and self._bytes <= _KEPT_SHARE * sum(memory_limits())
        return _as_table(self._array.persist() if is_kept else self._array)

    def rechunked(self) -> Table:
        """By Dask's own shuffle, which takes plain chunks only."""
        array = self._array
        array = array.map_blocks(partial(_as_plain, array.chunks), meta=array._meta)
        widths = np.diff(cut_columns([0, array.shape[1]], self._bytes, panel_bytes()))
        return _as_table(array.rechunk((-1, tuple(widths.tolist()))).persist())

    def parts(self, optimize: bool) -> Grid:
        return _each_chunk(self._array, dask.delayed(_as_part, pure=False), optimize)

    def guess_bytes(self, block: Any) -> float:
        return self._bytes * (_SPARSE_GUESS if self._is_sparse else 1)

    def describe(self, table: Table, facts: list[Any]) -> None:
        """An array has nothing to add."""


def _each_chunk(array: Any, function: Any, optimize: bool) -> list[list[Any]]:
    return [
        [function(chunk, (i, j), _declared(array.chunks, (i, j))) for j, chunk in enumerate(line)]
        for i, line in enumerate(delayed_chunks(array, optimize))
    ]


def _as_table(array: Any) -> Table:
    chunks = _each_chunk(array, partial(Call, _checked), optimize=True)
    table = DaskTable(len(array), np.cumsum((0, *array.chunks[1])), chunks, array.dtype.itemsize)
    table.array = array
    return table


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
