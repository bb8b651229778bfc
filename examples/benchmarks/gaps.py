"""Tables with gaps: against the baseline on a complete table, pandas and PLINK."""

from collections.abc import Iterator
from functools import partial

import baselines
import numpy as np
import pandas as pd
import tables
from measure import figure, fit, header, row, side_by_side, timer

LINKED = 0.8**0.5  # PLINK's r squared of 0.8
_PLINK_VARIANTS = 20_000


def _cases() -> Iterator[tuple[str, np.ndarray, float]]:
    if tables.has_debian():
        yield "HLC", tables.hlc(), LINKED
    for n, share in [(100_000, 0.01), (100_000, 0.05), (20_000, 0.2)]:
        X = tables.with_gaps(tables.planted(1000, n, 0.8)[0], share)
        yield f"1,000 by {n:,}, {share:.0%} missing", X, 0.8
    for name, X in tables.real("pld_descriptors"):
        yield name, X, 0.8


def gaps() -> None:
    header("Table", "rho", "Engine", "fit, s", "Baseline, s", "Ratio", "Masked", "Pairs")
    for name, X, rho in _cases():
        ours = partial(fit, X, rho)
        detector = ours()
        theirs = partial(baselines.tiled, baselines.filled(X), rho)
        a, b = side_by_side(timer(ours), theirs, seconds=25)
        report, scaled = detector.report_, " (scaled)" * baselines.is_scaled(X)
        masked, n_pairs = (
            report.n_masked_pairs / report.n_pairs_tested,
            len(detector.outlier_pairs_),
        )
        cells = a, figure(b) + scaled, b / a, masked, f"{n_pairs:,}"
        row(name, rho, report.algorithm, *cells)

    header("1% missing", "fit, s", "`df.corr()`, s", "Ratio")
    for n in (3, 30):
        noise = np.random.default_rng(0).standard_normal((10**6, n))
        frame = pd.DataFrame(tables.with_gaps(noise, 0.01))
        a, b = side_by_side(timer(fit, frame, 0.8), timer(frame.corr))
        row(f"1,000,000 by {n}", a, b, b / a)


def plink() -> None:
    """PLINK 1.9 on HLC's first variants, and its time scaled to all pairs."""
    if not tables.has_debian():
        return
    X = tables.hlc()
    with tables.hlc_files() as stem:
        names = pd.read_csv(stem.with_suffix(".bim"), sep=r"\s+", header=None)[1]
        names[:_PLINK_VARIANTS].to_csv(stem.with_suffix(".first"), index=False, header=False)
        arguments = "--r2", "inter-chr", "--ld-window-r2", "0.8", "--extract", f"{stem}.first"
        seconds = baselines.plink("plink1.9", stem, *arguments)
        if seconds is None:
            return
        theirs = baselines.plink_pairs(stem)
    header(f"First {_PLINK_VARIANTS:,} variants", "fit, s", "Pairs", "PLINK's", "In one only")
    for engine in ("auto", "exact", "hashing", "cartesian", "valiant"):
        detector = fit(X[:, :_PLINK_VARIANTS], LINKED, algorithm=engine)
        ours = set(map(tuple, detector.outlier_pairs_.tolist()))
        row(
            engine,
            sum(detector.report_.seconds.values()),
            len(ours),
            len(theirs),
            len(ours ^ theirs),
        )
    header("All of HLC", "fit, s", "PLINK 1.9 (scaled), s", "Ratio")
    scaled, whole = seconds * (X.shape[1] / _PLINK_VARIANTS) ** 2, timer(fit, X, LINKED)()
    row("", whole, scaled, scaled / whole)
