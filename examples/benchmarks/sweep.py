"""Looks for cliffs: many kinds of table against the baseline, with the worst ratios first."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import baselines
import numpy as np
import tables
from measure import Timer, fit, header, row, side_by_side, timer
from scipy import sparse

from skoutliers import find_outlier_pairs

SHAPES = ((50, 24_000), (500, 10_000), (5000, 3000), (100_000, 600))
STORAGE = ("floats", "small integers", "sparse")
STRUCTURES = ("plain", "clustered", "common factor")
METHODS = ("pearson", "spearman", "cosine")
THRESHOLDS = (0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.99)
_MOST_PAIRS = 4e6  # a threshold that would give more is raised
_DENSITY, _GAPS, _CLUSTER_SIZE = 0.03, 0.03, 100
_HOPELESS = 3  # times the first engine's time: a second one is then timed only once
_CLEAR_OF_BASELINE, _CLEAR_OF_ENGINE = 1.5, 0.9


class Case(NamedTuple):
    shape: tuple[int, int]
    storage: str
    structure: str
    method: str
    rho: float
    gaps: bool


def cases() -> Iterator[Case]:
    """Each kind of table twice when complete and once with gaps, at a seeded method and rho."""
    rng = np.random.default_rng(0)
    for kind in product(SHAPES, STORAGE, STRUCTURES):
        for gaps, method in zip((False, False, True), rng.permutation(METHODS), strict=True):
            yield Case(*kind, str(method), float(rng.choice(THRESHOLDS)), gaps)


def make_table(case: Case) -> Any:
    rng, (d, n) = np.random.default_rng(1), case.shape
    X = tables.planted(d, n, case.rho)[0]
    if case.structure != "plain":
        n_factors = n // _CLUSTER_SIZE if case.structure == "clustered" else 1
        factors = rng.standard_normal((d, n_factors), np.float32)
        loadings = rng.uniform(0, 3 if n_factors > 1 else 1, n).astype(np.float32)
        X += factors[:, rng.integers(n_factors, size=n)] * loadings
        X /= np.sqrt(1 + loadings**2)
    if case.storage == "small integers":
        X = (X > 0).astype(np.int8) + (X > 1)
    elif case.storage == "sparse":
        X = np.maximum(X - np.quantile(X[:, :50], 1 - max(_DENSITY, 10 / d)), 0, dtype=np.float32)
    if case.gaps:
        lost = tables.with_gaps(X.astype(np.float32), _GAPS)
        X = np.where(X == 0, 0, lost) if case.storage == "sparse" else lost
    return sparse.csr_array(X) if case.storage == "sparse" else X


def bearable_threshold(X: Any, case: Case) -> float:
    part = X[:, :300]
    r = find_outlier_pairs(part, rho=case.rho, method=case.method, algorithm="exact").correlations
    allowed = int(_MOST_PAIRS * (part.shape[1] / X.shape[1]) ** 2)
    return round(min(0.99, abs(r[allowed]) + 0.005), 2) if allowed < len(r) else case.rho


def race(ours: Timer, other: Timer, clear: float) -> list[float]:
    """One turn if the other takes ``clear`` times as long, or else the median of three more."""
    times = side_by_side(ours, other, seconds=0, least=1)
    return times if times[1] >= clear * times[0] else side_by_side(ours, other, seconds=0)


def time_case(case: Case) -> tuple[Any, ...]:
    X = make_table(case)
    rho = bearable_threshold(X, case)
    dense = baselines.filled(X.toarray() if sparse.issparse(X) else X)
    ours = partial(fit, X, rho, method=case.method)
    detector = ours()
    auto, theirs = race(timer(ours), partial(baselines.tiled, dense, rho), _CLEAR_OF_BASELINE)
    best = auto
    for engine in {"exact", "hashing"} - {detector.report_.algorithm}:
        other = timer(ours, algorithm=engine)
        if other() < _HOPELESS * auto:
            again, forced = race(timer(ours), other, _CLEAR_OF_ENGINE)
            best = min(best, forced * auto / again)
    kind = f"{case.storage}, {case.structure}" + ", gaps" * case.gaps
    found = detector.report_.algorithm, f"{len(detector.outlier_pairs_):,}"
    name = "{:,} by {:,}".format(*case.shape)
    return theirs / auto, name, kind, case.method, rho, *found, auto, auto / best


def sweep() -> None:
    results = sorted(time_case(case) for case in cases())
    header("Ratio", "Table", "Kind", "Method", "rho", "Engine", "Pairs", "fit, s", "auto / best")
    for cells in results:
        row(*cells)


def growth() -> None:
    """What ten times the rows or the entries cost."""

    def sparse_noise(d: int, density: float) -> Any:
        return sparse.random_array(
            (d, 50_000), density=density, random_state=np.random.default_rng(0), format="csc"
        )

    header("From", "To", "fit, s", "Then, s", "Factor")
    for names, make, sizes in [
        (
            ("1,000 by 20,000", "10,000 rows"),
            lambda d: tables.planted(d, 20_000, 0.8)[0],
            (1e3, 1e4),
        ),
        (
            ("20,000 by 1,000", "200,000 rows"),
            lambda d: tables.planted(d, 1000, 0.8)[0],
            (2e4, 2e5),
        ),
        (("500,000 entries", "ten times the rows"), lambda d: sparse_noise(d, 1e-4), (1e5, 1e6)),
        (
            ("500,000 entries", "ten times as dense"),
            lambda k: sparse_noise(10**5, k / 1e4),
            (1, 10),
        ),
    ]:
        runs = [partial(fit, make(int(size)), 0.8) for size in sizes]
        small, large = side_by_side(*map(timer, runs))
        row(*names, small, large, large / small)
