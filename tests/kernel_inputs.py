"""Arrays in the forms that the kernels take and give, and what the kernels' tests share."""

from contextlib import ExitStack
from functools import cache, wraps
from unittest import mock

import numpy as np
from kernel_references.columns import units
from oracle import clustered
from scipy import sparse

from skoutliers._kernels import Source, SparseSource, tiers


def source(X, centre=True):
    return Source(X, np.arange(X.shape[1]), centre)


def sparse_source(X, centre=True):
    X = sparse.csc_array(X)
    ranges = np.column_stack([X.indptr[:-1], X.indptr[1:]]).astype(np.int64)
    return SparseSource(X.data, X.indices.astype(np.int32), ranges, X.shape[0], centre)


def as_set(pairs):
    return set(map(tuple, pairs.tolist()))


def assert_screened(pairs, sizes, rho, slack, upper=True):
    """Every pair that reaches ``rho`` comes once, and none that is short by more than the slack."""
    found = np.zeros(sizes.shape, bool)
    found[*pairs.T] = True
    sizes = np.where(np.tri(*sizes.shape, dtype=bool), -np.inf, sizes) if upper else sizes
    assert found.sum() == len(pairs)
    assert found[sizes >= rho].all() and (sizes[found] > rho - slack).all()


def checks(*names):
    """Says which kernels a test holds to their reference. It fails unless it calls them all."""

    def decorate(test):
        @wraps(test)
        def watched(*arguments, **options):
            tier = tiers.tier()
            with ExitStack() as stack:
                patches = [mock.patch.object(tier, n, wraps=getattr(tier, n)) for n in names]
                spies = [stack.enter_context(patch) for patch in patches]
                test(*arguments, **options)
            assert not [name for name, spy in zip(names, spies, strict=True) if not spy.called]

        return watched

    return decorate


def with_gaps(X):
    X = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    X[:18, 0] = np.nan  # so that the first value lies beyond the first block of rows
    return X


def stretched(X, dtype):
    """Each column from the type's least value to its largest, so that differences overflow."""
    return ((2 * (X - X.min(axis=0)) / np.ptp(X, axis=0) - 1) * np.finfo(dtype).max).astype(dtype)


# From columns of about unit variance, to ones that plain sums of squares get wrong.
HARD_COLUMNS = {
    "huge": lambda X: X * 1e300,
    "tiny": lambda X: X * 1e-300,
    "subnormal": lambda X: X * 1e-320,
    "float64 limits": lambda X: stretched(X, np.float64),
    "mixed scales": lambda X: X * np.resize([1, 1e300, 1e-310, 1e20, 1e-20, 1e-42, 1], X.shape[1]),
    "offset": lambda X: X + 1e14,
    "huge offset": lambda X: X * 1e290 - 1e300,
    "far first row": lambda X: np.vstack([X[0] + 1e4, X[1:]]),
    "float32 limits": lambda X: stretched(X, np.float32),
    "float32 subnormal": lambda X: (X * 1e-42).astype(np.float32),
    "float32 offset": lambda X: (X + 1e6).astype(np.float32),
    "float16 limits": lambda X: stretched(X, np.float16),
    "int64 offset": lambda X: (X * 50).astype(np.int64) - (2**63 - 1000),
    "int64 limits": lambda X: (X / np.abs(X).max() * 9.2e18).astype(np.int64),
    "uint64 offset": lambda X: np.uint64(2**64 - 1) - (50 * (X - X.min())).astype(np.uint64),
    "gaps": with_gaps,
    "infinite gaps": lambda X: np.where(np.isnan(with_gaps(X)), np.copysign(np.inf, X), X),
    "huge with gaps": lambda X: with_gaps(X * 1e300),
    "float32 tiny with gaps": lambda X: with_gaps(X * 1e-36).astype(np.float32),
    "late gaps": lambda X: np.column_stack([X[:, :-2], with_gaps(X[:, -2:])]),
}
TALL = 2**18 + 37  # rows: more than a panel holds at once
HARD_CASES = [
    *((kind, 77) for kind in HARD_COLUMNS),
    *((kind, 8219) for kind in ["mixed scales", "far first row", "float32 limits", "late gaps"]),
    *((kind, TALL) for kind in ["float32 offset", "huge with gaps"]),
]


@cache
def hard_columns(kind, n_rows):
    X = clustered(n_rows, {TALL: 3, 77: 35}.get(n_rows, 19), seed=0, n_factors=2)
    X[-37:] += 3  # the last slice of rows has a mean of its own
    return HARD_COLUMNS[kind](X)


@cache
def hard_units(kind, n_rows, centre):
    return units(hard_columns(kind, n_rows), centre)
