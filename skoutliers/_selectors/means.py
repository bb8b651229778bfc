"""Selection by each column's mean absolute correlation with all columns."""

from itertools import product

import numpy as np

from .._check.pairs import Checker
from .._columns.columns import Columns
from .._columns.survey import survey_table
from .._kernels import encode
from .._measures.sparse_units import sparse_units
from .._pairs import OutlierPairs
from .._runners.calls import Call, Runner
from .._tables.panel import Panel
from .._tables.table import even_spans
from .fitting import Fitting
from .greedy import Ranking, Scoring, in_a_pair

_TILE_COLUMNS, _TILE_BYTES = 1024, 32 << 20
_SPARSE_DENSITY = 0.03  # below which a sparse product is faster


class _ByMeans(Scoring):
    def _scores(self, columns: Columns, fitting: Fitting, runner: Runner) -> np.ndarray:
        return -mean_sizes(columns.positions, fitting, runner)


class MeanCorrelation(_ByMeans, Ranking):
    """Keeps the columns with the lowest means."""


class Caret(_ByMeans):
    """In each pair, drops the column with the larger mean, or else the earlier one."""

    def _select(self, pairs: OutlierPairs, fitting: Fitting, protected: np.ndarray) -> np.ndarray:
        support, places = np.ones(len(protected), bool), np.zeros(len(protected), np.int64)
        if len(paired := np.flatnonzero(in_a_pair(pairs))):
            places[paired] = self._places(paired, fitting)
            places[protected] = -1
            i, j = pairs.indices.T
            support[np.where(places[j] > places[i], j, i)] = False
        return support | protected


def mean_sizes(positions: np.ndarray, fitting: Fitting, runner: Runner) -> np.ndarray:
    """In float64, over the correlations that are defined, with a column's own among them."""
    survey = survey_table(fitting.table, fitting.rows.measure, runner)
    usable, totals = survey.usable(fitting.min_periods), np.zeros((2, fitting.table.n_columns))
    plain = (survey.missing == 0) & survey.measure.is_cosine  # two such need only a product
    own, others = positions[plain[positions]], usable[plain[usable]]
    _add_products(survey.columns(own), survey.columns(others), runner, totals)
    checker = Checker(runner, survey, survey)
    for left, right in [(own, usable[~plain[usable]]), (positions[~plain[positions]], usable)]:
        _add_checked(left, right, checker, fitting.min_periods, totals)
    return totals[0, positions] / totals[1, positions]


def _add_products(left: Columns, right: Columns, runner: Runner, totals: np.ndarray) -> None:
    is_sparse = left.density is not None and left.density < _SPARSE_DENSITY
    width = _TILE_COLUMNS if is_sparse else min(_TILE_COLUMNS, left.width(_TILE_BYTES, 8))
    tiles = list(product(even_spans(len(left), width), even_spans(len(right), width)))
    precise, multiply = left.measure.precise, _sum_sparse if is_sparse else _sum_dense
    calls = (Call(multiply, precise(left.raw(a)), precise(right.raw(b))) for a, b in tiles)
    for (span, _), sums in zip(tiles, runner.stream(calls), strict=True):
        totals[0, left.positions[span]] += sums
    totals[1, left.positions] += len(right)


def _sum_dense(left: Panel, right: Panel) -> np.ndarray:
    r = _units(left).T @ _units(right)
    return np.abs(r, out=r).sum(axis=1)


def _sum_sparse(left: Panel, right: Panel) -> np.ndarray:
    a, b = sparse_units(left), sparse_units(right)
    r = (a.matrix.T @ b.matrix).toarray() - np.outer(a.offsets, b.offsets)
    return np.abs(r, out=r).sum(axis=1)


def _units(panel: Panel) -> np.ndarray:
    x = panel.floats()
    np.ldexp(x, -np.frexp(np.abs(x).max(axis=0))[1], out=x)
    if panel.reading.centre:
        x -= x[0].copy()
        x -= x.mean(axis=0)
    return x / np.sqrt(np.einsum("ij,ij->j", x, x))


def _add_checked(
    left: np.ndarray, right: np.ndarray, checker: Checker, min_periods: int, totals: np.ndarray
) -> None:
    for a, b in product(*(even_spans(len(side), _TILE_COLUMNS) for side in (left, right))):
        for part in checker.check(encode(left[a, None], right[b]).ravel()):
            defined = ~np.isnan(part.r) & (part.shared >= min_periods)
            owners = part.codes[defined] >> 32
            np.add.at(totals[0], owners, np.abs(part.r[defined]))
            np.add.at(totals[1], owners, 1.0)
