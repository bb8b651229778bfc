"""Scores for a grid search: how well the pairs hold up, and how much work they took."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ._check.pairs import correlate_pairs
from ._columns.survey import Survey, survey_table
from ._measures import Measure
from ._options import Options
from ._pairs import OutlierPairs, SearchReport
from ._runners.choice import open_runner
from ._tables.table import Table


def replication_score(
    pairs: OutlierPairs, table: Table, measure: Measure, options: Options
) -> float:
    """The mean correlation of the pairs in another table, in their own direction."""
    if not len(pairs):
        return 0.0
    i, j = pairs.indices.T
    if len(lost := np.intersect1d(table.skipped, pairs.indices)):
        were = "numeric" if pairs._levels is None else "numbers or categories"
        raise ValueError(f"Columns {table.describe(lost)} were {were} in fit, and are not now.")
    with open_runner(options.n_jobs, table.runner()) as runner:
        survey = survey_table(table, measure, runner, pairs.indices.ravel())
        if pairs._levels is not None:
            _check_kinds(pairs.indices, pairs._levels > 0, survey)
        defined = survey.varies[i] & survey.varies[j]
        r, shared = correlate_pairs(runner, survey, survey, i[defined], j[defined])
    fewest = min(options.fewest_rows(measure, table.n_rows), int(measure.count(table.n_rows)))
    r[shared < max(fewest, measure.least_rows)] = 0
    return float(np.nansum(r * np.sign(pairs.correlations[defined])) / len(pairs))


def _check_kinds(indices: np.ndarray, was_category: np.ndarray, survey: Survey) -> None:
    """A column without any value may have either dtype."""
    table = survey.table
    is_category = False if table.levels is None else table.levels[indices] > 0
    changed = np.unique(indices[(is_category != was_category) & survey.varies[indices]])
    if len(changed):
        raise ValueError(
            f"Columns {table.describe(changed)} were numbers in fit and are categories now, or the "
            "reverse. Give them the dtypes that they had."
        )


def _reports(estimator: Any) -> Iterator[SearchReport]:
    if isinstance(getattr(estimator, "report_", None), SearchReport):
        yield estimator.report_
    for parts in ("steps", "transformers_", "transformer_list"):
        for part in getattr(estimator, parts, ()):
            yield from _reports(part[1])


def work_scorer(estimator: Any, X: Any = None, y: Any = None) -> float:
    """Minus the work that fitting took, as ``scoring`` for a grid search over ``gamma``.

    Work is counted and not timed, so with a fixed ``random_state`` every run scores the same.
    A ``gamma`` that did not pay, and was handed over, is also charged its ``estimated_work``.

    Parameters
    ----------
    estimator : fitted estimator
        A detector, or a Pipeline, ColumnTransformer or FeatureUnion that holds one or more.
    X, y
        Ignored.

    Returns
    -------
    float

    Examples
    --------
    >>> from skoutliers import CorrelationOutlierDetector, work_scorer
    >>> detector = CorrelationOutlierDetector().fit([[1, 9], [2, 7], [3, 5]])
    >>> work_scorer(detector) == -detector.report_.work
    True
    """
    reports = list(_reports(estimator))
    if not reports:
        raise ValueError(
            "work_scorer needs a fitted CorrelationOutlierDetector, or a Pipeline that holds one, "
            f"but found none in {type(estimator).__name__}."
        )
    return -float(sum(report.work + report.estimated_work for report in reports))
