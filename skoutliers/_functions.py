"""The search as plain functions."""

from typing import Any

from ._options import Options
from ._pairs import OutlierPairs
from ._search.flow import search
from ._search.goals import FirstPair, Goal
from ._search.question import Beside, open_question
from ._validation import RandomStateLike, usual_errors


def _search(
    X: Any, Y: Any, beside: Beside, options: Options, goal: Goal | None = None
) -> OutlierPairs:
    with usual_errors():
        left, right, measure = open_question(X, Y, beside, options)
        return search(left, right, options, goal, measure)[0]


def find_outlier_pairs(
    X: Any,
    Y: Any = None,
    *,
    rho: float | None = 0.8,
    top_k: int | None = None,
    tau: float | None = None,
    gamma: float | None = None,
    kappa: float | None = None,
    algorithm: str = "auto",
    method: str = "pearson",
    sign: str = "both",
    miss_probability: float = 1e-6,
    min_periods: int | None = None,
    max_pairs: int = 50_000_000,
    strassen_levels: int | None = None,
    n_jobs: int | None = None,
    random_state: RandomStateLike = None,
    verbose: int = 0,
    sample_weight: Any = None,
    covariates: Any = None,
    n_neighbors: int | None = None,
    window: float | None = None,
    feature_positions: Any = None,
    feature_groups: Any = None,
    feature_names: Any = None,
) -> OutlierPairs:
    """Find the strongly correlated pairs of columns, in one table or between two.

    Every pair is recomputed in float64 from the table's own values, so none is false.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
        An array, a DataFrame or a sparse matrix, in memory, on disk or in Dask. It may have gaps,
        and columns that are not numeric.
    Y : table of shape (n_samples, n_other_features), optional
        If given, each pair has one column of X and one of Y. A Series or a vector is one column.
    rho : float or None, default=0.8
        Report pairs with ``|r| >= rho``. May be None with ``top_k`` or ``n_neighbors``.
    top_k : int, optional
        Return only this many of the strongest pairs. With ``rho=None`` they may be of any strength.
    n_neighbors : int, optional
        Return the pairs in which one column is among the other's so many strongest, with ties to
        the earlier column. With Y, each column of X gets its strongest of Y.
    strassen_levels : int, optional
        The depth of Strassen-Winograd in the Cartesian engine, from 0 to 4. None means 0.
    sample_weight, covariates
        As for `CorrelationOutlierDetector.fit`. They apply to both tables.
    feature_names : array-like of shape (n_features,), optional
        Names for the columns of a table that has none, such as a sparse matrix. With Y, a tuple
        ``(of_X, of_Y)``, in which one may be None.
    tau, gamma, kappa, algorithm, method, sign, miss_probability, min_periods, max_pairs, \
n_jobs, random_state, verbose, window, feature_positions, feature_groups
        As for `CorrelationOutlierDetector`.

    Returns
    -------
    OutlierPairs

    Examples
    --------
    >>> from skoutliers import find_outlier_pairs
    >>> X = [[1, 9, 3], [2, 7, 1], [3, 5, 4], [4, 2, 1]]
    >>> find_outlier_pairs(X, rho=0.9)
    <OutlierPairs: 1 at rho=0.9, by exact
      0 ~ 1: -0.9944>
    """
    given = locals()
    options = Options(**{name: given[name] for name in Options.__dataclass_fields__})
    return _search(X, Y, Beside(sample_weight, covariates, feature_names), options)


def has_outlier_pair(X: Any, Y: Any = None, *, rho: float = 0.8, **options: Any) -> bool:
    """Decide whether any pair reaches ``rho``, and stop at the first one that is verified.

    True is certain. False is wrong with probability at most ``miss_probability``.

    Parameters
    ----------
    X, Y, rho, **options
        As for `find_outlier_pairs`, without ``top_k``, ``n_neighbors`` and ``max_pairs``.

    Returns
    -------
    bool

    Examples
    --------
    >>> from skoutliers import has_outlier_pair
    >>> has_outlier_pair([[1, 9, 3], [2, 7, 1], [3, 5, 4], [4, 2, 1]], rho=0.999)
    False
    """
    beside = Beside(*(options.pop(name, None) for name in Beside._fields))
    known = Options.__dataclass_fields__.keys() - {"top_k", "n_neighbors", "max_pairs"}
    for name in options.keys() - known:
        raise TypeError(f"has_outlier_pair() got an unexpected keyword argument {name!r}")
    checked = Options(rho=rho, max_pairs=2**62, **options)
    return len(_search(X, Y, beside, checked, FirstPair(checked))) > 0
