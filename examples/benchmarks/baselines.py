"""Other ways to find the pairs. Each returns its seconds, scaled up where it ran on a sample."""

import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import timer

TILE = 2048
_WHOLE = 3e11  # multiplications that are run in full
_SAMPLED_TILES = 5  # along a side, otherwise


def standardise(X: np.ndarray) -> np.ndarray:
    Z = X.astype(np.float32)
    Z -= Z.mean(axis=0)
    Z /= np.maximum(np.sqrt(np.einsum("ij,ij->j", Z, Z)), 1e-30)
    return Z


def filled(X: np.ndarray) -> np.ndarray:
    """The complete table that the baseline gets in place of one with gaps."""
    return np.nan_to_num(X, posinf=0, neginf=0) if X.dtype.kind == "f" else X


def is_scaled(X: np.ndarray) -> bool:
    return X.size * X.shape[1] / 2 > _WHOLE and X.shape[1] > _SAMPLED_TILES * TILE


def tiled(X: np.ndarray, rho: float) -> float:
    """The baseline: float32, upper-triangle tiles in BLAS on all cores, and a threshold on each."""
    n = X.shape[1]
    part = X[:, : _SAMPLED_TILES * TILE] if is_scaled(X) else X
    start = time.perf_counter()
    Z = standardise(part)
    linear, square, found = time.perf_counter() - start, 0.0, []
    buffer = np.empty(TILE * TILE, np.float32)
    for i in range(0, Z.shape[1], TILE):
        for j in range(i, Z.shape[1], TILE):
            start = time.perf_counter()
            a, b = Z[:, i : i + TILE], Z[:, j : j + TILE]
            r = np.matmul(a.T, b, out=buffer[: a.shape[1] * b.shape[1]].reshape(a.shape[1], -1))
            hits = np.flatnonzero(np.abs(r, out=r) >= rho)
            rows, columns = np.divmod(hits, r.shape[1])
            above = rows + i < columns + j
            found.append((rows[above] + i, columns[above] + j, r.ravel()[hits[above]]))
            if i == j:
                linear += time.perf_counter() - start
            else:
                square += time.perf_counter() - start
    m = Z.shape[1]
    return linear * n / m + square * (1 if m == n else n * (n - TILE) / (m * (m - TILE)))


def tiled_between(X: np.ndarray, Y: np.ndarray, rho: float) -> float:
    """The baseline for two tables."""
    start = time.perf_counter()
    A, B, found = standardise(X), standardise(Y), []
    buffer = np.empty(TILE * TILE, np.float32)
    for i in range(0, A.shape[1], TILE):
        for j in range(0, B.shape[1], TILE):
            a, b = A[:, i : i + TILE], B[:, j : j + TILE]
            r = np.matmul(a.T, b, out=buffer[: a.shape[1] * b.shape[1]].reshape(a.shape[1], -1))
            hits = np.flatnonzero(np.abs(r, out=r) >= rho)
            found.append((*np.divmod(hits, r.shape[1]), r.ravel()[hits]))
    return time.perf_counter() - start


def corrcoef(X: np.ndarray, rho: float) -> float:
    def run() -> None:
        with np.errstate(invalid="ignore", divide="ignore"):
            np.nonzero(np.triu(np.abs(np.corrcoef(X, rowvar=False)) >= rho, 1))

    return timer(run)()


def sorted_corrcoef(X: np.ndarray, rho: float) -> float:
    """The same, with the pairs put in order of strength."""

    def run() -> None:
        r = np.corrcoef(X, rowvar=False)
        pairs = np.argwhere(np.triu(np.abs(r) >= rho, 1))
        values = r[pairs[:, 0], pairs[:, 1]]
        order = np.argsort(-np.abs(values))
        pairs.take(order, axis=0), values.take(order)

    return timer(run)()


def pandas_corr(X: np.ndarray, n_columns: int) -> float:
    """`DataFrame.corr` alone, on evenly spaced columns, scaled by the number of pairs."""
    frame = pd.DataFrame(X[:, :: -(-X.shape[1] // n_columns)].astype(np.float64))
    return timer(frame.corr, min_periods=10)() * (X.shape[1] / frame.shape[1]) ** 2


def feature_engine(X: np.ndarray, rho: float, n_columns: int) -> float:
    from feature_engine.selection import DropCorrelatedFeatures

    frame = pd.DataFrame(X[:, :n_columns].astype(np.float64)).add_prefix("x")
    seconds = timer(DropCorrelatedFeatures(threshold=rho).fit, frame)()
    return seconds * (X.shape[1] / frame.shape[1]) ** 2


def faiss_flat(X: np.ndarray, rho: float, n_queries: int = 4096) -> float:
    """A flat range search for each sign, scaled from the first queries."""
    import faiss

    start = time.perf_counter()
    Z = np.ascontiguousarray(standardise(X).T)
    index = faiss.IndexFlatIP(len(X))
    index.add(Z)
    building, queries = time.perf_counter() - start, Z[:n_queries]
    searching = sum(timer(index.range_search, sign * queries, rho)() for sign in (1, -1))
    return building + searching * len(Z) / len(queries)


def faiss_binary(X: np.ndarray, rho: float, n_queries: int = 1024) -> float:
    """A binary flat range search, for positive pairs only, scaled from the first queries."""
    import faiss

    bits = np.ascontiguousarray(np.packbits(X > 0, axis=0).T)
    index = faiss.IndexBinaryFlat(len(X))
    index.add(bits)
    radius = int(len(X) * (1 - rho) / 2) + 1
    return timer(index.range_search, bits[:n_queries], radius)() * len(bits) / n_queries


def plink(program: str, stem: Path, *arguments: str) -> float | None:
    """One run on the files at ``stem``, with its output beside them. None if not installed."""
    if not shutil.which(program):
        return None
    command = [program, "--bfile", str(stem), "--out", str(stem), *arguments]
    return timer(subprocess.run, command, check=True, capture_output=True)()


def plink_pairs(stem: Path) -> set[tuple[int, int]]:
    """The positions of the pairs that the last ``--r2`` run wrote."""
    names = pd.Index(pd.read_csv(stem.with_suffix(".bim"), sep=r"\s+", header=None)[1])
    found = pd.read_csv(stem.with_suffix(".ld"), sep=r"\s+")
    i, j = names.get_indexer(found["SNP_A"]), names.get_indexer(found["SNP_B"])
    return set(zip(np.minimum(i, j).tolist(), np.maximum(i, j).tolist(), strict=True))


def r(X: np.ndarray, code: str) -> str | None:
    """What R prints for code that uses the matrix X. None if R or a package is not installed."""
    if not shutil.which("Rscript"):
        return None
    reading = f'X <- matrix(readBin(file("stdin", "rb"), "double", {X.size}), {len(X)});'
    values = X.astype(np.float64).tobytes("F")
    run = subprocess.run(["Rscript", "-e", reading + code], input=values, capture_output=True)
    return None if run.returncode else run.stdout.decode()
