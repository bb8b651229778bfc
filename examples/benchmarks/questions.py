"""Windows, neighbours, and selection without the list of pairs."""

import time
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import baselines
import numpy as np
import pandas as pd
import tables
from measure import fit, header, row, side_by_side, timer

from skoutliers import find_outlier_pairs

_AUTOSOMES, _WINDOW, _R_SQUARED = 22, 1_000_000, 0.2
_NEIGHBOURS, _FAISS_QUERIES = 10, 4096


def windows() -> None:
    """HLC's autosomes, beside PLINK, which reads its file and writes its result as well."""
    if not tables.has_debian():
        return
    with tables.hlc_files() as stem:
        variants = pd.read_csv(stem.with_suffix(".bim"), sep=r"\s+", header=None)
        chosen = np.flatnonzero(variants[0].between(1, _AUTOSOMES))
        X, rho = np.asfortranarray(tables.hlc()[:, chosen]), _R_SQUARED**0.5
        groups, places = variants[[0, 3]].to_numpy()[chosen].T
        limits = {"window": _WINDOW, "feature_positions": places, "feature_groups": groups}
        window = "--ld-window", "999999", "--ld-window-kb", "1000", "--ld-window-r2", "0.2"
        listing = partial(baselines.plink, "plink1.9", stem, "--autosome", "--r2", *window)
        pruning = partial(
            baselines.plink, "plink2", stem, "--autosome", "--indep-pairwise", "1000kb", "1", "0.2"
        )
        if listing() is None or pruning() is None:
            return
        search = partial(find_outlier_pairs, X, rho=rho, random_state=0, **limits)
        seconds = side_by_side(timer(search), listing, timer(fit, X, rho, **limits), pruning)
        found, theirs = search(), baselines.plink_pairs(stem)
    header("HLC's autosomes", "Ours, s", "PLINK, s", "Ratio")
    row("The pairs, against PLINK 1.9", *seconds[:2], seconds[1] / seconds[0])
    row("A whole `fit`, against PLINK 2's pruning", *seconds[2:], seconds[3] / seconds[2])
    ours = dict(zip(map(tuple, chosen[found.indices].tolist()), found.correlations, strict=True))
    extra = np.array([ours[pair] ** 2 for pair in ours.keys() - theirs])
    at_threshold = np.count_nonzero(np.abs(extra - _R_SQUARED) < 1e-12)
    header("Our pairs", "PLINK's", "Only ours", "Of those, exactly at 0.2", "Only PLINK's")
    row(f"{len(ours):,}", f"{len(theirs):,}", len(extra), at_threshold, len(theirs - ours.keys()))


def dropped() -> None:
    lean = partial(fit, store_pairs="dropped")
    header("Table", "rho", "fit, s", "Compared with", "That, s", "Ours / that", "Kept")
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((500, 200_000), np.float32)
    X, copies = noise.copy(), rng.permutation(200_000)[:150_000]
    X[:, copies] = rng.standard_normal((500, 10), np.float32)[:, copies % 10] + 0.1 * X[:, copies]
    cases = [("500 by 200,000, with 150,000 copies", X, 0.8, "plain noise", timer(fit, noise, 0.8))]
    for name, X in tables.real("arcene"):
        cases.append((name, X, 0.5, "the baseline", partial(baselines.tiled, X, 0.5)))
    for name, X, rho, rival, theirs in cases:
        detector = lean(X, rho)
        a, b = side_by_side(timer(lean, X, rho), theirs)
        row(name, rho, a, rival, b, a / b, f"{detector.get_support().sum():,}")


def caret() -> None:
    """Whether `selector="caret"` drops what caret drops."""
    header("Table", "rho", "caret drops", "We drop", "In one only")
    for name, whole in tables.real("arcene", "mice_geno"):
        X = whole[:, :2000][:, whole[:, :2000].std(axis=0) > 0]
        printed = baselines.r(X, "cat(caret::findCorrelation(cor(X), 0.8, exact = FALSE) - 1)")
        if printed:
            theirs = set(map(int, printed.split()))
            ours = set(np.flatnonzero(~fit(X, 0.8, selector="caret").get_support()).tolist())
            row(f"{name}, {X.shape[1]:,} columns", 0.8, len(theirs), len(ours), len(ours ^ theirs))


def _rival_neighbours(Z: np.ndarray) -> Iterator[tuple[str, float, np.ndarray]]:
    """Each one's seconds, and the neighbours of the first columns, the column itself among them."""
    import faiss

    index, start = faiss.IndexFlatIP(Z.shape[1]), time.perf_counter()
    index.add(Z)
    found = index.search(Z[:_FAISS_QUERIES], _NEIGHBOURS + 1)[1]
    yield "faiss, flat (scaled)", (time.perf_counter() - start) * len(Z) / len(found), found
    if find_spec("pynndescent"):
        from pynndescent import NNDescent

        build = partial(NNDescent, metric="cosine", n_neighbors=_NEIGHBOURS + 1, random_state=0)
        build(Z[:3000])  # compiles it
        start = time.perf_counter()
        found = build(Z).neighbor_graph[0]
        yield "pynndescent", time.perf_counter() - start, found[:_FAISS_QUERIES]


def neighbours() -> None:
    """Recall is the share of a rival's neighbours that are as strong as our tenth."""
    if not tables.has_debian():
        return
    X = tables.fashion_mnist()
    search = partial(find_outlier_pairs, X, rho=None, n_neighbors=_NEIGHBOURS, random_state=0)
    ours, theirs = side_by_side(timer(search), partial(baselines.tiled, X, 0.95))
    graph = abs(search().to_sparse())[:_FAISS_QUERIES]
    tenth = np.array(
        [np.sort(line)[-_NEIGHBOURS] for line in np.split(graph.data, graph.indptr[1:-1])]
    )
    header("Ten neighbours on Fashion-MNIST", "Seconds", "Against ours", "Recall")
    row("Ours", ours, 1.0, "")
    row("The baseline (scaled)", theirs, theirs / ours, "")
    Z = np.ascontiguousarray(baselines.standardise(X).T)
    for name, seconds, found in _rival_neighbours(Z):
        sizes = np.einsum("id,ikd->ik", Z[: len(found)], Z[found[:, 1:]])
        row(name, seconds, seconds / ours, f"{np.mean(sizes >= tenth[:, None] - 1e-5):.1%}")
