"""The selectors that have names, and what they rank by."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .. import _kernels
from .._check.pairs import correlate_pairs
from .._columns.columns import Columns
from .._columns.survey import survey_table
from .._measures import PEARSON
from .._pairs import OutlierPairs
from .._runners.calls import Call, Runner
from .._tables.opening import open_table
from .._tables.panel import Panel
from .greedy import Ranking, in_a_pair


def each_panel(
    runner: Runner, columns: Columns, function: Callable[..., np.ndarray], *arguments: Any
) -> np.ndarray:
    """Join ``function(panel, *arguments)`` over the columns."""
    spans = columns.spans(2 << 20, 8)
    calls = [Call(function, columns.raw(span), *arguments) for span in spans]
    return np.concatenate(runner.gather(calls))


def check_target(y: Any, n_rows: int, name: str) -> pd.Series:
    """The target as one value for each row."""
    if y is None:
        raise ValueError(
            f"{name} requires y to be passed, but the target y is None. Call fit(X, y), or use a "
            "selector that needs no target, such as 'first' or 'variance'."
        )
    if not isinstance(y, pd.Series | pd.Categorical):
        y = y if np.ma.isMaskedArray(y) else np.asarray(y)
        if y.ndim != 1 and y.shape[1:] != (1,):
            raise ValueError(f"{name} needs one target for each row, but y has shape {y.shape}.")
        y = y.ravel()
    if len(y) != n_rows:
        raise ValueError(f"X has {n_rows} rows and y has {len(y)}; they must match.")
    return pd.Series(y).reset_index(drop=True).infer_objects()


class First(Ranking):
    def _order(self, pairs: OutlierPairs, X: Any, y: Any, n_jobs: int | None) -> np.ndarray:
        return np.flatnonzero(in_a_pair(pairs))


class FewestPartners(Ranking):
    def _scores(self, pairs: OutlierPairs, columns: Columns, y: Any, runner: Runner) -> np.ndarray:
        return -np.bincount(pairs.indices.ravel())[columns.positions]


class ByColumn(Ranking):
    def __init__(self, function: Callable[[Panel], np.ndarray]) -> None:
        self.function = function

    def _scores(self, pairs: OutlierPairs, columns: Columns, y: Any, runner: Runner) -> np.ndarray:
        return each_panel(runner, columns, self.function)


def _deviation(panel: Panel) -> np.ndarray:
    """The sample standard deviation, which unlike the variance cannot overflow."""
    scale, _, inverse_norm, _, n_present = _kernels.moments(panel.source()).T
    with np.errstate(divide="ignore"):
        return 1 / np.sqrt(n_present - 1) / inverse_norm / scale


def _n_present(panel: Panel) -> np.ndarray:
    return np.count_nonzero(np.isfinite(panel.dense()), axis=0)


def _n_distinct(panel: Panel) -> np.ndarray:
    x = panel.dense().T.copy()
    x.sort(axis=1)
    present = np.isfinite(x)
    return present[:, 0] + np.count_nonzero(present[:, 1:] & (x[:, 1:] != x[:, :-1]), axis=1)


class Target(Ranking):
    @staticmethod
    def _numbers(y: Any, n_rows: int) -> pd.DataFrame:
        target = check_target(y, n_rows, "selector='target'")
        if target.nunique() < 2:
            raise ValueError("selector='target' needs a y that varies. Use selector='first'.")
        if target.dtype.kind in "biuf":
            return target.to_frame()
        labels = target.astype("category")
        if target.dtype == object and all(
            isinstance(v, int | float) for v in labels.cat.categories
        ):
            return target.to_frame()
        if not labels.cat.ordered and target.nunique() > 2:
            raise ValueError(
                f"selector='target' cannot order the {target.nunique()} class labels in y. Use "
                "selector=KeepBest(f_classif), from skoutliers.selection and "
                "sklearn.feature_selection."
            )
        return labels.cat.codes.where(labels.notna()).to_frame()

    def _check(self, y: Any, n_rows: int) -> None:
        self._numbers(y, n_rows)

    def _scores(self, pairs: OutlierPairs, columns: Columns, y: Any, runner: Runner) -> np.ndarray:
        table, positions = columns.table, columns.positions
        target = survey_table(open_table(self._numbers(y, table.n_rows), "y"), PEARSON, runner)
        survey = survey_table(table, PEARSON, runner, positions)
        varies = survey.varies[positions]
        scores = np.full(len(positions), np.nan)
        r, shared = correlate_pairs(
            runner, survey, target, positions[varies], 0 * positions[varies]
        )
        # Two shared rows always correlate perfectly.
        scores[varies] = np.where(shared >= min(3, table.n_rows), np.abs(r), np.nan)
        return scores


RANKINGS: dict[str, Ranking] = {
    "first": First(),
    "variance": ByColumn(_deviation),
    "fewest_missing": ByColumn(_n_present),
    "cardinality": ByColumn(_n_distinct),
    "fewest_partners": FewestPartners(),
    "target": Target(),
}
