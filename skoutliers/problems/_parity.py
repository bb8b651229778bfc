"""Sparse parities with noise, by split-and-list."""

import math
import os
from itertools import chain, combinations
from typing import Any

import numpy as np
from scipy import special

from .._options import Options
from .._search.flow import search
from .._sketches.laws import cutoff
from .._tables.panel import Panel, Reading
from .._tables.table import Table
from .._validation import RandomStateLike, check_count, check_fraction
from ._signs import check_values

_UNLUCKY_SAMPLE = 1e-6  # the chance that noise flips more labels than we leave room for
_FALSE_SUPPORTS = 1.0  # expected to pass the threshold by chance, at most; the best one is returned
_BYTES_A_PRODUCT = 1500  # its subset, its sketch and its survey


class _Products(Table):
    """The products of all subsets of a size, times a label, made from packed bits on demand."""

    only_signs, cell_bytes = True, 1

    def __init__(self, bits: np.ndarray, size: int, label: np.ndarray, n_rows: int) -> None:
        n = math.comb(len(bits), size)
        super().__init__((n_rows, n))
        members = chain.from_iterable(combinations(range(len(bits)), size))
        self.subsets = np.fromiter(members, np.int32, n * size).reshape(n, size)
        self.bits, self.label = bits, label

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        packed = np.bitwise_xor.reduce(self.bits[self.subsets[positions]], axis=1) ^ self.label
        shifts = np.arange(8, dtype=np.uint8)[:, None]
        # Each bit in turn becomes the sign bit of a byte.
        signs = (np.ascontiguousarray(packed.T)[:, None] << shifts).view(np.int8) >> 7 | 1
        return Panel.whole(signs.reshape(-1, len(positions))[: self.n_rows], reading)


def _most_errors(n_examples: int, noise: float, n_supports: int) -> int | None:
    """The wrong labels to allow, or None if chance alone would let wrong supports do as well."""
    allowed = int(cutoff(n_examples, noise, _UNLUCKY_SAMPLE))
    by_chance = special.bdtr(allowed, n_examples, 0.5) * n_supports
    return allowed if 2 * allowed < n_examples and by_chance <= _FALSE_SUPPORTS else None


def learn_sparse_parity(
    X: Any,
    y: Any,
    k: int,
    noise_rate: float,
    *,
    algorithm: str = "auto",
    random_state: RandomStateLike = None,
) -> np.ndarray:
    """Find the ``k`` variables whose product is the label, up to noise.

    The product of one half of the support correlates with the label times the product of the other
    half. So this lists both kinds of product, and searches between the two lists.

    Parameters
    ----------
    X : array of shape (n_samples, n_features)
        Uniform random examples of -1 and 1.
    y : array of shape (n_samples,)
        Labels of -1 and 1.
    k : int
        The size of the support.
    noise_rate : float
        The chance that a label is flipped: from 0 to 1, but not 1/2.
    algorithm, random_state
        As for `skoutliers.find_outlier_pairs`.

    Returns
    -------
    ndarray of shape (k,)
        The support, ascending.

    Raises
    ------
    ValueError
        If the examples are too few, the lists too large for memory, or no such parity fits.

    Examples
    --------
    >>> from skoutliers.datasets import make_sparse_parity
    >>> from skoutliers.problems import learn_sparse_parity
    >>> X, y, support = make_sparse_parity(500, 30, k=3, noise_rate=0.1, random_state=0)
    >>> learn_sparse_parity(X, y, 3, 0.1, random_state=0).tolist() == support.tolist()
    True
    """
    X, y = check_values(X, "X", (-1, 1)), check_values(y, "y", (-1, 1), ndim=1)
    n_examples, n = X.shape
    if len(y) != n_examples:
        raise ValueError(f"X has {n_examples} rows and y has {len(y)}; they must match.")
    check_count("k", k, 1, n)
    noise = min(check_fraction("noise_rate", noise_rate, zero=True, one=True), 1 - noise_rate)
    if noise == 0.5:
        raise ValueError("At noise_rate=0.5 the labels say nothing about the parity.")
    _check_memory(n, k)
    allowed = _most_errors(n_examples, noise, math.comb(n, k))
    if allowed is None:
        enough = n_examples + 1
        while enough < 2**30 and _most_errors(enough, noise, math.comb(n, k)) is None:
            enough += enough // 20 + 1
        raise ValueError(
            f"{n_examples:,} examples are too few to tell {math.comb(n, k):,} supports apart at "
            f"noise_rate={noise_rate}: it takes about {enough:,} or more."
        )

    bits, label = np.packbits(X.T == -1, axis=1), np.packbits((y == -1) ^ (noise_rate > 0.5))
    left = _Products(bits, k // 2, 0 * label, n_examples)
    right = _Products(bits, k - k // 2, label, n_examples)
    rho = 1 - 2 * allowed / n_examples
    options = Options(
        rho, algorithm=algorithm, method="cosine", sign="positive", random_state=random_state
    )
    for i, j in search(left, right, options)[0].indices:
        support = np.setxor1d(left.subsets[i], right.subsets[j])
        if len(support) == k:
            return support.astype(np.int64)
    raise ValueError(
        f"No parity of k={k} variables fits the labels at noise_rate={noise_rate}. "
        "Try another k, or a noise rate nearer 1/2."
    )


def _check_memory(n: int, k: int) -> None:
    n_products = math.comb(n, k // 2) + math.comb(n, k - k // 2)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if n_products * _BYTES_A_PRODUCT > memory:
        raise ValueError(
            f"k={k} of {n} variables needs lists of {n_products:,} products, about "
            f"{n_products * _BYTES_A_PRODUCT // 10**9:,} GB, but there are {memory // 10**9} GB "
            "of memory. Use fewer variables or a smaller k."
        )
