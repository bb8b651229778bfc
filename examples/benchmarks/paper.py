"""The paper's own devices, each beside what it is meant to beat."""

import statistics
import time
from functools import partial
from typing import Any

import baselines
import numpy as np
import tables
from measure import header, row, side_by_side, timer

from skoutliers import find_outlier_pairs
from skoutliers._engines.cartesian.compression import CartesianSampling, UniformSampling
from skoutliers._engines.cartesian.setup import partition
from skoutliers.datasets import make_light_bulbs, make_outlier_correlations, make_sparse_parity
from skoutliers.problems import find_light_bulb, learn_sparse_parity


def _compress(sampling: CartesianSampling, sketches: np.ndarray, blocks: Any) -> None:
    words = sampling.gather(sketches, blocks, 0, len(blocks.members))
    for first in range(0, sampling.sample_size, 2048):
        sampling.compress(words, first, 2048, 0)


def compression() -> None:
    header("t", "p", "Cartesian, s", "Uniform, s", "Uniform / Cartesian")
    rng = np.random.default_rng(0)
    for size in (8, 32, 96):
        sketches = rng.integers(2**63, size=(512 * size, 32), dtype=np.uint64)
        blocks = partition(len(sketches), size, rng)
        for power in (2, 4, 8):
            kinds = (CartesianSampling, UniformSampling)
            timers = [timer(_compress, kind(size, power, 256), sketches, blocks) for kind in kinds]
            ours, theirs = side_by_side(*timers, seconds=1)
            row(size, power, ours, theirs, theirs / ours)


def _variants(X: np.ndarray, rho: float, variants: list[dict[str, Any]]) -> Any:
    searches = [partial(find_outlier_pairs, X, rho=rho, random_state=0, **v) for v in variants]
    return zip(
        [search().report for search in searches], side_by_side(*map(timer, searches)), strict=True
    )


def strassen() -> None:
    header("Levels", "Multiplications a round", "Against none", "Search, s")
    (X, Y), plain = np.hsplit(tables.planted(256, 2**15, 0.9)[0], 2), None
    for report, seconds in _variants(
        X, 0.9, [{"Y": Y, "gamma": 3 / 14, "strassen_levels": k} for k in range(4)]
    ):
        count = report.n_multiplications / report.n_rounds
        plain = plain or count
        row(report.strassen_levels, f"{count:.3g}", count / plain, seconds)


def levels() -> None:
    header("Pairs", "kappa", "Blocks", "Rounds", "Listed", "Work", "Search, s")
    for n_pairs in (100, 8000):
        X = make_outlier_correlations(8192, 2**14, n_pairs=n_pairs, dtype="f", random_state=0)[0]
        variants = [{"gamma": 5 / 14, "kappa": kappa} for kappa in (None, 0.6)]
        for variant, (report, seconds) in zip(variants, _variants(X, 0.9, variants), strict=True):
            assert not report.listed_everything, "the search was handed over"
            blocks = " then ".join(
                str(t) for t in (report.block_size, report.inner_block_size) if t
            )
            cells = (blocks, report.n_rounds, report.listed_fraction, f"{report.work:.3g}", seconds)
            row(f"{n_pairs:,}", variant["kappa"], *cells)


def problems() -> None:
    header("Problem", "Solved", "Median, s", "faiss (scaled), s", "Ratio")
    ours, theirs, solved = [], [], 0
    for seed in range(5):
        X, pair = make_light_bulbs(256, 2**20, rho=0.5, random_state=seed)
        start = time.perf_counter()
        solved += find_light_bulb(X, 0.5, random_state=100 + seed) == pair
        ours.append(time.perf_counter() - start)
        theirs.append(baselines.faiss_binary(X, 0.5))
    a, b = statistics.median(ours), statistics.median(theirs)
    row("Light bulb: 2^20 columns of 256 bits, rho 0.5", f"{solved} of 5", a, b, b / a)
    ours, solved = [], 0
    for seed in range(20):
        X, y, support = make_sparse_parity(2000, 120, k=5, noise_rate=0.2, random_state=seed)
        start = time.perf_counter()
        solved += np.array_equal(
            learn_sparse_parity(X, y, 5, 0.2, random_state=100 + seed), support
        )
        ours.append(time.perf_counter() - start)
    name = "Parity: k = 5 of 120, noise 0.2, 2,000 examples"
    row(name, f"{solved} of 20", statistics.median(ours), "", "")
