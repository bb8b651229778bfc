"""What a search needs beside its table. Each figure comes from a process of its own."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tables
from measure import fit, fresh_memory, header, row
from scipy import sparse

_ROWS, _ROW_CHUNK = 1000, 8

Case = tuple[str, Any, float, dict[str, Any]]


def _in_memory() -> Iterator[Case]:
    for rho in (0.9, 0.5):
        yield "1,000 by 100,000", tables.planted(_ROWS, 100_000, rho)[0], rho, {}
    yield "100,000 by 3,000", tables.planted(100_000, 3000, 0.8)[0], 0.8, {}
    yield (
        "4,000 by 40,000, cartesian",
        tables.planted(4000, 40_000, 0.9)[0],
        0.9,
        {"algorithm": "cartesian"},
    )
    X = sparse.random_array((10**6, 5000), density=0.001, random_state=np.random.default_rng(0))
    yield "1,000,000 by 5,000 at 0.1%, CSR", X.tocsr(), 0.8, {}
    for name, X in tables.real("mice_geno", "pbmc_counts", "arcene", "gapminder_missing"):
        yield name, X, 0.8, {}
    for name, X in tables.real("arcene"):
        yield f'{name}, `store_pairs="dropped"`', X, 0.5, {"store_pairs": "dropped"}
    if tables.has_debian():
        yield "Fashion-MNIST", tables.fashion_mnist(), 0.95, {}
        yield "GCIDE", tables.gcide(), 0.8, {}
        yield "HLC", tables.hlc(), 0.894, {}


def _on_disk(folder: Path) -> Iterator[Case]:
    import dask.array as da
    import h5py

    X = tables.planted(_ROWS, 1_000_000, 0.9)[0]
    np.save(plain := folder / "x.npy", X)
    yield "1,000 by 1,000,000", partial(np.load, plain), 0.9, {}
    yield "The same as a memmap", partial(np.load, plain, mmap_mode="r"), 0.9, {}
    plain.unlink()
    with h5py.File(path := folder / "x.h5", "w") as file:
        file["X"] = X
    yield "The same in HDF5", lambda: h5py.File(path)["X"], 0.9, {}
    chunks = (_ROW_CHUNK, -1)
    yield (
        "The same by Dask, in chunks of rows",
        lambda: da.from_array(h5py.File(path)["X"], chunks),
        0.9,
        {},
    )


def memory() -> None:
    header("Table", "rho", "Peak MB")
    with TemporaryDirectory() as folder:
        for cases in (_in_memory(), _on_disk(Path(folder))):
            for name, table, rho, options in cases:
                row(name, rho, round(fresh_memory(partial(fit, rho=rho, **options), table)))
