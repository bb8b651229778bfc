"""The search on complete dense tables: against the baseline, other tools, and itself."""

import operator
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import cpu_count
from typing import Any

import baselines
import numpy as np
import tables
from measure import figure, fit, header, recall, row, side_by_side, timer
from scipy import sparse

from skoutliers import find_outlier_pairs

_MOST_DENSE_CELLS = 1e9
REAL = ("pbmc_counts", "mice_geno", "arcene")


def _name(X: np.ndarray) -> str:
    return f"{X.shape[0]:,} by {X.shape[1]:,}"


def one_pass(X: np.ndarray) -> None:
    """Read every byte once on all cores: nothing that looks at the table can be faster."""
    with ThreadPoolExecutor() as pool:
        list(pool.map(np.max, np.array_split(X, cpu_count() or 1)))


def _against_baseline(name: str, X: np.ndarray, truth: Any, rho: float, **options: Any) -> None:
    detector = fit(X, rho, **options)
    timers = timer(fit, X, rho, **options), partial(baselines.tiled, X, rho), timer(one_pass, X)
    ours, theirs, floor = side_by_side(*timers, least=5)
    report, scaled = detector.report_, " (scaled)" * baselines.is_scaled(X)
    engine = report.algorithm + " (forced)" * bool(options)
    cells = (ours, figure(theirs) + scaled, theirs / ours, floor, report.listed_fraction)
    row(name, rho, engine, *cells, recall(detector.outlier_pairs_, truth))


def headline() -> None:
    print(f"Kernels: {fit(np.eye(3), 0.9).report_.kernels}")
    times = ("fit, s", "Baseline, s", "Ratio", "One pass, s")
    header("Table", "rho", "Engine", *times, "Listed", "Recall")
    for d, n, rho, options in [
        (1000, 100_000, 0.9, {}),
        (1000, 1_000_000, 0.9, {}),
        (1000, 100_000, 0.8, {}),
        (1000, 100_000, 0.5, {}),
        (1000, 20_000, 0.8, {"algorithm": "exact"}),
        (4000, 40_000, 0.9, {"algorithm": "cartesian"}),
    ]:
        X, truth = tables.planted(d, n, rho)
        _against_baseline(_name(X), X, truth, rho, **options)
    for name, X in tables.real(*REAL):
        _against_baseline(name, X, fit(X, 0.8, algorithm="exact").outlier_pairs_, 0.8)


def _hard_cases() -> Iterator[tuple[str, Any, float | None, dict[str, Any]]]:
    ranks = {"method": "spearman"}
    if tables.has_debian():
        yield "GCIDE, against `X.T @ X`", tables.gcide(), 0.8, {}
        yield "Its first paragraphs, likewise", tables.gcide(short=True), 0.8, {}
        yield "Fashion-MNIST", tables.fashion_mnist(), 0.95, {}
    for _, X in tables.real("pbmc_counts", dense=False):
        yield "pbmc_counts as CSR", X.tocsr(), 0.3, {}
        yield "pbmc_counts as CSR, Spearman", X.tocsr(), 0.8, ranks
    for _, X in tables.real("mice_geno"):
        yield "mice_geno, Spearman", X, 0.8, ranks
    yield "1,000 by 100,000, Spearman", tables.planted(1000, 100_000, 0.8)[0], 0.8, ranks
    yield "100,000 by 3,000", tables.planted(100_000, 3000, 0.8, n_pairs=750)[0], 0.8, {}
    yield "20,000 by 10,000", tables.planted(20_000, 10_000, 0.1)[0], 0.1, {}
    for d, k in [(500, 1_250_000), (1000, 100)]:
        noise = np.random.default_rng(0).standard_normal((d, 50_000), np.float32)
        yield f"`top_k={k:_}` of noise, {_name(noise)}", noise, None, {"top_k": k}


def cliffs() -> None:
    """Work that is unlike planted noise. For ``top_k`` the baseline is told the threshold."""
    header("Work", "rho", "Engine", "Ours, s", "Baseline, s", "Ratio", "Pairs")
    for name, X, rho, options in _hard_cases():
        ours = partial(find_outlier_pairs, X, rho=rho, random_state=0, **options)
        found = ours()
        if sparse.issparse(X) and X.shape[0] * X.shape[1] > _MOST_DENSE_CELLS:
            theirs = timer(operator.matmul, X.T, X)
        else:
            dense = X.toarray() if sparse.issparse(X) else X
            theirs = partial(baselines.tiled, dense, found.report.rho)
        a, b = side_by_side(timer(ours) if rho is None else timer(fit, X, rho, **options), theirs)
        row(name, rho, found.report.algorithm, a, b, b / a, f"{len(found):,}")


def rivals() -> None:
    header("Table", "fit, s", "numpy.corrcoef", "faiss", "pandas", "feature-engine")
    shapes = [(100, 30), (500, 500), (100_000, 200), (1000, 10_000)]
    made = (tables.planted(d, n, 0.8, np.float64)[0] for d, n in shapes)
    for name, X in [*((_name(X), X) for X in made), *tables.real("mice_geno", "arcene")]:
        n_columns = int((4e8 / len(X)) ** 0.5)
        ours, *others = side_by_side(timer(fit, X, 0.8), partial(baselines.corrcoef, X, 0.8))
        others += side_by_side(
            partial(baselines.faiss_flat, X, 0.8),
            partial(baselines.pandas_corr, X, n_columns),
            partial(baselines.feature_engine, X, 0.8, n_columns),
        )
        row(name, ours, *(seconds / ours for seconds in others))


def scaling() -> None:
    """Also draws scaling.png."""
    from matplotlib import pyplot

    limits = {"exact": 100_000, "cartesian": 100_000, "hashing": 10**6, "auto": 10**6}
    sizes = [1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000]
    curves: dict[str, list[float]] = {name: [] for name in ["baseline", *limits, "one pass"]}
    header("Columns", *curves)
    for n in sizes:
        X = tables.planted(1000, n, 0.9)[0]
        timers = {name: timer(fit, X, 0.9, algorithm=name) for name in limits if n <= limits[name]}
        timers |= {"baseline": partial(baselines.tiled, X, 0.9), "one pass": timer(one_pass, X)}
        seconds = dict(zip(timers, side_by_side(*timers.values(), least=1), strict=True))
        for name, value in seconds.items():
            curves[name].append(value)
        row(f"{n:,}", *(seconds.get(name, "") for name in curves))
    picture, ax = pyplot.subplots(figsize=(7, 4.4), layout="constrained")
    for name, values in curves.items():
        style = {"baseline": "k--", "one pass": "k:", "auto": "x"}.get(name, "o-")
        ax.loglog(sizes[: len(values)], values, style, label=name, markersize=5)
    ax.set(xlabel="columns", ylabel="seconds", title="A whole fit: 1,000 rows, rho = 0.9")
    ax.grid(alpha=0.3)
    ax.legend()
    picture.savefig("scaling.png", dpi=110)
