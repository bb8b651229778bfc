"""The scikit-learn transformer that appends the products of interacting columns."""

import sys
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._fitted import check_columns, output_of, remember_columns, see_columns
from ._interactions import open_and_search
from ._measures import COSINE
from ._runners.calls import Call
from ._runners.choice import open_runner
from ._tables.containers import Array
from ._tables.opening import as_container
from ._tables.panel import Panel
from ._tables.table import Table
from ._validation import check_count

FORMAT_VERSION = 1  # of the fitted state


class InteractionFeatures(TransformerMixin, BaseEstimator):
    """Append the products of the pairs of columns that best predict y together.

    `fit` calls `find_interactions`. In a product, each column is centred by its mean in `fit`, and
    a gap in either gives NaN. Products are named as by ``PolynomialFeatures``, such as "x3 x8".

    Parameters
    ----------
    n_interactions : int, default=10
        The number of products. There are fewer if fewer pairs have a value.
    include_original : bool, default=True
        Whether the columns of X come first, untouched and with any text.
    min_periods, n_jobs, verbose
        As for `find_interactions`.

    Attributes
    ----------
    interaction_pairs_ : ndarray of shape (n_pairs, 2)
        Positions (i, j) in the input with i < j, strongest first.
    interaction_correlations_ : ndarray of shape (n_pairs,)
        Their signed partial correlations with y.
    means_ : ndarray of shape (n_pairs, 2)
        The means of their columns.
    report_ : SearchReport
        What ran.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if all were strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skoutliers import InteractionFeatures
    >>> X = np.random.default_rng(0).standard_normal((200, 4))
    >>> InteractionFeatures(1).fit(X, X[:, 0] * X[:, 2] > 0).get_feature_names_out().tolist()
    ['x0', 'x1', 'x2', 'x3', 'x0 x2']
    """

    def __init__(
        self,
        n_interactions: int = 10,
        *,
        include_original: bool = True,
        min_periods: int | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_interactions = n_interactions
        self.include_original = include_original
        self.min_periods = min_periods
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any) -> Self:
        """Find the pairs. X and y are as for `find_interactions`."""
        k, data = check_count("n_interactions", self.n_interactions, 1), as_container(X)
        if not isinstance(self.include_original, bool | np.bool_):
            raise TypeError(f"include_original must be a bool, got {self.include_original!r}.")
        pairs, table = open_and_search(
            data, y, k, None, None, self.min_periods, self.n_jobs, self.verbose
        )
        means = _find_means(table, pairs.indices, self.n_jobs)
        remember_columns(self, see_columns(data))
        self.interaction_pairs_, self.interaction_correlations_ = pairs.indices, pairs.correlations
        self.means_, self.report_, self._labels = means, pairs.report, table.label_array()
        self._format_version = FORMAT_VERSION
        return self

    def transform(self, X: Any) -> Any:
        """The columns of X, and then the products.

        Returns
        -------
        table of shape (n_samples, n_features + n_pairs)
            Sparse, masked or lazy if X is. A DataFrame becomes an array, but for `set_output`.
        """
        check_is_fitted(self)
        data, output = as_container(X), output_of(self)
        check_columns(self, data, self._labels)
        used, places = np.unique(self.interaction_pairs_, return_inverse=True)
        multiply = partial(_multiply, places.reshape(-1, 2), self.means_)
        kept = np.arange(data.n_columns * self.include_original)
        if data.lazy is not None and output == "default":
            return self._transform_lazily(
                data.take(kept, output), data.take(used, output), multiply
            )
        if data.lazy is not None:  # one run, so that the rows of both parts match
            data = as_container(data.lazy.compute())
        products = multiply(data.take(used, "default"))
        if not self.include_original:
            is_labelled = output == "pandas" and not sparse.issparse(products)
            return pd.DataFrame(products, data.row_labels) if is_labelled else products
        return _append(data.take(kept, output), products)

    def _transform_lazily(self, kept: Any, used: Any, multiply: Any) -> Any:
        n_pairs = len(self.interaction_pairs_)
        if not n_pairs:
            return kept
        if hasattr(used, "map_partitions"):
            names = self.get_feature_names_out()[-n_pairs:]
            return kept.map_partitions(partial(_append_to_partition, multiply, names), used)
        used, meta = used.rechunk({1: -1}), multiply(_as_one_row(used))[:0]
        products = used.map_blocks(multiply, chunks=(used.chunks[0], (n_pairs,)), meta=meta)
        parts = [kept, products] if self.include_original else [products]
        return sys.modules["dask.array"].concatenate(parts, axis=1)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the columns that `transform` returns."""
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        products = [f"{a} {b}" for a, b in names[self.interaction_pairs_]]
        return np.array([*(names if self.include_original else ()), *products], object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _find_means(table: Table, pairs: np.ndarray, n_jobs: int | None) -> np.ndarray:
    used, places = np.unique(pairs, return_inverse=True)
    panels = (table.scattered(used[k : k + 1], COSINE) for k in range(len(used)))
    with open_runner(n_jobs, table.runner()) as runner:
        means = runner.gather([Call(_mean, panel) for panel in panels])
    return np.array(means)[places].reshape(-1, 2)


def _mean(panel: Panel) -> float:
    return float(np.nanmean(panel.floats()))


def _as_one_row(array: Any) -> Any:
    zeros = np.zeros((1, array.shape[1]), array.dtype)
    return type(array._meta)(zeros) if sparse.issparse(array._meta) else zeros


def _multiply(places: np.ndarray, means: np.ndarray, used: Any) -> Any:
    """From the columns that the pairs name. The products are sparse or float32 if those are."""
    products = np.empty((used.shape[0], len(places)))
    if products.size:
        table = Array(used).open()
        if len(table.skipped):
            raise ValueError("A column of an interaction held numbers in fit, but now does not.")
        columns = table.read(np.arange(table.n_columns), COSINE).floats()
        products = (columns[:, places[:, 0]] - means[:, 0]) * (
            columns[:, places[:, 1]] - means[:, 1]
        )
    products = products.astype(np.float32 if used.dtype == np.float32 else np.float64)
    if not sparse.issparse(used):
        return products
    return (sparse.csr_array if isinstance(used, sparse.sparray) else sparse.csr_matrix)(products)


def _append(kept: Any, products: Any) -> Any:
    """scikit-learn names the columns of a frame afterwards."""
    if sparse.issparse(kept):
        return sparse.hstack([kept, products], "csr")
    if isinstance(kept, np.ndarray):
        kept = kept.astype(object) if kept.dtype.kind in "UST" else kept
        return (np.ma if np.ma.isMaskedArray(kept) else np).hstack([kept, products])
    products = products.toarray() if sparse.issparse(products) else products
    if isinstance(kept, pd.DataFrame):
        return pd.concat([kept, pd.DataFrame(products, kept.index)], axis=1)
    kept.columns = [str(k) for k in range(kept.width)]
    return kept.hstack(type(kept)({f"product {k}": own for k, own in enumerate(products.T)}))


def _append_to_partition(
    multiply: Any, names: np.ndarray, kept: pd.DataFrame, used: pd.DataFrame
) -> pd.DataFrame:
    products = multiply(as_container(used).take(np.arange(used.shape[1]), "default"))
    return pd.concat([kept, pd.DataFrame(products, used.index, names)], axis=1)
