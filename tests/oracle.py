"""Right answers, computed without the package."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import stats


def units(X, centre=True):
    X = np.asarray(X, np.float64)
    Z = X - X.mean(axis=0) if centre else X
    varies = ((X[0] if centre else 0) != X).any(axis=0)
    return np.where(varies, Z / np.where(varies, np.linalg.norm(Z, axis=0), 1), 0)


def filled_units(X):
    """Each column measured on its own rows, with 0 in its gaps."""
    Z = np.nan_to_num(X - np.nanmean(X, axis=0))
    return Z / np.linalg.norm(Z, axis=0)


def on_shared_rows(X, rho, min_periods=10):
    """Pearson's pairs from six float64 products, for tables too wide for pandas."""
    Z, present = filled_units(X), ~np.isnan(X) * 1.0
    n, sums = present.T @ present, Z.T @ present
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = (Z**2).T @ present - sums**2 / n
        r = (Z.T @ Z - sums * sums.T / n) / np.sqrt(variances * variances.T)
    return threshold(np.where(n >= min_periods, r, 0), rho)


def threshold(r, rho, upper=True, first=0):
    """A block of a correlation matrix as {(i, j): r}."""
    i, j = np.nonzero(np.abs(r) >= rho - 1e-12)
    found = zip((i + first).tolist(), (j + first).tolist(), r[i, j].tolist(), strict=True)
    return {(a, b): value for a, b, value in found if a < b or not upper}


def brute_force(X, rho, Y=None, centre=True):
    Z = units(X, centre)
    if Y is not None:
        return threshold(Z.T @ units(Y, centre), rho, upper=False)
    pairs, n, Z = {}, Z.shape[1], np.asfortranarray(Z)
    for first in range(0, n, 512):
        pairs |= threshold(Z[:, first : first + 512].T @ Z[:, first:], rho, first=first)
    return pairs


def pandas_pairs(X, rho, min_periods=10, method="pearson"):
    frame = pd.DataFrame(X).astype(np.float64)
    return threshold(frame.corr(method, min_periods=min_periods).to_numpy(), rho)


def exact_correlation(x, y):
    """On the shared rows, in rational arithmetic. NaN if it is undefined."""
    rows = [(Fraction(a), Fraction(b)) for a, b in zip(x, y, strict=True) if a == a and b == b]
    n, sx, sy = len(rows), sum(a for a, _ in rows), sum(b for _, b in rows)
    xy = n * sum(a * b for a, b in rows) - sx * sy
    xx, yy = n * sum(a * a for a, _ in rows) - sx * sx, n * sum(b * b for _, b in rows) - sy * sy
    if not xx * yy:
        return math.nan
    return math.sqrt(xy * xy / (xx * yy)) * (1 if xy > 0 else -1)


def as_dict(result):
    """A fitted detector's or an OutlierPairs' pairs, after checking that they are in order."""
    if hasattr(result, "outlier_pairs_"):
        indices, r = result.outlier_pairs_, result.outlier_correlations_
    else:
        indices, r = result.indices, result.correlations
    assert indices.shape == (len(r), 2) and r.dtype == np.float64 and (np.abs(r) <= 1).all()
    assert (np.lexsort((indices[:, 1], indices[:, 0], -np.abs(r))) == np.arange(len(r))).all()
    pairs = dict(zip(map(tuple, indices.tolist()), r.tolist(), strict=True))
    assert len(pairs) == len(r)
    return pairs


def assert_pairs(result, expected, tolerance=1e-12):
    found = as_dict(result)
    assert found.keys() == expected.keys()
    np.testing.assert_allclose([found[p] for p in expected], list(expected.values()), 0, tolerance)


def binomial_bound(n, p):
    """A count that n trials at rate p exceed once in ten thousand times."""
    return stats.binom.isf(1e-4, n, p)


def clustered(n_rows, n_columns, seed, n_factors=None):
    """Noisy copies of a few factors, so that correlations take all sizes and both signs."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((n_rows, n_factors or max(1, n_columns // 4)))
    X = factors[:, rng.integers(factors.shape[1], size=n_columns)] * rng.choice([-1, 1], n_columns)
    return X + rng.standard_normal(X.shape) * rng.uniform(0.1, 0.9, n_columns)


def genotypes(n_rows, n_columns, seed, n_factors=None):
    """Linked columns of 0, 1 and 2 with any frequencies, of which some have many gaps."""
    X, rng = clustered(n_rows, n_columns, seed, n_factors), np.random.default_rng(seed)
    X = np.digitize(X / X.std(axis=0) + rng.uniform(-1, 1, n_columns), [-0.6, 0.6]) * 1.0
    return np.where(rng.random(X.shape) < rng.choice([0, 0.02, 0.3], n_columns), np.nan, X)


def with_gaps(X, share, seed):
    """A copy with NaN in ``share`` of the cells of every other column."""
    gaps = np.random.default_rng(seed).random(X.shape) < share
    gaps[:, ::2] = False
    return np.where(gaps, np.nan, X)


def kendall_pairs(X, rho):
    """As the cosine of the signs of all differences, on the pairs of rows that both have."""
    first, second = np.triu_indices(len(X), 1)
    signs = np.sign(X[first].astype(float) - X[second])
    present = np.isfinite(X) * 1.0
    return cosine_pairs(signs, rho, present.T @ present >= 10)


def cosine_pairs(X, rho, enough=None):
    present, Z = ~np.isnan(X) * 1.0, np.nan_to_num(X)
    squares = (Z**2).T @ present
    with np.errstate(all="ignore"):
        r = Z.T @ Z / np.sqrt(squares * squares.T)
    return threshold(np.where(present.T @ present >= 10 if enough is None else enough, r, 0), rho)
