"""Tables with a known answer, for tests and benchmarks."""

import math
from typing import Any

import numpy as np

from ._validation import RandomStateLike, check_count, check_fraction, make_generator

__all__ = [
    "make_light_bulbs",
    "make_orthogonal_vectors",
    "make_outlier_correlations",
    "make_sparse_parity",
]


def _random_signs(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    signs = rng.integers(2, size=shape, dtype=np.int8)
    signs *= 2
    signs -= 1
    return signs


def make_outlier_correlations(
    n_samples: int = 200,
    n_features: int = 1000,
    *,
    n_pairs: int = 10,
    rho: float = 0.9,
    dtype: Any = np.float64,
    random_state: RandomStateLike = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Independent Gaussian columns, with disjoint pairs planted at a sample correlation of ±rho.

    With few rows, other pairs may reach ``rho`` by chance.

    Parameters
    ----------
    n_samples, n_features : int
        The shape of the table.
    n_pairs : int, default=10
        The number of planted pairs. Each is positive or negative at random.
    rho : float, default=0.9
        Their size. In float32 it is 1e-7 more, so that rounding leaves none below ``rho``.
    dtype : {float64, float32}, default=float64
    random_state : None, int, RandomState or Generator

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    pairs : ndarray of shape (n_pairs, 2)
        The planted positions (i, j) with i < j, in ascending order.

    Examples
    --------
    >>> import numpy as np
    >>> from skoutliers.datasets import make_outlier_correlations
    >>> X, pairs = make_outlier_correlations(50, 20, n_pairs=1, rho=0.7, random_state=0)
    >>> print(abs(np.corrcoef(X[:, pairs[0]].T)[0, 1]).round(12))
    0.7
    """
    check_count("n_samples", n_samples, 3)
    check_count("n_pairs", n_pairs, 0, check_count("n_features", n_features, 1) // 2)
    rho = check_fraction("rho", rho, one=True)
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, got {np.dtype(dtype)}.")
    rho = min(1.0, rho + 1e-7 * (np.dtype(dtype) == np.float32))
    rng = make_generator(random_state)
    X = rng.standard_normal((n_samples, n_features), dtype=np.dtype(dtype))
    pairs = np.sort(rng.choice(n_features, (n_pairs, 2), replace=False), axis=1)
    pairs = pairs[np.argsort(pairs[:, 0])]
    for part in np.array_split(pairs, 1 + n_pairs * n_samples // 2**22):
        a, b = (X[:, side].astype(np.float64) for side in part.T)
        a -= a.mean(axis=0)
        a /= np.linalg.norm(a, axis=0)
        b -= b.mean(axis=0)
        b -= a * (a * b).sum(axis=0)
        b *= math.sqrt(1 - rho * rho) / np.linalg.norm(b, axis=0)
        X[:, part[:, 1]] = (rho * a + b) * rng.choice([-1, 1], len(part)) * math.sqrt(n_samples)
    return X, pairs


def make_light_bulbs(
    n_samples: int = 256,
    n_features: int = 1000,
    *,
    rho: float = 0.5,
    random_state: RandomStateLike = None,
) -> tuple[np.ndarray, tuple[int, int]]:
    """Random ±1 columns, of which two have an inner product that just reaches ``rho * n_samples``.

    Returns
    -------
    X : int8 ndarray of shape (n_samples, n_features)
    pair : tuple of int
        The planted positions (i, j), with i < j.
    """
    shape = check_count("n_samples", n_samples, 2), check_count("n_features", n_features, 2)
    n_flips = math.floor(n_samples * (1 - check_fraction("rho", rho, one=True)) / 2 + 1e-10)
    rng = make_generator(random_state)
    X = _random_signs(rng, shape)
    i, j = sorted(rng.choice(n_features, 2, replace=False).tolist())
    X[:, j] = X[:, i]
    X[rng.choice(n_samples, n_flips, replace=False), j] *= -1
    return X, (i, j)


def make_sparse_parity(
    n_samples: int = 1000,
    n_features: int = 50,
    *,
    k: int = 3,
    noise_rate: float = 0.1,
    random_state: RandomStateLike = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Random ±1 examples, labelled by the product of ``k`` variables and flipped at ``noise_rate``.

    Returns
    -------
    X : int8 ndarray of shape (n_samples, n_features)
    y : int8 ndarray of shape (n_samples,)
    support : ndarray of shape (k,)
        The variables of the parity, in ascending order.
    """
    shape = check_count("n_samples", n_samples, 1), check_count("n_features", n_features, 1)
    check_count("k", k, 1, n_features)
    check_fraction("noise_rate", noise_rate, zero=True, one=True)
    rng = make_generator(random_state)
    X = _random_signs(rng, shape)
    support = np.sort(rng.choice(n_features, k, replace=False))
    y = X[:, support].prod(axis=1, dtype=np.int8)
    y[rng.random(n_samples) < noise_rate] *= -1
    return X, y, support


def make_orthogonal_vectors(
    n_samples: int = 32, n_features: int = 100, *, random_state: RandomStateLike = None
) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    """Two tables of 0/1 columns with exactly one orthogonal pair between them.

    Returns
    -------
    S, T : uint8 ndarray of shape (n_samples, n_features)
    pair : tuple of int
        The positions (i, j) for which ``S[:, i] @ T[:, j] == 0``.
    """
    shape = check_count("n_samples", n_samples, 3), check_count("n_features", n_features, 1)
    rng = make_generator(random_state)
    S, T = rng.integers(2, size=(2, *shape), dtype=np.uint8)
    i, j = rng.integers(n_features, size=2).tolist()
    # In the first of two rows all of T meets S but for column i; in the second, the other way.
    S[0], T[0], S[1], T[1] = 1, 1, 1, 1
    S[0, i], T[1, j] = 0, 0
    T[:, j] &= 1 - S[:, i]
    rows = rng.permutation(n_samples)
    return S[rows], T[rows], (i, j)
