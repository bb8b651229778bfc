"""What a search needs of a cluster: a model, beside two measured searches."""

import os
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
from cluster import CHUNK, local_cluster, with_memory
from dask.utils import parse_bytes
from measure import header, peak_memory, recall, row

from skoutliers import find_outlier_pairs
from skoutliers._columns.columns import Columns
from skoutliers._columns.sides import Sides
from skoutliers._engines.hashing.sizing import plan_hashing
from skoutliers._measures import PEARSON
from skoutliers._planning.background import sample_backgrounds
from skoutliers._planning.shape import Shape
from skoutliers._runners.dask import CALLS_IN_A_TASK, ROOM
from skoutliers._runners.threads import ThreadRunner
from skoutliers._tables.arrays import DenseTable
from skoutliers._tables.table import Table

_RHO, _CLIENT_BYTES = 0.9, 48  # for each column: its position, and what the survey found
_MEASURED = [(1000, 1_000_000, 2, "4GB"), (250, 4_000_000, 4, "640MB")]
_MODELLED = [(1000, 10**7, 4, "64GB"), (1000, 10**8, 16, "64GB"), (1000, 10**9, 64, "64GB")]


def model(n_rows: int, n: int, n_workers: int, memory: str) -> tuple[float, ...]:
    """The shards; in GB all sketches, a worker, the client and the moves; and core seconds."""
    rng, positions = np.random.default_rng(0), np.arange(12_000)
    noise = Columns(DenseTable(rng.standard_normal((n_rows, len(positions)))), PEARSON, positions)
    (background,) = sample_backgrounds(ThreadRunner(1), [Sides(noise, noise)], rng)
    columns = Columns(Table((n_rows, n)), PEARSON, np.broadcast_to(0, n))
    background = replace(background, sides=Sides(columns, columns))
    plan = plan_hashing(Shape(background, _RHO, 1e-6, 10, False, room=ROOM * parse_bytes(memory)))
    n_shards, sketches = -(-n // plan.shard), n * plan.sketch_bytes / 1e9
    worker = sketches / n_workers + 2 * sketches / n_shards  # its share, and two shards that meet
    fetchers = min(n_workers - 1, plan.n_tables / CALLS_IN_A_TASK)  # of the shards that meet
    moved = sketches * (1 + fetchers * n_shards)
    return n_shards, sketches, worker, n * _CLIENT_BYTES / 1e9, moved, plan.cost / 1e9


def _chunk(n_rows: int, block_id: tuple[int, int]) -> np.ndarray:
    """Its first column pairs with the first of every second chunk."""
    X = np.random.default_rng(block_id[1] + 2).random((n_rows, CHUNK), np.float32)
    X[:, 0] = 0.2 * X[:, 0] + np.random.default_rng(block_id[1] % 2).random(n_rows)
    return X


def measure(n_rows: int, n: int, n_workers: int, memory: str) -> tuple[float, ...]:
    """As the last four of `model`."""
    chunks, firsts = ((n_rows,), (CHUNK,) * (n // CHUNK)), np.arange(0, n, CHUNK)
    X = da.map_blocks(partial(_chunk, n_rows), chunks=chunks, meta=np.empty((0, 0), np.float32))
    truth = [(i, j) for i in firsts for j in firsts[i // CHUNK + 2 :: 2]]
    with local_cluster(memory, n_workers) as client:
        pids = client.run(os.getpid)
        search = partial(with_memory, partial(find_outlier_pairs, X, rho=_RHO, random_state=0))
        (pairs, gained, seconds), held = peak_memory(search, pids.values())
        assert client.run(os.getpid) == pids, "a worker was restarted"
        moved = client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
    assert len(pairs) == len(truth), recall(pairs.indices, np.array(truth))
    return held / 1e3, gained / 1e3, sum(moved.values()) / 1e9, seconds * os.cpu_count()


def sizing() -> None:
    header(
        *("Table", "Workers", "", "Shards", "All sketches, GB"),
        *("Each worker, GB", "Client, GB", "Moved, GB", "Core seconds"),
    )
    for case in _MEASURED + _MODELLED:
        names = f"{case[0]:,} by {case[1]:,}", f"{case[2]} of {case[3]}"
        row(*names, "model", *model(*case))
        if case in _MEASURED:
            row("", "", "measured", "", "", *measure(*case))
