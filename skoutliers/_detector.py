"""The scikit-learn transformer: thin, over the search and a selector."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from ._columns.survey import Survey
from ._fitted import check_columns, output_of, remember_columns, see_columns
from ._measures import MEASURES
from ._measures.rows import Rows, open_rows
from ._options import TOLERANCE, Options
from ._pairs import FOR_P_VALUES, OutlierPairs, name_columns
from ._scoring import replication_score
from ._search.flow import search
from ._search.question import try_sums
from ._selectors import (
    BY_PAIRS_ALONE,
    Fitting,
    find_protected,
    prepare_selector,
    prepare_walk,
    stand_ins,
)
from ._tables.containers import Container
from ._tables.opening import as_container, open_inputs, with_names
from ._validation import RandomStateLike, check_choice, usual_errors, warn

FORMAT_VERSION = 3  # of the fitted state
_ADDED_IN_FORMAT_2 = {
    "window": None,
    "feature_positions": None,
    "feature_groups": None,
    "store_pairs": "all",
}
_FITTED_SINCE_FORMAT_1 = dict.fromkeys(FOR_P_VALUES) | {"_has_given_names": False}


class CorrelationOutlierDetector(SelectorMixin, BaseEstimator):
    """Find the strongly correlated pairs of columns, and select features by them.

    Every reported pair is recomputed in float64 from the table's own values, so none is false. No
    matrix of all correlations is formed. It also has the methods of any scikit-learn selector,
    such as ``get_support``, ``get_feature_names_out`` and ``set_output``.

    Parameters
    ----------
    rho : float, default=0.8
        Report pairs with ``|r| >= rho``, where ``0 < rho <= 1``.
    tau : float, optional
        The level that most correlations stay under, ``0 < tau < rho``. It sizes the Cartesian
        engine, and never affects the result. None measures it from the data.
    gamma : float, optional
        The Cartesian engine's blocks hold ``ceil(n_features ** gamma)`` columns, ``0 < gamma < 1``.
        It changes the cost and not the result. A number selects that engine.
    kappa : float, optional
        Detect again inside marked blocks, with blocks of ``ceil(block_size ** kappa)`` columns,
        ``0 < kappa < 1``. A number selects the Cartesian engine, so like ``gamma`` it is an error
        with ``algorithm="hashing"`` or ``"exact"``.
    algorithm : {"auto", "cartesian", "hashing", "exact", "valiant"}, default="auto"
        The engine. "auto" picks the one that it expects to be fastest.
    method : {"pearson", "spearman", "cosine", "kendall", "bicor", "association"}, default="pearson"
        The kind of correlation. "cosine" does not centre the columns, "kendall" is tau-b, and
        "bicor" is the biweight midcorrelation. With "association", text and categories take part,
        by Cramér's V with each other and by the correlation ratio with numbers.
    sign : {"both", "positive", "negative"}, default="both"
        The directions that count.
    selector : str, selector object or callable, default="first"
        Which columns `transform` keeps. See `skoutliers.selection`.
    keep : list of str or int, optional
        Names or positions of columns that are never dropped. An integer is always a position.
    miss_probability : float, default=1e-6
        A bound on the chance that a given pair at or above ``rho`` is missed.
    min_periods : int, optional
        The fewest rows that a pair must share, or their weight if that is more. None is
        ``min(d, max(3, min(10, d // 2)))`` for ``d`` rows, and then both count only rows with a
        positive weight, less the covariates' rank. A pair always needs a degree of freedom.
    max_pairs : int, default=50_000_000
        Stop with an error once more pairs than this are found.
    n_jobs : int, optional
        Threads, with -1 for all CPUs. None follows the BLAS thread limit.
    random_state : None, int, RandomState or Generator
        Seeds the sample, the hyperplanes and the blocks.
    verbose : int, default=0
        If positive, show the plan and a progress bar.
    window : float, optional
        Only columns whose positions differ by at most this may pair.
    feature_positions : array-like of shape (n_features,), optional
        A number for each column, in any order. None is 0, 1, 2, ...
    feature_groups : array-like of shape (n_features,), optional
        A label for each column. Only columns with equal labels may pair.
    store_pairs : {"all", "dropped"}, default="all"
        "dropped" keeps the same columns, but holds only one pair for each dropped column, so that
        ``max_pairs`` does not apply. It needs a selector that ranks each column by itself.

    Attributes
    ----------
    outlier_pairs_ : ndarray of shape (n_pairs, 2)
        Positions (i, j) in the input with i < j, strongest first, ties by i and then j.
    outlier_correlations_ : ndarray of shape (n_pairs,)
        Their signed correlations.
    report_ : SearchReport
        What ran.
    constant_features_, skipped_features_ : ndarray of int
        Positions of the columns that do not vary, and of those that take no part, such as text.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if all were strings.

    Examples
    --------
    >>> from skoutliers import CorrelationOutlierDetector
    >>> X = [[1, 9, 3], [2, 7, 1], [3, 5, 4], [4, 2, 1]]
    >>> detector = CorrelationOutlierDetector(rho=0.9).fit(X)
    >>> detector.outlier_pairs_
    array([[0, 1]])
    >>> detector.transform(X).tolist()
    [[1, 3], [2, 1], [3, 4], [4, 1]]
    """

    # Weights that a Pipeline routes to a later step pass this one by, unless it asks for them.
    __metadata_request__fit: ClassVar = {
        "sample_weight": False,
        "covariates": False,
        "groups": False,
        "feature_names": False,
    }
    __metadata_request__score: ClassVar = {"sample_weight": False, "covariates": False}

    def __init__(
        self,
        rho: float = 0.8,
        *,
        tau: float | None = None,
        gamma: float | None = None,
        kappa: float | None = None,
        algorithm: str = "auto",
        method: str = "pearson",
        sign: str = "both",
        selector: Any = "first",
        keep: Any = None,
        miss_probability: float = 1e-6,
        min_periods: int | None = None,
        max_pairs: int = 50_000_000,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
        window: float | None = None,
        feature_positions: Any = None,
        feature_groups: Any = None,
        store_pairs: str = "all",
    ) -> None:
        self.rho = rho
        self.tau = tau
        self.gamma = gamma
        self.kappa = kappa
        self.algorithm = algorithm
        self.method = method
        self.sign = sign
        self.selector = selector
        self.keep = keep
        self.miss_probability = miss_probability
        self.min_periods = min_periods
        self.max_pairs = max_pairs
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.window = window
        self.feature_positions = feature_positions
        self.feature_groups = feature_groups
        self.store_pairs = store_pairs

    def _options(self) -> Options:
        return Options(
            **{n: getattr(self, n) for n in Options.__dataclass_fields__ if hasattr(self, n)}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("_format_version") in (1, 2):
            state = _FITTED_SINCE_FORMAT_1 | state | {"_format_version": FORMAT_VERSION}
        super().__setstate__(_ADDED_IN_FORMAT_2 | state)

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        covariates: Any = None,
        groups: Any = None,
        feature_names: Any = None,
    ) -> Self:
        """Find the pairs and choose the columns to keep. If it fails, the detector is as it was.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            An array, a DataFrame or a sparse matrix, in memory, on disk or in Dask.
        y : array-like of shape (n_samples,), optional
            For selectors that rank by a target. Matched to the rows by position.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies: whole weights give the result of repeating the rows, and 0 removes a row.
            For "pearson", "spearman" and "cosine".
        covariates : array or DataFrame of shape (n_samples,) or (n_samples, n_covariates), optional
            Correlate what is left of each column after a least-squares fit on these and an
            intercept, on each pair's shared rows. Categories and text become indicators. For
            "pearson", and for "spearman", which ranks the covariates too.
        groups : array-like of shape (n_samples,), optional
            For the splitter of a `KeepBest` selector.
        feature_names : array-like of shape (n_features,), optional
            Names for the columns of a table that has none, such as a sparse matrix.

        Returns
        -------
        self
        """
        options = self._options()
        check_choice("store_pairs", self.store_pairs, ("all", "dropped"))
        data = with_names(X, feature_names)
        with usual_errors():
            fitting = self._open(
                data, options, y, sample_weight, covariates=covariates, groups=groups
            )
            seen = see_columns(data)
            pairs, survey, support = self._search_and_select(fitting, options)

        remember_columns(self, seen)
        self.outlier_pairs_, self.outlier_correlations_ = pairs.indices, pairs.correlations
        self.report_ = pairs.report
        self.constant_features_, self.skipped_features_ = survey.constant(), fitting.table.skipped
        self._support, self._n_samples, self._labels = support, pairs._n_samples, pairs._labels[0]
        self.__dict__.update({name: getattr(pairs, name) for name in FOR_P_VALUES})
        self._has_given_names = feature_names is not None
        self._format_version = FORMAT_VERSION
        return self

    def _open(
        self,
        data: Container,
        options: Options,
        y: Any,
        sample_weight: Any = None,
        *,
        covariates: Any = None,
        groups: Any = None,
    ) -> Fitting:
        is_by_pairs = isinstance(self.selector, str) and self.selector in BY_PAIRS_ALONE
        may_sum = is_by_pairs and self.store_pairs == "all"
        if may_sum and (summed := try_sums([data], sample_weight, covariates, options)):
            (table,), measure = summed
            return Fitting(data.value, table, Rows(table.n_rows, np.arange(0), measure))
        if isinstance(self.selector, str) and self.selector != "target":
            y = groups = None  # nothing reads them, so lazy ones need not be computed
        given = {"y": y, "sample_weight": sample_weight, "covariates": covariates, "groups": groups}
        (whole,), beside = open_inputs({"X": data}, given, options.measure.takes_categories)
        y, sample_weight, covariates, groups = beside.values()
        rows = open_rows(whole, options.measure, sample_weight, covariates, options.min_periods)
        table = rows.of(whole)
        fewest = options.fewest_rows(rows.measure, table.n_rows)
        return Fitting(data.value, table, rows, y, groups, options.n_jobs, fewest)

    def _search_and_select(
        self, fitting: Fitting, options: Options
    ) -> tuple[OutlierPairs, Survey, np.ndarray]:
        selector, table = prepare_selector(self.selector, fitting), fitting.table
        protected, walk, measure = find_protected(self.keep, table), None, fitting.rows.measure
        if self.store_pairs == "dropped":
            walk = prepare_walk(selector, self.selector, fitting, options, protected)
            measure = measure.mutual_only(self.rho - TOLERANCE)
        pairs, survey = search(table, table, options, walk, measure)
        return pairs, survey, walk.support if walk else selector._support(pairs, fitting, protected)

    def _check_columns(self, X: Any) -> Container:
        check_is_fitted(self)
        data = as_container(X)
        if self._has_given_names and data.labels is None and data.n_columns == self.n_features_in_:
            data = with_names(data, self._labels)
        check_columns(self, data, self._labels)
        return data

    def transform(self, X: Any) -> Any:
        """Keep the selected columns, with their values untouched.

        Returns
        -------
        table of shape (n_samples, n_selected)
            Sparse, masked or lazy if X is. A DataFrame becomes an array, but for `set_output`.
        """
        data = self._check_columns(X)
        if not self._support.any():
            warn("No features were selected: no column is left after the selector.")
        return data.take(np.flatnonzero(self._support), output_of(self))

    def inverse_transform(self, X: Any) -> Any:
        """Put columns of zeros where `transform` dropped some. Gaps and masks are kept."""
        if sparse.issparse(X):
            return super().inverse_transform(X)
        data, support = as_container(X), self.get_support()
        if data.n_columns != support.sum():
            raise ValueError(
                f"X has a different shape than during fitting: {data.n_columns} columns, "
                f"where transform keeps {support.sum()}."
            )
        kept = np.asanyarray(data.take(np.arange(data.n_columns), "default"))
        out = (np.ma if np.ma.isMaskedArray(kept) else np).zeros(
            (len(kept), len(support)), kept.dtype
        )
        out[:, support] = kept
        return out

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, covariates: Any = None
    ) -> float:
        """How well the fitted pairs hold up on new rows.

        ``sample_weight`` and ``covariates`` are those of the new rows. If `fit` had covariates,
        they are required.

        Returns
        -------
        float
            Their mean correlation in X, each in its fitted direction. A pair that is undefined in X
            counts as 0, and with no pairs the score is 0.
        """
        data = self._check_columns(X)
        measure = MEASURES[self.report_.method]
        if covariates is None and self.report_.n_covariates:
            raise ValueError(
                "fit had covariates, so score needs those of the new rows too. In a grid search or "
                "a cross-validation, use sklearn.set_config(enable_metadata_routing=True) and "
                "detector.set_fit_request(covariates=True).set_score_request(covariates=True)."
            )
        given = {"sample_weight": sample_weight, "covariates": covariates}
        with usual_errors():
            (table,), beside = open_inputs({"X": data}, given, measure.takes_categories, True)
            sample_weight, covariates = beside.values()
            rows = open_rows(table, measure, sample_weight, covariates, self.min_periods)
            return replication_score(self._pairs(), rows.of(table), rows.measure, self._options())

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self._support.copy()

    def _pairs(self) -> OutlierPairs:
        check_is_fitted(self)
        found = (self.outlier_pairs_, self.outlier_correlations_, self._n_samples)
        columns = (self.n_features_in_,), (self._labels,)
        return OutlierPairs(*found, self.report_, *columns, *(vars(self)[n] for n in FOR_P_VALUES))

    def get_pairs(self) -> pd.DataFrame:
        """The pairs by name, strongest first, as `OutlierPairs.to_frame` gives them.

        If there are none, ``report_.why_empty`` says why.
        """
        return self._pairs().to_frame()

    def get_dropped(self) -> pd.DataFrame:
        """Each dropped column in order, with the kept one that it is most strongly paired to.

        Returns
        -------
        DataFrame
            With ``dropped``, ``kept`` and ``correlation``. The last two are missing for a column
            without a kept partner, which only selectors that do not rank can leave.
        """
        dropped, kept, r = stand_ins(self._pairs()._mutual(), self._support)
        names = name_columns(self._labels, kept)
        if (kept < 0).any():
            names = pd.Series(np.where(kept < 0, np.array(None), names), dtype=object)
        return pd.DataFrame(
            {"dropped": name_columns(self._labels, dropped), "kept": names, "correlation": r}
        )

    def get_groups(self) -> dict[Any, list[Any]]:
        """Each kept column that stands for dropped ones, with those, all in column order."""
        dropped, kept, _ = stand_ins(self._pairs()._mutual(), self._support)
        order = np.argsort(kept, kind="stable")[np.count_nonzero(kept < 0) :]
        groups: dict[Any, list[Any]] = {}
        names = (name_columns(self._labels, side[order]).tolist() for side in (kept, dropped))
        for keeper, member in zip(*names, strict=True):
            groups.setdefault(keeper, []).append(member)
        return groups

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
