"""Significant pairs, and more pairs than memory holds."""

import os
import shutil
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import baselines
import numpy as np
import pandas as pd
import pyarrow.parquet
import tables
from measure import fresh_memory, header, peak_memory, row, side_by_side, timer

from skoutliers import find_outlier_pairs, find_significant_pairs, write_outlier_pairs

_MATRIX_EQTL = """
suppressMessages(library(MatrixEQTL)); n <- {n_markers}
markers <- SlicedData$new(t(X[, 1:n])); genes <- SlicedData$new(t(X[, -(1:n)]))
markers$ResliceCombined(1000); genes$ResliceCombined(1000)
run <- function() suppressMessages(Matrix_eQTL_engine(
  markers, genes, output_file_name = NULL, pvOutputThreshold = {cutoff}, verbose = FALSE))
cat(median(replicate(5, system.time(run())[["elapsed"]])), "\\n")
found <- run()$all$eqtls
cat(as.integer(sub("row", "", found$snps)) - 1, "\\n", as.integer(sub("row", "", found$gene)) - 1)
"""


def _matrix_eqtl(X: np.ndarray, Y: np.ndarray, cutoff: float) -> tuple[float, set] | None:
    """Its seconds, and its pairs."""
    printed = baselines.r(
        np.hstack([X, Y]), _MATRIX_EQTL.format(n_markers=X.shape[1], cutoff=cutoff)
    )
    if printed is None:
        return None
    seconds, *sides = printed.splitlines()
    return float(seconds), set(zip(*(map(int, side.split()) for side in sides), strict=True))


def significance() -> None:
    fdr = partial(find_significant_pairs, random_state=0)
    header("Table", "Correction", "Ours, s", "Compared with", "That, s", "That / ours", "Pairs")
    X = tables.planted(1000, 100_000, 0.3)[0]
    found = fdr(X)
    a, b = side_by_side(timer(fdr, X), partial(baselines.tiled, X, found.report.rho))
    row("1,000 by 100,000, at 0.3", "fdr", a, "the baseline (scaled)", b, b / a, f"{len(found):,}")
    if not (folder := os.environ.get("SKOUTLIERS_DATA")):
        return
    X, Y = (np.load(Path(folder, "yeast_eqtl.npz"))[name] for name in "XY")
    for correction in ("permutation", "fdr"):
        found = fdr(X, Y, correction=correction)
        theirs = partial(baselines.tiled_between, X, Y, found.report.rho)
        a, b = side_by_side(timer(fdr, X, Y, correction=correction), theirs, least=7)
        row("yeast_eqtl", correction, a, "the baseline", b, b / a, f"{len(found):,}")
    if told := _matrix_eqtl(X, Y, found.report.p_cutoff):
        row(
            "yeast_eqtl",
            "fdr",
            a,
            "MatrixEQTL, told the cut-off",
            told[0],
            told[0] / a,
            f"{len(told[1]):,}",
        )
    if fixed := _matrix_eqtl(X, Y, 1e-5):
        ours = set(map(tuple, fdr(X, Y, alpha=1e-5, correction=None).indices.tolist()))
        header("Ours at p <= 1e-5", "MatrixEQTL's", "In one only")
        row(f"{len(ours):,}", f"{len(fixed[1]):,}", len(ours ^ fixed[1]))


def _all_pair(n_columns: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 1)) + 0.3 * rng.standard_normal((100, n_columns))
    return pd.DataFrame(X.astype(np.float32)).add_prefix("gene ")


def _write(frame: pd.DataFrame) -> None:
    with TemporaryDirectory() as folder:
        write_outlier_pairs(Path(folder, "pairs"), frame, rho=0.8)


def streams() -> None:
    header(
        "Pairs written", "Seconds", "Million a second", "pyarrow alone, s", "Files, GB", "Peak MB"
    )
    frame = _all_pair(20_001)
    with TemporaryDirectory() as folder:
        path = Path(folder, "pairs")
        seconds = timer(write_outlier_pairs, path, frame, rho=0.8)()
        files = sorted(path.iterdir())
        count = sum(pyarrow.parquet.read_metadata(file).num_rows for file in files)
        size, part = (
            sum(file.stat().st_size for file in files),
            pyarrow.parquet.read_table(files[0]),
        )
        shutil.rmtree(path)
        (alone,) = side_by_side(timer(pyarrow.parquet.write_table, part, path))
    peak = fresh_memory(_write, frame)
    row(f"{count:,}", seconds, count / seconds / 1e6, alone * count / len(part), size / 1e9, peak)

    header("`to_frame` of pairs", "Seconds", "Peak MB")
    pairs = find_outlier_pairs(_all_pair(6325))
    row(f"{len(pairs):,}", *side_by_side(timer(pairs.to_frame)), peak_memory(pairs.to_frame)[1])
