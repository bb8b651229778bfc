"""Pairs of columns that predict a target together."""

from typing import Any

import numpy as np

from ._measures import INTERACTION, PEARSON
from ._measures.given_rows import check_room
from ._measures.interaction import Interaction
from ._measures.rows import Rows, open_rows, read_rows
from ._options import Options
from ._pairs import OutlierPairs
from ._runners.choice import open_runner
from ._search.interactions import search_interactions
from ._selectors import Fitting
from ._tables.opening import as_container, open_inputs
from ._tables.pandas_frames import open_pandas
from ._tables.table import Table
from ._validation import usual_errors, warn


class _Options(Options):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("method", INTERACTION.name)


def find_interactions(
    X: Any,
    y: Any,
    *,
    top_k: int | None = 100,
    alpha: float | None = None,
    covariates: Any = None,
    min_periods: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> OutlierPairs:
    """Find the pairs of columns whose product says more about y than the two columns do.

    A pair's value is the partial correlation of y with its product, given an intercept, both
    columns and any covariates, on the rows where all are present. Its p-value is that of the
    product's term in the linear model. No pair is false, and none is missed.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
        As for `find_outlier_pairs`.
    y : array-like of shape (n_samples,)
        Numbers, two classes or ordered categories, matched to the rows by position. It may have
        gaps.
    top_k : int or None, default=100
        Return only this many of the strongest pairs. May be None with ``alpha``.
    alpha : float, optional
        Return only pairs with ``p <= alpha``, without any correction.
    covariates, min_periods, n_jobs, verbose
        As for `find_outlier_pairs`.

    Returns
    -------
    OutlierPairs
        Without the pairs that are collinear, or that explain their product or y wholly.

    Examples
    --------
    >>> import numpy as np
    >>> from skoutliers import find_interactions
    >>> X = np.random.default_rng(0).standard_normal((200, 50))
    >>> find_interactions(X, X[:, 3] * X[:, 8] > 0, top_k=1).indices
    array([[3, 8]])
    """
    return open_and_search(X, y, top_k, alpha, covariates, min_periods, n_jobs, verbose)[0]


def open_and_search(
    X: Any,
    y: Any,
    top_k: int | None,
    alpha: float | None,
    covariates: Any,
    min_periods: int | None,
    n_jobs: int | None,
    verbose: int,
) -> tuple[OutlierPairs, Table]:
    """Also returns the table, with all its rows."""
    if top_k is None and alpha is None:
        raise ValueError("find_interactions needs top_k, alpha or both.")
    options = _Options(
        None, top_k, alpha=alpha, min_periods=min_periods, n_jobs=n_jobs, verbose=verbose
    )
    with usual_errors():
        data = as_container(X)
        (whole,), beside = open_inputs({"X": data}, {"y": y, "covariates": covariates})
        values, epsilon = _read_target(
            Fitting(data.value, whole, open_rows(whole, PEARSON), beside["y"])
        )
        kept, _, design = read_rows(whole, ~np.isnan(values), beside["covariates"])
        target = values[kept], epsilon
        measure = Interaction(design, target, whole.epsilons(), min_periods is not None)
        check_room(measure.n_covariates, len(kept))
        table = Rows(whole.n_rows, kept, measure).of(whole)
        with open_runner(n_jobs, whole.runner()) as runner:
            return search_interactions(table, measure, options, runner), whole


def _read_target(fitting: Fitting) -> tuple[np.ndarray, float]:
    """With NaN in its gaps, and the relative step of its dtype."""
    name = "A search for interactions"
    if fitting.y is None:
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    hint = "Compare one class with the rest, as in y == label, or pass ordered categories."
    numbers = fitting.numbers(name, hint)
    fitting.warn_of_order(fitting.y, "y")
    table = open_pandas(numbers.to_frame())
    values = table.read(np.arange(1), PEARSON).floats()[:, 0]
    if np.isnan(values).sum() > numbers.isna().sum():
        warn("Infinite values of y count as missing.")
    if len(np.unique(values[~np.isnan(values)])) < 2:
        raise ValueError(f"{name} needs a y that varies.")
    return values, float(table.epsilons()[0])
