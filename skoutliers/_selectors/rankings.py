"""The selectors that have names, and what they rank by."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .. import _kernels
from .._check.pairs import correlate_pairs
from .._columns.columns import Columns
from .._columns.survey import survey_table
from .._pairs import OutlierPairs
from .._runners.calls import Call, Runner
from .._tables.categories import with_categories
from .._tables.pandas_frames import open_pandas
from .._tables.panel import Panel
from .fitting import Fitting
from .greedy import Ranking, Selector, keep_greedily
from .means import Caret, MeanCorrelation


def each_panel(
    runner: Runner, columns: Columns, function: Callable[..., np.ndarray], *arguments: Any
) -> np.ndarray:
    """Join ``function(panel, *arguments)`` over the columns."""
    spans = columns.spans(2 << 20, 8)
    calls = [Call(function, columns.raw(span), *arguments) for span in spans]
    return np.concatenate(runner.gather(calls))


class First(Ranking):
    def _order(self, positions: np.ndarray, fitting: Fitting) -> np.ndarray:
        return positions


class FewestPartners(Selector):
    def _select(self, pairs: OutlierPairs, fitting: Fitting, protected: np.ndarray) -> np.ndarray:
        counts = np.bincount(pairs.indices.ravel())
        paired = np.flatnonzero(counts)
        order = paired[np.argsort(counts[paired], kind="stable")]
        return keep_greedily(pairs.indices, order, protected)


class ByColumn(Ranking):
    """By a function of a panel and of the rows' weights, if there are any."""

    def __init__(self, function: Callable[[Panel, np.ndarray | None], np.ndarray]) -> None:
        self.function = function

    def _scores(self, columns: Columns, fitting: Fitting, runner: Runner) -> np.ndarray:
        return each_panel(runner, columns, self.function, fitting.rows.weights)


class Variance(ByColumn):
    def _check(self, fitting: Fitting) -> None:
        fitting.refuse_categories("selector='variance'")


def _deviation(panel: Panel, weights: np.ndarray | None) -> np.ndarray:
    """The sample standard deviation, which unlike the variance cannot overflow."""
    scale, _, inverse_norm, n_present = _kernels.moments(panel.source()).T
    with np.errstate(divide="ignore", invalid="ignore"):
        if weights is None:
            return 1 / np.sqrt(n_present - 1) / inverse_norm / scale
        x = panel.floats() * scale
        own = ~np.isnan(x) * weights[:, None]
        total = own.sum(axis=0)
        x = np.nan_to_num(x - np.fmax.reduce(x, axis=0))
        x -= (own * x).sum(axis=0) / total
        count = np.maximum(total, n_present)
        return np.sqrt((own * x * x).sum(axis=0) / total * count / (count - 1)) / scale


def _n_present(panel: Panel, weights: np.ndarray | None) -> np.ndarray:
    present = np.isfinite(panel.dense())
    return np.count_nonzero(present, axis=0) if weights is None else weights @ present


def _n_distinct(panel: Panel, weights: np.ndarray | None) -> np.ndarray:
    x = panel.dense().T.copy()
    x.sort(axis=1)
    present = np.isfinite(x)
    return present[:, 0] + np.count_nonzero(present[:, 1:] & (x[:, 1:] != x[:, :-1]), axis=1)


class Target(Ranking):
    @staticmethod
    def _numbers(fitting: Fitting) -> pd.DataFrame:
        hint = (
            "Use selector=KeepBest(f_classif), from skoutliers.selection and "
            "sklearn.feature_selection."
        )
        target = fitting.numbers("selector='target'", hint)
        if target.nunique() < 2:
            raise ValueError("selector='target' needs a y that varies. Use selector='first'.")
        return target.to_frame()

    def _check(self, fitting: Fitting) -> None:
        self._numbers(fitting)
        fitting.warn_of_order(fitting.y, "y")

    def _scores(self, columns: Columns, fitting: Fitting, runner: Runner) -> np.ndarray:
        table, positions, measure = columns.table, columns.positions, fitting.rows.measure
        measure = measure if measure.takes_categories else fitting.rows.pearson()
        y = with_categories(open_pandas(self._numbers(fitting)), "y", skip_identifiers=False)
        target = survey_table(y, measure, runner)
        survey = survey_table(table, measure, runner, positions)
        varies = survey.varies[positions]
        scores = np.full(len(positions), np.nan)
        r, shared = correlate_pairs(
            runner, survey, target, positions[varies], 0 * positions[varies]
        )
        # Two shared rows always correlate perfectly.
        scores[varies] = np.where(shared >= min(3, table.n_rows), np.abs(r), np.nan)
        return scores


RANKINGS: dict[str, Selector] = {
    "first": First(),
    "variance": Variance(_deviation),
    "fewest_missing": ByColumn(_n_present),
    "cardinality": ByColumn(_n_distinct),
    "fewest_partners": FewestPartners(),
    "target": Target(),
    "mean_correlation": MeanCorrelation(),
    "caret": Caret(),
}
