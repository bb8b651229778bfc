"""The float64 check: correlations of listed pairs, from the user's own values."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._columns.columns import Columns
from .._columns.survey import Survey
from .._measures import Measure
from .._measures.sparse_units import correlate_sparse
from .._runners.calls import Call, Runner
from .._tables.table import Table
from .batches import Batch, batches, distinct, needed

CHECK_BYTES = 8 << 20  # of the float64 columns on each side of one call
_CELLS = 1 << 27  # pairs times rows in one call: some tens of milliseconds


def is_checked_sparsely(left: Table, right: Table) -> bool:
    """Short sparse columns are quicker to fill in, a panel at a time, than to merge."""
    return left.n_rows >= 2**15 and all(
        t.density is not None and t.density < 0.1 for t in (left, right)
    )


def _calls(
    measure: Measure, left: Table, right: Table, i: np.ndarray, j: np.ndarray, gaps: bool
) -> Iterator[tuple[Batch, Call]]:
    function: Callable[..., Any] = measure.correlate_shared if gaps else measure.correlate
    cells = float(left.n_rows)
    if not gaps and is_checked_sparsely(left, right):
        function, cells = (
            correlate_sparse,
            2 * cells * max(left.density or 0, right.density or 0) + 1,
        )
    # The kernels read 16 columns for the price of one, so a tall table gets more room.
    width = int(max(1, CHECK_BYTES / 8 / cells, min(16, 16 * CHECK_BYTES / 8 / cells)))
    most = max(width, int(_CELLS / (cells + 100) / (8 if gaps else 1)))
    (firsts, i), (seconds, j) = distinct(i), distinct(j)
    for batch in batches(i, j, width, most):
        (a, local_i), (b, local_j) = needed(i[batch]), needed(j[batch])
        a, b = firsts[a], seconds[b]
        if function == measure.correlate and left is right:
            both = distinct(np.concatenate([a, b]))[0]
            if len(both) < 0.8 * (len(a) + len(b)):  # read each column once
                local_i, local_j = (
                    np.searchsorted(both, side).astype(np.int32).take(local)
                    for side, local in [(a, local_i), (b, local_j)]
                )
                yield (
                    batch,
                    Call(function, Columns(left, measure, both).panel(), None, local_i, local_j),
                )
                continue
        panels = Columns(left, measure, a, gaps).panel(), Columns(right, measure, b, gaps).panel()
        yield batch, Call(function, *panels, local_i, local_j)


def _loaded(survey: Survey, positions: np.ndarray) -> tuple[Survey, np.ndarray]:
    """The survey of a table that has these columns at hand, and their places in it."""
    wanted, inverse = distinct(positions)
    table, places = survey.table.load(wanted)
    if table is survey.table:
        return survey, positions
    own = replace(survey, table=table, varies=survey.varies[wanted], missing=survey.missing[wanted])
    return own, places[inverse]


def _correlate_loaded(
    runner: Runner, left: Survey, right: Survey, i: np.ndarray, j: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if left is right:
        both, places = _loaded(left, np.concatenate([i, j]))
        return correlate_pairs(runner, both, both, places[: len(i)], places[len(i) :])
    (left, i), (right, j) = _loaded(left, i), _loaded(right, j)
    return correlate_pairs(runner, left, right, i, j)


def correlate_pairs(
    runner: Runner, left: Survey, right: Survey, i: np.ndarray, j: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The correlation and the number of shared rows for pairs of columns that vary.

    The correlation is NaN where a column is constant on the shared rows.
    """
    r = np.empty(len(i))
    shared = np.full(len(i), left.table.n_rows, np.min_scalar_type(left.table.n_rows))
    sweeps = [width for side in (left, right) if (width := side.table.sweep_width())]
    if len(i) and sweeps:
        for batch in batches(distinct(i)[1], distinct(j)[1], min(sweeps), len(i)):
            r[batch], shared[batch] = _correlate_loaded(runner, left, right, i[batch], j[batch])
        return r, shared
    jobs: list[tuple[Batch, Call]] = []
    if left.missing.any() or right.missing.any():
        gapped = (left.missing > 0)[i] | (right.missing > 0)[j]
        for gaps in (False, True):
            if len(own := np.flatnonzero(gapped == gaps)):
                calls = _calls(left.measure, left.table, right.table, i[own], j[own], gaps)
                jobs += [(own[batch], call) for batch, call in calls]
    elif len(i):
        jobs = list(_calls(left.measure, left.table, right.table, i, j, False))
    for (batch, _), result in zip(jobs, runner.gather([call for _, call in jobs]), strict=True):
        if isinstance(result, tuple):
            r[batch], shared[batch] = result
        else:
            r[batch] = result
    return r, shared
