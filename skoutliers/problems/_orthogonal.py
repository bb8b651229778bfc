"""The orthogonal vectors problem, by the paper's local transformation."""

from typing import Any

import numpy as np

from .._options import Options
from .._validation import RandomStateLike, make_generator
from ._signs import check_values, first_pair, sign_table

# The paper's u and v. Row x of one times row y of the other is -2 if x = y = 1, and 2 otherwise.
LEFT = np.array([[1, 1, 1, 1], [1, -1, 1, -1]], np.int8)
RIGHT = np.array([[1, 1, 1, -1], [1, 1, -1, 1]], np.int8)


def embed(bits: np.ndarray, code: np.ndarray) -> np.ndarray:
    """Four signs for each of d bits and a last 1: columns that share m ones give 2d + 1 - 4m."""
    signs = [np.where(bits, one, zero) for zero, one in code.T]
    return np.vstack([*signs, np.ones((1, bits.shape[1]), np.int8)])


def find_orthogonal_pair(
    S: Any, T: Any, *, algorithm: str = "auto", random_state: RandomStateLike = None
) -> tuple[int, int] | None:
    """Find a column of S and a column of T that have no 1 in the same row.

    The transformation leaves almost no gap between outliers and background. That is the paper's
    point: it shows that the problem is hard there, so expect quadratic time.

    Parameters
    ----------
    S, T : arrays of shape (n_samples, n_features) and (n_samples, n_other_features)
        Only 0 and 1.
    algorithm, random_state
        As for `skoutliers.find_outlier_pairs`.

    Returns
    -------
    (int, int) or None
        Positions (i, j) with ``S[:, i] @ T[:, j] == 0``.
        None is wrong with probability at most 1e-6.

    Examples
    --------
    >>> from skoutliers.problems import find_orthogonal_pair
    >>> find_orthogonal_pair([[1, 1], [1, 0]], [[1, 0], [1, 1]])
    (1, 1)
    """
    S, T = check_values(S, "S", (0, 1)) == 1, check_values(T, "T", (0, 1)) == 1
    if len(S) != len(T):
        raise ValueError(f"S has {len(S)} rows and T has {len(T)}; they must match.")
    rho, rng = (2 * len(S) + 1) / (4 * len(S) + 1), make_generator(random_state)
    options = Options(rho, algorithm=algorithm, method="cosine", sign="positive", random_state=rng)
    return first_pair(sign_table(embed(S, LEFT)), sign_table(embed(T, RIGHT)), options)
