"""Tables on disk, and on a cluster of two local workers. The table on disk takes 8 GB."""

import os
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from cluster import CHUNK, ROWS, local_cluster
from measure import fit, header, peak_memory, recall, row

from skoutliers.datasets import make_outlier_correlations


def _write(path: Path, n: int, order: str) -> np.ndarray:
    """A planted table on disk, made a chunk at a time. Returns its pairs."""
    X = np.lib.format.open_memmap(path, "w+", np.float32, (ROWS, n), fortran_order=order == "F")
    truth = []
    for first in range(0, n, CHUNK):
        options = {"n_pairs": 1000 * CHUNK // n, "dtype": np.float32, "random_state": first}
        X[:, first : first + CHUNK], pairs = make_outlier_correlations(ROWS, CHUNK, **options)
        truth.append(pairs + first)
    X.flush()
    return np.vstack(truth)


def _evict(path: Path) -> None:
    """Drop the file from the page cache, so that the first pass really reads the disk."""
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _read(path: Path, first: int) -> np.ndarray:
    return np.array(np.load(path, mmap_mode="r")[:, first : first + CHUNK])


def _measure(name: str, X: Any, truth: np.ndarray) -> None:
    start, found = time.perf_counter(), fit(X, 0.9).outlier_pairs_
    row(name, time.perf_counter() - start, recall(found, truth))


def disk() -> None:
    import dask
    import dask.array as da

    n = 2_000_000
    header("1,000 by 2,000,000, float32", "fit, s", "Recall")
    with TemporaryDirectory() as folder:
        path = Path(folder, "table.npy")
        for order in "CF":
            truth = _write(path, n, order)
            _evict(path)
            _measure(f"memmap, order {order}", np.load(path, mmap_mode="r"), truth)
        _evict(path)
        chunks = (dask.delayed(_read)(path, first) for first in range(0, n, CHUNK))
        X = da.hstack([da.from_delayed(chunk, (ROWS, CHUNK), np.float32) for chunk in chunks])
        with local_cluster("2GB") as client:
            pids = client.run(os.getpid)
            measure = partial(_measure, "two workers, 2 GB each", X, truth)
            print(f"\nA new worker gained at most {peak_memory(measure, pids.values())[1]:.0f} MB.")
            assert client.run(os.getpid) == pids, "a worker was restarted"
