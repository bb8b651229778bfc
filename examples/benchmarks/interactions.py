"""Interactions with a target."""

import os
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import baselines
import numpy as np
import pandas as pd
import tables
from bed_reader import to_bed
from interpret.utils import measure_interactions
from measure import fresh_memory, header, row, side_by_side, timer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoutliers import InteractionFeatures, find_interactions

_PLINK_COLUMNS, _PLINK_ALPHA = 3000, 1e-3


def _plink(X: np.ndarray, y: np.ndarray) -> tuple[float, pd.Series] | None:
    """Its seconds on the first columns, scaled to all pairs, and its t² of each pair there."""
    with TemporaryDirectory() as folder:
        stem, names = Path(folder, "mice"), list(map(str, range(_PLINK_COLUMNS)))
        known = {
            "sid": names,
            "chromosome": ["1"] * len(names),
            "pheno": list(map(repr, y.tolist())),
        }
        to_bed(stem.with_suffix(".bed"), X[:, :_PLINK_COLUMNS].astype(np.float32), known)
        options = "--epistasis", "--epi1", str(_PLINK_ALPHA), "--allow-no-sex"
        if (seconds := baselines.plink("plink1.9", stem, *options)) is None:
            return None
        found = pd.read_csv(stem.with_suffix(".epi.qt"), sep=r"\s+")
    return seconds * (X.shape[1] / _PLINK_COLUMNS) ** 2, found.set_index(["SNP1", "SNP2"])["STAT"]


def _agreement(X: np.ndarray, y: np.ndarray, theirs: pd.Series) -> str:
    """PLINK takes its p-value from the normal law, and so lists a few more."""
    frame = find_interactions(
        X[:, :_PLINK_COLUMNS], y, top_k=None, alpha=2 * _PLINK_ALPHA
    ).to_frame()
    frame = frame.set_index(["feature_1", "feature_2"]).rename_axis(theirs.index.names)
    ours = (frame["n_samples"] - 4) / (frame["correlation"] ** -2 - 1)
    only_ours = frame[frame["p_value"] <= _PLINK_ALPHA].index.difference(theirs.index)
    inflation = min((_inflation(*X[:, pair].T * 1.0) for pair in only_ours), default=np.inf)
    return (
        f"Of PLINK's {len(theirs):,} pairs we lack {len(theirs.index.difference(ours.index))}. "
        f"t² differs by {(ours / theirs - 1).abs().max():.1g} of its size. It lacks "
        f"{len(only_ours)} of ours, whose variance inflation is at least {inflation:.0f}."
    )


def _inflation(a: np.ndarray, b: np.ndarray) -> float:
    """The largest in any coding of the alleles. PLINK skips a pair above 50."""
    a, b = (own[~np.isnan(a + b)] for own in (a, b))
    designs = (np.corrcoef([u, v, u * v]) for u in (a, 2 - a) for v in (b, 2 - b))
    return max(np.linalg.inv(design).diagonal().max() for design in designs)


def interactions() -> None:
    rng, notes = np.random.default_rng(0), []
    cases = [
        ("1,000 by 20,000", rng.standard_normal((1000, 20_000), "f"), rng.standard_normal(1000))
    ]
    if folder := os.environ.get("SKOUTLIERS_DATA"):
        X, y = (np.load(Path(folder, "mice_geno.npz"))[name] for name in "Xy")
        cases += [
            ("mice_geno", X, y),
            ("mice_geno, 3% missing", tables.with_gaps(X * 1.0, 0.03), y),
        ]
    header("The top 100 of", "Ours, s", "Baseline / ours", "PLINK 1.9 (scaled) / ours", "Peak MB")
    for name, X, y in cases:
        theirs = partial(baselines.tiled, baselines.filled(X), 0.8)
        a, b = side_by_side(timer(find_interactions, X, y), theirs)
        plink = _plink(X, y) if name.startswith("mice") else None
        peak = fresh_memory(partial(find_interactions, y=y), X)
        row(name, a, b / a, plink[0] / a if plink else "", peak)
        notes += [f"{name}: {_agreement(X, y, plink[1])}"] if plink else []
    print("", *notes, sep="\n")
    if not folder:
        return
    X, y = (np.load(Path(folder, "madelon.npz"))[name] for name in "Xy")
    plain = make_pipeline(StandardScaler(), LogisticRegression(C=0.01))
    models = plain, make_pipeline(InteractionFeatures(50), plain)
    header("madelon: accuracy alone", "With 50 products", "Ours, s", "interpret's FAST, s")
    row(
        *(float(cross_val_score(model, X, y, cv=5).mean()) for model in models),
        *side_by_side(timer(find_interactions, X, y, top_k=50)),
        timer(measure_interactions, X, y, interactions=50)(),
    )
