"""What new users try first: few rows with many pairs, gaps, and the paper's engine on real data."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import baselines
import numpy as np
import tables
from measure import fit, header, row, side_by_side, timer

_GAMMAS = (None, 0.1, 0.2, 0.3, 0.45)


def _cases() -> Iterator[tuple[str, np.ndarray, float, dict[str, Any]]]:
    ranks = {"method": "spearman"}
    for name, X in tables.real("prostate_expr", "ostia_sst", "arcene", "gapminder_missing"):
        yield name, X, 0.8, {}
    yield "40 by 40,000, six factors", tables.with_factors(40, 40_000, 6, 0.75), 0.8, {}
    for name, X in tables.real("soynam_geno"):
        yield name, X, 0.8, {}
        yield f"{name}, Spearman", X, 0.8, ranks
    X = tables.with_gaps(tables.planted(50, 24_000, 0.5)[0], 0.05)
    yield "50 by 24,000, 5% missing, Spearman", X, 0.5, ranks


def common() -> None:
    def compare(name: str, X: np.ndarray, rho: float, theirs: Any, **options: Any) -> None:
        detector = fit(X, rho, **options)
        a, b = side_by_side(timer(fit, X, rho, **options), theirs, least=5)
        row(name, rho, detector.report_.plan, a, b, b / a, f"{len(detector.outlier_pairs_):,}")

    header("Table", "rho", "Plan", "fit, s", "Baseline, s", "Ratio", "Pairs")
    for name, X, rho, options in _cases():
        compare(name, X, rho, partial(baselines.tiled, baselines.filled(X), rho), **options)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((800, 1)) + 0.2 * rng.standard_normal((800, 700))
    name = "800 by 700 that all pair, against `corrcoef` and a sort"
    compare(name, X, 0.8, partial(baselines.sorted_corrcoef, X, 0.8))


def gamma() -> None:
    """The baseline's time over ours, at rho = 0.9. A star marks a search that was handed over."""
    real = dict(tables.real("arcene", "prostate_expr", "mice_geno", "pbmc_counts"))
    if real:
        real = {"arcene's first 100 rows": real["arcene"][:100]} | real
    header("Table", *(f"gamma={value}" for value in _GAMMAS))
    for name, X in real.items():
        runs = [partial(fit, X, 0.9, gamma=value, algorithm="cartesian") for value in _GAMMAS]
        stars = ["*" * run().report_.listed_everything for run in runs]
        theirs, *ours = side_by_side(partial(baselines.tiled, X, 0.9), *map(timer, runs))
        row(name, *(f"{theirs / own:.3g}{star}" for own, star in zip(ours, stars, strict=True)))
