"""The light bulb problem."""

from typing import Any

from .._options import Options
from .._validation import RandomStateLike, make_generator
from ._signs import check_values, first_pair, sign_table


def find_light_bulb(
    X: Any, rho: float, *, algorithm: str = "auto", random_state: RandomStateLike = None
) -> tuple[int, int] | None:
    """Find the one correlated pair among random ±1 columns, and stop as soon as it is verified.

    Parameters
    ----------
    X : array of shape (n_samples, n_features)
        Only -1 and 1. The rows themselves serve as the bits: there are no hyperplanes.
    rho : float
        The pair's inner product is at least ``rho * n_samples`` in size.
    algorithm, random_state
        As for `skoutliers.find_outlier_pairs`.

    Returns
    -------
    (int, int) or None
        The positions, ascending. None is wrong with probability at most 1e-6.

    Examples
    --------
    >>> from skoutliers.datasets import make_light_bulbs
    >>> from skoutliers.problems import find_light_bulb
    >>> X, pair = make_light_bulbs(256, 2000, rho=0.5, random_state=0)
    >>> find_light_bulb(X, 0.5, random_state=0) == pair
    True
    """
    rng = make_generator(random_state)
    options = Options(rho, algorithm=algorithm, method="cosine", random_state=rng)
    table = sign_table(check_values(X, "X", (-1, 1)))
    return first_pair(table, table, options)
