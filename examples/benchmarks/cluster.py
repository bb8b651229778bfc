"""Tables on a cluster of local processes. The client may write no file above 30 MB."""

import resource
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import tables
from dask.distributed import Client
from measure import fit, header, peak_memory, row, side_by_side, timer
from scipy import sparse

from skoutliers import find_outlier_pairs, write_outlier_pairs

ROWS, CHUNK = 1000, 20_000
_TALL_ROWS, _PARTITIONS = 3_000_000, 30
_LARGEST_FILE = 30 << 20


@contextmanager
def local_cluster(memory_limit: str, n_workers: int = 2) -> Iterator[Client]:
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 40}
    with Client(
        n_workers=n_workers, threads_per_worker=1, memory_limit=memory_limit, **options
    ) as client:
        client.run(exec, "import skoutliers, pyarrow.parquet")
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (_LARGEST_FILE, limits[1]))
        try:
            yield client
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def with_memory(function: Callable[[], Any]) -> tuple[Any, float, float]:
    """Its result, the MB that the client gained, and its seconds."""
    start = time.perf_counter()
    return *peak_memory(function, pause=0.02), time.perf_counter() - start


def _partition(number: int, gaps: float) -> pd.DataFrame:
    rng, size = np.random.default_rng(number), _TALL_ROWS // _PARTITIONS
    X = rng.standard_normal((60, size))
    X[1::2] += 2 * X[::2]
    X[rng.integers(60, size=int(gaps * X.size)), rng.integers(size, size=int(gaps * X.size))] = (
        np.nan
    )
    frame = pd.DataFrame(X.T + 1e9).add_prefix("c")
    return frame.assign(w=rng.random(size), z1=rng.random(size), z2=rng.random(size))


def tall() -> None:
    header("3,000,000 by 60", "Source", "Ours, s", "Times `mean()`", "Client, MB")
    names = [f"c{k}" for k in range(60)]
    with TemporaryDirectory() as folder, local_cluster("4GB"):
        for gaps in (0, 0.02):
            made = dd.from_map(partial(_partition, gaps=gaps), range(_PARTITIONS))
            made.to_parquet(folder, overwrite=True, write_index=False)
            for source, frame in [("made", made), ("Parquet", dd.read_parquet(folder))]:
                beside = {"sample_weight": frame["w"], "covariates": frame[["z1", "z2"]]}
                cases = {"2% gaps" if gaps else "Complete": {}}
                if gaps:
                    cases["With weights and two covariates too"] = beside
                for name, options in cases.items():
                    search = partial(find_outlier_pairs, frame[names], **options)
                    mean = timer(lambda frame=frame: frame[names].mean().compute())
                    both = partial(side_by_side, timer(search), mean, seconds=0)
                    (ours, theirs), gained = peak_memory(both, pause=0.05)
                    row(name, source, ours, ours / theirs, gained)
        pairs, gained, ours = with_memory(
            partial(find_outlier_pairs, frame[names], method="spearman")
        )
        row(f"Spearman, 2% gaps: {len(pairs)} of 30 pairs", source, ours, ours / theirs, gained)


def _sparse_chunk(block_id: tuple[int, int]) -> sparse.csr_array:
    half = sparse.random_array(
        (5000, 100_000), density=5e-4, format="csr", random_state=np.random.default_rng(block_id[0])
    )
    return sparse.hstack([half, half], "csr")


def cluster() -> None:
    header("Table", "Two workers, s", "Times two threads", "One pass, s", "Client, MB")
    X = tables.planted(ROWS, 500_000, 0.9)[0]
    with TemporaryDirectory() as folder:
        for name, chunks in [("columns", (ROWS, CHUNK)), ("rows", (40, -1))]:
            da.from_array(X, chunks, name=False).to_zarr(Path(folder, name))
        stored, by_rows = (da.from_zarr(Path(folder, name)) for name in ("columns", "rows"))
        with local_cluster("8GB") as client:
            chunks = (5000,) * 20, (200_000,)
            entries = da.map_blocks(_sparse_chunk, chunks=chunks, meta=sparse.csr_array((0, 0)))
            for name, make, eager in [
                ("1,000 by 500,000 in the workers' memory", partial(client.persist, stored), X),
                ("From Zarr", lambda: stored, X),
                ("From Zarr, in chunks of rows", lambda: by_rows, X),
                ("100,000 by 200,000 at 0.05%, in sparse chunks", lambda: entries, None),
            ]:
                lazy = make()
                if eager is None:
                    eager = sparse.vstack([_sparse_chunk((k, 0)) for k in range(20)])
                gained = with_memory(partial(fit, lazy, 0.9))[1]
                one_pass = lazy.map_blocks(
                    lambda c: c.max().reshape(1, 1), chunks=(1, 1), dtype="f"
                )
                threads, workers, floor = side_by_side(
                    timer(fit, eager, 0.9, n_jobs=2),
                    timer(fit, lazy, 0.9),
                    timer(one_pass.compute),
                    seconds=60 * ("memory" in name),
                )
                row(name, workers, workers / threads, floor, gained)
            _write(Path(folder, "pairs"))


def _write(path: Path) -> None:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 1)) + 0.3 * rng.standard_normal((100, 10_001))
    writing = partial(write_outlier_pairs, path, da.from_array(X, (100, 1000)), rho=0.8)
    report, gained, seconds = with_memory(writing)
    row(f"{report.n_pairs_found:,} pairs, written by the workers", seconds, "", "", gained)
