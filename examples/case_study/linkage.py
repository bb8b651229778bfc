"""From a PLINK .bed file to the linkage between chromosomes, and a pruned table in a Pipeline.

    python examples/case_study/linkage.py path/to/HLC.bed

It needs the extra `benchmark`, takes a few minutes, and draws two pictures in the current folder.
"""

import sys
import time

import numpy as np
import pandas as pd
from bed_reader import open_bed
from matplotlib import pyplot
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs

LINKED, PRUNED = 0.5**0.5, 0.2**0.5  # r squared of 0.5 and of 0.2
WINDOW, LEAST_FREQUENCY, N_COMPONENTS = 1_000_000, 0.05, 10


def read_common_variants(path: str) -> tuple[np.ndarray, pd.DataFrame]:
    with open_bed(path) as bed:
        X = bed.read()
        variants = pd.DataFrame({"name": bed.sid, "chromosome": bed.chromosome.astype(int)})
        variants["position"] = bed.bp_position
    frequency = np.nanmean(X, axis=0) / 2
    chosen = variants["chromosome"].between(1, 22) & (
        np.abs(frequency - 0.5) <= 0.5 - LEAST_FREQUENCY
    )
    return X[:, chosen], variants[chosen].reset_index(drop=True)


def between_chromosomes(X: np.ndarray, variants: pd.DataFrame, **options: object) -> pd.DataFrame:
    start = time.perf_counter()
    pairs = find_outlier_pairs(X, rho=LINKED, min_periods=300, random_state=0, **options).to_frame()
    for side in "12":
        pairs = pairs.join(variants.add_suffix(f"_{side}"), on=f"feature_{side}")
    apart = pairs[pairs["chromosome_1"] != pairs["chromosome_2"]]
    n_variants = len(np.union1d(apart["feature_1"], apart["feature_2"]))
    print(
        f"{len(pairs):,} pairs in {time.perf_counter() - start:.0f} s; {len(apart):,} of them "
        f"join {n_variants:,} variants on different chromosomes"
    )
    return apart


def draw_links(variants: pd.DataFrame, searches: dict[str, pd.DataFrame]) -> None:
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 5.1), layout="constrained")
    extents = variants.reset_index().groupby("chromosome")["index"].agg(["min", "mean"])
    for ax, (title, pairs) in zip(axes, searches.items(), strict=True):
        ax.scatter(pairs["feature_2"], pairs["feature_1"], s=9, alpha=0.6, color="tab:red")
        ax.set(title=f"{title}: {len(pairs):,} pairs", xlabel="chromosome", ylabel="chromosome")
        ax.set(xlim=(0, len(variants)), ylim=(len(variants), 0), aspect=1)
        named = extents.loc[[*range(1, 13), 14, 16, 18, 21], "mean"]
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticks(named, named.index, fontsize="small")
            axis.set_ticks(extents["min"], minor=True)
        ax.tick_params(which="both", length=0)
        ax.grid(which="minor", alpha=0.3)
    figure.savefig("linkage.png", dpi=100)


def draw_components(components: np.ndarray, shares: np.ndarray) -> None:
    figure, ax = pyplot.subplots(figsize=(5.5, 4), layout="constrained")
    ax.scatter(components[:, 0], components[:, 1], s=10, alpha=0.6)
    ax.set(xlabel=f"component 1 ({shares[0]:.1%})", ylabel=f"component 2 ({shares[1]:.1%})")
    ax.set_title(f"{len(components)} samples, on the pruned variants")
    figure.savefig("components.png", dpi=100)


def main(path: str) -> None:
    X, variants = read_common_variants(path)
    print(f"{len(X)} samples, {X.shape[1]:,} common variants, {np.isnan(X).mean():.1%} missing")
    plain = between_chromosomes(X, variants)

    pruning = CorrelationOutlierDetector(
        PRUNED,
        window=WINDOW,
        feature_positions=variants["position"],
        feature_groups=variants["chromosome"],
        selector="fewest_missing",
        store_pairs="dropped",
        random_state=0,
    )
    pca = PCA(N_COMPONENTS, random_state=0)
    components = make_pipeline(pruning, SimpleImputer(), StandardScaler(), pca).fit_transform(X)
    seconds = sum(pruning.report_.seconds.values())
    print(f"Pruning keeps {pruning.get_support().sum():,} variants, in {seconds:.1f} s")
    print("Variance by component, %:", (100 * pca.explained_variance_ratio_).round(1))

    adjusted = between_chromosomes(X, variants, covariates=components)
    columns = ["name_1", "chromosome_1", "name_2", "chromosome_2", "correlation", "n_samples"]
    print(adjusted[columns].head(5).round(3).to_string(index=False))
    links = pd.concat([adjusted["name_1"], adjusted["name_2"]]).value_counts()
    print("In the most pairs:", links.head(5).to_dict())
    print(f"{len(adjusted.merge(plain, on=['feature_1', 'feature_2'])):,} pairs are in both lists")
    draw_links(variants, {"As measured": plain, f"Less {N_COMPONENTS} components": adjusted})
    draw_components(components, pca.explained_variance_ratio_)


if __name__ == "__main__":
    main(sys.argv[1])
