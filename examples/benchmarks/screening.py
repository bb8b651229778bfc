"""Frames with categories, and the path over rho."""

import os
from functools import partial
from pathlib import Path

import baselines
import numpy as np
import pandas as pd
import tables
from measure import Timer, fit, fresh_memory, header, row, side_by_side, timer

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs
from skoutliers.selection import selection_path

_associate = partial(find_outlier_pairs, method="association", random_state=0)


def _two_categories(n_rows: int) -> pd.DataFrame:
    codes = np.random.default_rng(0).integers(n_rows // 10, size=n_rows)
    return pd.DataFrame({"a": codes, "b": codes * 7 % (n_rows // 10)}).astype("category")


def screening() -> None:
    def compare(name: str, ours: Timer, rival: str, theirs: Timer) -> None:
        a, b = side_by_side(ours, theirs, least=7)
        row(name, a, rival, b, b / a)

    header("Work", "Ours, s", "Compared with", "That, s", "That / ours")
    if folder := os.environ.get("SKOUTLIERS_DATA"):
        from skrub import column_associations

        ames = pd.read_csv(Path(folder, "ames.csv"))
        ours = timer(lambda: _associate(ames).to_frame())
        compare("Ames", ours, "skrub's `column_associations`", timer(column_associations, ames))
    for _, X in tables.real("mice_geno"):
        X = X[:, :4000]
        ours = timer(_associate, pd.DataFrame(X).astype("category"))
        theirs = partial(baselines.tiled, np.hstack([X == 1, X == 2]), 0.8)
        compare(
            "4,000 of mice_geno as categories", ours, "the baseline on 8,000 indicators", theirs
        )
    for _, X in tables.real("arcene"):
        for lowest in (0.5, 0.8):
            rhos = np.linspace(lowest, 0.99, 20)
            ours = timer(selection_path, CorrelationOutlierDetector(), X, rhos=rhos)
            name = f"arcene's path, 20 values from {lowest}"
            compare(name, ours, f"one fit at {lowest}", timer(fit, X, lowest))

    header("Two categories: rows", "Levels", "Peak MB")
    for n_rows in (1_000_000, 4_000_000):
        row(f"{n_rows:,}", f"{n_rows // 10:,}", fresh_memory(_associate, _two_categories(n_rows)))
