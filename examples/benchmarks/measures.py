"""Kendall, bicor, weights and covariates."""

from functools import partial

import baselines
import numpy as np
import pandas as pd
import tables
from measure import fit, header, row, side_by_side, timer

from skoutliers import CorrelationOutlierDetector

_PANDAS_COLUMNS, _PCAPP_COLUMNS = 60, 200


def _fit_rows(X: np.ndarray, **rows: np.ndarray) -> None:
    CorrelationOutlierDetector(random_state=0).fit(X, **rows)


def _kendall_rivals(X: np.ndarray) -> None:
    def scaled(seconds: float, n: int) -> float:
        return seconds * X.shape[1] * (X.shape[1] - 1) / (n * (n - 1))

    ours, pandas = side_by_side(
        timer(fit, X, 0.8, method="kendall"),
        timer(pd.DataFrame(X[:, :_PANDAS_COLUMNS]).corr, "kendall"),
    )
    theirs = {'`df.corr("kendall")`': scaled(pandas, _PANDAS_COLUMNS)}
    printed = baselines.r(X[:, :_PCAPP_COLUMNS], "cat(system.time(pcaPP::cor.fk(X))[3])")
    if printed:
        theirs["pcaPP's `cor.fk`"] = scaled(float(printed), _PCAPP_COLUMNS)
    for name, seconds in theirs.items():
        row("Kendall on mice_geno", ours, f"{name} (scaled)", seconds, seconds / ours)


def measures() -> None:
    header("At rho = 0.8", "fit, s", "Compared with", "That, s", "That / ours")
    for _, X in tables.real("mice_geno"):
        _kendall_rivals(X)
    X, rng = tables.planted(1000, 100_000, 0.97)[0], np.random.default_rng(0)
    for method in ("kendall", "bicor"):
        a, b = side_by_side(timer(fit, X, 0.8, method=method), partial(baselines.tiled, X, 0.8))
        row(f"{method}, 1,000 by 100,000", a, "the baseline", b, b / a)
    header("1,000 by 100,000", "fit, s", "Plain Pearson, s", "Ours / plain")
    for name, rows in {
        "Weights from 0.5 to 2": {"sample_weight": rng.uniform(0.5, 2, 1000)},
        "Whole weights from 0 to 3": {"sample_weight": rng.integers(4, size=1000)},
        "Ten covariates": {"covariates": rng.standard_normal((1000, 10))},
    }.items():
        a, b = side_by_side(timer(_fit_rows, X, **rows), timer(_fit_rows, X), least=7)
        row(name, a, b, a / b)
    header("1,000 by 20,000, 2% missing", "fit, s", "Plain Pearson, s", "Ours / plain")
    X = tables.with_gaps(tables.planted(1000, 20_000, 0.8)[0], 0.02)
    for name, ours in {
        "Ten covariates": timer(_fit_rows, X, covariates=rng.standard_normal((1000, 10))),
        "bicor": timer(fit, X, 0.8, method="bicor"),
    }.items():
        a, b = side_by_side(ours, timer(_fit_rows, X), least=7)
        row(name, a, b, a / b)
