"""Corrections of p-values for the number of pairs that were tested."""

import numpy as np


def benjamini_hochberg(p: np.ndarray, n_tested: int) -> np.ndarray:
    """The q-values, with the pairs that are not given counted at p = 1."""
    order = np.argsort(p)
    adjusted = p[order] * n_tested / np.arange(1, len(p) + 1)
    q = np.empty_like(p)
    q[order] = np.minimum(np.minimum.accumulate(adjusted[::-1])[::-1], 1)
    return q
