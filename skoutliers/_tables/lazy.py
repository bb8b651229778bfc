"""Dask's arrays and frames. Imported only once one has been passed."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed
from scipy import sparse

from .._runners.calls import Runner
from .._runners.dask import DaskRunner, active_client
from .gridded import GriddedTable
from .pandas_frames import PandasTable
from .spool import Spool, has_room
from .table import Table

_PANEL_BYTES = 64 << 20  # a Dask task costs a millisecond
_FEWEST_STRIPS = 8  # with fewer columns of chunks, joining one would hold much of the table
_SPARSE_GUESS = 0.1  # of the dense size; it only sizes the pieces


class _DaskTable(GriddedTable):
    """Searched on the workers, where its chunks lie."""

    is_local = False
    least_panel_bytes = _PANEL_BYTES

    def runner(self) -> Runner:
        return DaskRunner()


def _delayed_chunks(array: Any) -> Sequence[Sequence[Delayed]]:
    if hasattr(array, "to_delayed"):
        return array.to_delayed()
    array = array.optimize()  # an array expression
    graph = dict(array.__dask_graph__())
    return [[Delayed(key, graph) for key in band] for band in array.__dask_keys__()]


def open_dask_array(array: Any, locally: bool) -> Table:
    """Chunks that are sparse or hold whole rows are first copied to this process's disk."""
    chunks, edges = _delayed_chunks(array), np.cumsum((0, *array.chunks[1]))
    is_sparse = not isinstance(array._meta, np.ndarray)
    table_bytes = array.shape[0] * array.shape[1] * array.dtype.itemsize
    strip_bytes = array.shape[0] * max(array.chunks[1]) * array.dtype.itemsize
    by_rows = len(chunks) > 1 and strip_bytes > max(_PANEL_BYTES, table_bytes / _FEWEST_STRIPS)
    if locally or is_sparse or (by_rows and has_room(table_bytes)):
        return _spool(chunks, edges.tolist(), table_bytes * (_SPARSE_GUESS if is_sparse else 1))
    return _DaskTable(array.shape[0], edges, chunks, array.dtype.itemsize)


def open_dask_frame(frame: Any) -> Table:
    """The first partition says which columns are numbers."""
    first = frame.partitions[0].compute()
    known, n = PandasTable(first), len(frame.columns)
    table_bytes = max(1, len(first)) * frame.npartitions * n * 8
    parts = frame.map_partitions(_blank, known.skipped, meta=_blank(first[:0], known.skipped))
    table = _spool([[part] for part in parts.to_delayed()], [0, n], table_bytes)
    table.skipped, table.numbers_as_text = known.skipped, known.numbers_as_text
    table.given_epsilons = known.given_epsilons
    return table


def _blank(partition: pd.DataFrame, skipped: np.ndarray) -> pd.DataFrame:
    """Without what would only fill the disk."""
    out = partition.set_axis(range(partition.shape[1]), axis=1).reset_index(drop=True)
    for position in skipped.tolist():
        out[position] = False
    return out


def _spool(chunks: Sequence[Sequence[Delayed]], edges: list[int], table_bytes: float) -> Table:
    spool = Spool(edges, table_bytes)

    def add(band: int, first_column: int, chunk: Any) -> None:
        if hasattr(chunk, "to_scipy_sparse") and not sparse.issparse(chunk):
            chunk = chunk.to_scipy_sparse()
        spool.add(band, first_column, chunk)

    jobs = [
        (band, first, chunk)
        for band, line in enumerate(chunks)
        for first, chunk in zip(edges, line, strict=False)
    ]
    if client := active_client():
        wave = max(1, sum(client.nthreads().values()))
        for start in range(0, len(jobs), wave):
            for job in dask.compute(*jobs[start : start + wave]):
                add(*job)
    else:  # on threads, which can write to the file themselves
        writing = dask.delayed(add, pure=False)
        dask.compute(*(writing(*job) for job in jobs), scheduler="threads")
    return spool.table()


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
