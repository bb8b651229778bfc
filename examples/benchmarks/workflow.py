"""Sparse input, refusing too many pairs, selection and top_k."""

import resource

import numpy as np
import tables
from measure import fit, header, row, side_by_side, timer
from scipy import sparse

from skoutliers import find_outlier_pairs
from skoutliers._measures import PEARSON
from skoutliers._measures.rows import open_rows
from skoutliers._selectors import Fitting, prepare_selector
from skoutliers._tables.opening import open_table

COLUMNS = ("Case", "Ours, s", "Compared with", "That, s", "Ours / that")


def _compare(case: str, ours: object, name: str, theirs: object, **options: float) -> None:
    a, b = side_by_side(ours, theirs, **options)
    row(case, a, name, b, a / b)


def sparse_tables() -> None:
    header(*COLUMNS)
    X = sparse.random_array(
        (10**6, 5000), density=0.001, format="csr", random_state=np.random.default_rng(0)
    )
    case = "1,000,000 by 5,000 at 0.1%"
    _compare(case, timer(fit, X, 0.8), "`X.T @ X`", timer(lambda: X.T @ X))
    for name, counts in tables.real("pbmc_counts", dense=False):
        for dtype in (counts.dtype, np.dtype(np.float32)):
            own = counts.astype(dtype)
            dense = timer(fit, own.toarray(), 0.8)
            _compare(
                f"{name} as CSR, {dtype}", timer(fit, own, 0.8), "its dense copy", dense, least=15
            )


def refusal() -> None:
    X = np.repeat(np.random.default_rng(0).standard_normal((100, 1)), 200_000, axis=1)
    resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))

    def refused(algorithm: str) -> None:
        try:
            fit(X, 0.8, algorithm=algorithm)
        except ValueError as error:
            if "max_pairs" in str(error):
                return
        raise AssertionError("The table was not refused for its pairs.")

    header("100 by 200,000 copies, under a 3 GB cap", "Refused after, s")
    for algorithm in ("auto", "exact", "hashing", "cartesian"):
        row(algorithm, timer(refused, algorithm)())


def selection() -> None:
    header(*COLUMNS)
    for name, X in tables.real("arcene"):
        pairs, y = find_outlier_pairs(X, random_state=0), np.arange(len(X)) % 2
        for selector in (
            "first",
            "variance",
            "fewest_missing",
            "cardinality",
            "fewest_partners",
            "target",
        ):
            fitting = Fitting(X, open_table(X), open_rows(open_table(X), PEARSON), y)
            select = prepare_selector(selector, fitting)._select
            selecting = timer(select, pairs, fitting, np.zeros(X.shape[1], bool))
            finding = timer(find_outlier_pairs, X, random_state=0)
            _compare(f'{name}, "{selector}"', selecting, "finding the pairs", finding, seconds=1)
    for rho in (0.9, 0.8, 0.5):
        X = tables.planted(1000, 100_000, rho)[0]
        unknown = timer(find_outlier_pairs, X, rho=None, top_k=1000, random_state=0)
        known = timer(find_outlier_pairs, X, rho=rho, random_state=0)
        _compare(f"`top_k=1000`, 1,000 by 100,000 at {rho}", unknown, "rho known", known)
