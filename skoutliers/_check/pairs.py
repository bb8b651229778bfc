"""The float64 check: correlations of listed pairs, from the user's own values."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._columns.columns import Columns
from .._columns.survey import Survey
from .._measures import Measure
from .._measures.sparse_units import correlate_sparse
from .._runners.calls import Call, Runner
from .._tables.arrays import DenseTable
from .._tables.table import Table

CHECK_BYTES = 8 << 20  # of the float64 columns on each side of one call
_LOADED_BYTES = 256 << 20  # of the columns on each side that one sweep of a file brings in
_CELLS = 1 << 27  # pairs times rows in one call: some tens of milliseconds


def is_checked_sparsely(left: Table, right: Table) -> bool:
    """Short sparse columns are quicker to fill in, a panel at a time, than to merge."""
    return left.n_rows >= 2**15 and all(
        t.density is not None and t.density < 0.1 for t in (left, right)
    )


def _distinct(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`numpy.unique` with its inverse, without a sort where the range is small."""
    size = int(positions.max()) + 1
    if size > 16 * len(positions):
        distinct, inverse = np.unique(positions, return_inverse=True)
        return distinct, inverse.astype(np.int32)
    seen = np.zeros(size, bool)
    seen[positions] = True
    return np.flatnonzero(seen), (np.cumsum(seen, dtype=np.int32) - 1).take(positions)


def _narrow(labels: np.ndarray) -> tuple[np.ndarray | slice, np.ndarray]:
    """The labels that a batch needs, and its pairs' places among them."""
    low, high = int(labels.min()), int(labels.max())
    if len(labels) > 16 * (high - low):  # nearly all are needed, so finding out would not pay
        return slice(low, high + 1), labels - np.int32(low)
    distinct, places = _distinct(labels - np.int32(low))
    return distinct + low, places


def _batches(i: np.ndarray, j: np.ndarray, width: int, most: int) -> Iterator[np.ndarray | slice]:
    """Split pairs into batches of at most ``most``, with at most ``width`` columns on a side.

    The batches move through the table from left to right, which suits a disk.
    """
    n_across = int(j.max()) // width + 1
    n_cells = (int(i.max()) // width + 1) * n_across
    if n_cells == 1:
        yield from (slice(first, first + most) for first in range(0, len(i), most))
        return
    kind = np.min_scalar_type(n_cells)  # NumPy sorts keys of up to 16 bits by counting
    cells = (i // width).astype(kind) * kind.type(n_across) + (j // width).astype(kind)
    order = np.argsort(cells, kind="stable")
    ends = np.append(np.flatnonzero(np.diff(cells.take(order))) + 1, len(order))
    first = 0
    while first < len(order):
        end = min(max(ends[np.searchsorted(ends, first, "right")], first + width), len(order))
        yield from np.array_split(order[first:end], -(-(end - first) // most))
        first = end


def _calls(
    measure: Measure, left: Table, right: Table, i: np.ndarray, j: np.ndarray, gaps: bool
) -> Iterator[tuple[np.ndarray | slice, Call]]:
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
    (firsts, i), (seconds, j) = _distinct(i), _distinct(j)
    for batch in _batches(i, j, width, most):
        (a, local_i), (b, local_j) = _narrow(i[batch]), _narrow(j[batch])
        a, b = firsts[a], seconds[b]
        if function == measure.correlate and left is right:
            both = _distinct(np.concatenate([a, b]))[0]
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


def _loaded(survey: Survey, *sides: np.ndarray) -> tuple[Survey, list[np.ndarray]]:
    """If the table is on disk, the listed columns as a table in memory, and their places in it."""
    table = survey.table
    if not (isinstance(table, DenseTable) and table.rows_on_disk):
        return survey, list(sides)
    needed, places = _distinct(np.concatenate(sides))
    own = Survey(
        table.load(needed),
        survey.measure,
        survey.varies[needed],
        survey.missing[needed],
        needed[:0],
        False,
    )
    return own, np.split(places.astype(np.int64), len(sides))


def _sweeps(left: Survey, right: Survey, i: np.ndarray, j: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """Batches of pairs, each with its columns loaded. Usually there is only one."""
    width = max(
        1, _LOADED_BYTES // (left.table.n_rows * max(left.table.cell_bytes, right.table.cell_bytes))
    )
    for batch in _batches(_distinct(i)[1], _distinct(j)[1], width, len(i)):
        if left is right:
            both, places = _loaded(left, i[batch], j[batch])
            yield batch, both, both, *places
        else:
            (a, [own_i]), (b, [own_j]) = _loaded(left, i[batch]), _loaded(right, j[batch])
            yield batch, a, b, own_i, own_j


def correlate_pairs(
    runner: Runner, left: Survey, right: Survey, i: np.ndarray, j: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The correlation and the number of shared rows for pairs of columns that vary.

    The correlation is NaN where a column is constant on the shared rows.
    """
    r = np.empty(len(i))
    shared = np.full(len(i), left.table.n_rows, np.min_scalar_type(left.table.n_rows))
    if len(i) and (left.table.rows_on_disk or right.table.rows_on_disk):
        for batch, *loaded in _sweeps(left, right, i, j):
            r[batch], shared[batch] = correlate_pairs(runner, *loaded)
            del loaded
        return r, shared
    jobs: list[tuple[Any, Call]] = []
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
