"""The search as plain functions."""

from dataclasses import replace
from typing import Any, Unpack

from ._options import Options, SearchOptions
from ._pairs import OutlierPairs, warn_of_doubtful
from ._search.corrections import Bonferroni, FalseDiscoveries, Permutations
from ._search.flow import search
from ._search.goals import FirstPair, Goal
from ._search.question import Beside, open_question, split_options
from ._search.significant import Significant
from ._validation import RandomStateLike, check_count, check_fraction, usual_errors


def _search(
    X: Any, Y: Any, beside: Beside, options: Options, goal: Goal | None = None
) -> OutlierPairs:
    with usual_errors():
        left, right, measure = open_question(X, Y, beside, options, isinstance(goal, Permutations))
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
    window, feature_positions, feature_groups
        As for `CorrelationOutlierDetector`. With Y, the last two are tuples ``(of_X, of_Y)``.
    tau, gamma, kappa, algorithm, method, sign, miss_probability, min_periods, max_pairs, \
n_jobs, random_state, verbose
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
    options = Options(**{name: given[name] for name in Options.__dataclass_fields__.keys() & given})
    return _search(X, Y, Beside(sample_weight, covariates, feature_names), options)


def has_outlier_pair(
    X: Any, Y: Any = None, *, rho: float = 0.8, **options: Unpack[SearchOptions]
) -> bool:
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
    beside, checked = split_options("has_outlier_pair", options, rho=rho, max_pairs=2**62)
    return len(_search(X, Y, beside, checked, FirstPair(checked))) > 0


def find_significant_pairs(
    X: Any,
    Y: Any = None,
    *,
    alpha: float = 0.05,
    correction: str | None = "fdr",
    rho: float | None = None,
    n_permutations: int = 20,
    max_pairs: int = 50_000_000,
    **options: Unpack[SearchOptions],
) -> OutlierPairs:
    """Find every pair that is significant, allowing for the number of pairs tested.

    Parameters
    ----------
    X, Y, max_pairs, **options
        As for `find_outlier_pairs`, without ``top_k`` and ``n_neighbors``. The tests are two-sided,
        and ``sign`` cuts the result after the correction.
    alpha : float, default=0.05
        The error rate that the correction controls.
    correction : {"fdr", "bonferroni", "permutation", None}, default="fdr"
        "fdr" is Benjamini and Hochberg's false discovery rate over all pairs. "permutation"
        estimates that rate from shuffled tables, and needs no normal columns. "bonferroni" asks for
        ``p <= alpha`` over the number of pairs tested, and None for ``p <= alpha``.
    rho : float, optional
        After the correction, keep only pairs with ``|r| >= rho``.
    n_permutations : int, default=20
        The number of shuffled tables, each of which takes a search.

    Returns
    -------
    OutlierPairs
        With "fdr" and "permutation", its q-values are those of the correction.

    Examples
    --------
    >>> from skoutliers import find_significant_pairs
    >>> from skoutliers.datasets import make_outlier_correlations
    >>> X, planted = make_outlier_correlations(200, 500, n_pairs=8, rho=0.5, random_state=0)
    >>> len(find_significant_pairs(X, alpha=0.01, random_state=0))
    8
    """
    alpha = check_fraction("alpha", alpha, one=True)
    n_permutations = check_count("n_permutations", n_permutations, 1)
    own = {"alpha": alpha, "rho": rho, "max_pairs": max_pairs}
    beside, checked = split_options("find_significant_pairs", options, **own)
    if correction in ("fdr", "permutation"):  # a sample takes the other half
        checked = replace(checked, miss_probability=checked.miss_probability / 2)
    goal: Goal
    match correction:
        case None:
            goal = Significant(checked)
        case "bonferroni":
            goal = Bonferroni(checked)
        case "fdr":
            goal = FalseDiscoveries(checked)
        case "permutation":
            goal = Permutations(checked, n_permutations)
        case _:
            known = "'fdr', 'bonferroni', 'permutation' or None"
            raise ValueError(f"correction must be {known}, got {correction!r}.")
    pairs = _search(X, Y, beside, checked, goal)
    if correction != "permutation":
        warn_of_doubtful(pairs._count_doubtful(), len(pairs))
    return replace(pairs, _kurtoses=None)  # so that to_frame does not warn again
