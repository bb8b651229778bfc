"""Frames against the same values as an array, and 4 GB on disk in HDF5 and Zarr."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import tables
from measure import fit, header, recall, row, side_by_side, timer
from scipy import sparse

_SHAPE, _COLUMN_CHUNK, _ROW_CHUNK = (1000, 1_000_000), 8000, 8


def frames() -> None:
    import polars as pl
    import pyarrow as pa

    X = (tables.planted(200, 10_000, 0.9)[0] * 20).astype(np.int64)
    frame = pd.DataFrame(X).add_prefix("c")
    gapped = frame.mask(np.random.default_rng(0).random(X.shape) < 0.01)
    dummies = pd.get_dummies(frame.iloc[:, :1000].mod(10).astype("category"), sparse=True)
    header("200 by 10,000", "fit, s", "As an array, s", "Ratio")
    for name, table, plain in [
        ("pandas `Int64`", frame.astype("Int64"), X),
        ("The same with gaps", gapped.astype("Int64"), gapped.to_numpy()),
        ("pandas, Arrow-backed", frame.astype("int64[pyarrow]"), X),
        ("polars", pl.from_pandas(frame), X),
        ("pyarrow", pa.table(frame), X),
        ("Sparse columns, against CSC", dummies, sparse.csc_array(dummies.to_numpy(bool))),
    ]:
        a, b = side_by_side(timer(fit, table, 0.8), timer(fit, plain, 0.8), least=9)
        row(name, a, b, a / b)


def _one_pass(array: Any, by_rows: bool) -> None:
    step = 4 * (_ROW_CHUNK if by_rows else _COLUMN_CHUNK)
    for first in range(0, array.shape[not by_rows], step):
        array[(slice(first, first + step), slice(None))[:: 1 if by_rows else -1]]


def stored() -> None:
    import dask.array as da
    import h5py
    import zarr

    X, truth = tables.planted(*_SHAPE, 0.9)
    in_memory = timer(fit, X, 0.9)
    times = "fit, s", "One pass, s", "In memory, s", "Passes beyond that"
    header("1,000 by 1,000,000, float32", *times, "Recall")

    def measure(name: str, table: Any, array: Any, by_rows: bool) -> None:
        detector = fit(table, 0.9)
        timers = timer(fit, table, 0.9), timer(_one_pass, array, by_rows), in_memory
        ours, one_pass, floor = side_by_side(*timers)
        found = recall(detector.outlier_pairs_, truth)
        row(name, ours, one_pass, floor, (ours - floor) / one_pass, found)

    with TemporaryDirectory() as folder, h5py.File(Path(folder, "x.h5"), "w") as file:
        dataset = file.create_dataset("X", data=X)
        measure("HDF5, contiguous", dataset, dataset, by_rows=True)
        lazy = da.from_array(dataset, (_ROW_CHUNK, -1))
        measure("Dask, in chunks of whole rows", lazy, dataset, by_rows=True)
    with TemporaryDirectory() as folder:
        chunks = (_SHAPE[0], _COLUMN_CHUNK)
        array = zarr.open(folder, mode="w", shape=_SHAPE, chunks=chunks, dtype=X.dtype)
        for first in range(0, _SHAPE[1], 10 * _COLUMN_CHUNK):
            columns = slice(first, first + 10 * _COLUMN_CHUNK)
            array[:, columns] = X[:, columns]
        measure("Zarr, compressed", array, array, by_rows=False)
