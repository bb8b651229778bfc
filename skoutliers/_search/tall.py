"""Sums a narrow Dask frame in one pass, each partition where it lies.

Anything unusual gives None. The frame is then opened as columns, which has the errors and the
warnings for it, and is accurate wherever sums would not be.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd

from .._measures import COSINE, Measure
from .._measures.summed import KnownColumns, Summed, fit_sums
from .._measures.sums import INTERCEPT, Design, Key, Sums, sum_rows
from .._options import Options
from .._runners.dask import active_client
from .._tables.advice import looks_numeric
from .._tables.containers import Container
from .._tables.pandas_frames import PandasTable, sort_dtype
from .._tables.panel import Panel
from .._tables.partitions import Facts, Partitions, prepare
from .._tables.shuffles import find_shuffles
from .._tables.table import Table, epsilon_of
from .missing_code import find_code

_MOST_SUMS = 1 << 22  # of products of two covariates, for all pairs
_MOST_COLUMNS, _MOST_LEVELS = 1000, 64  # of all tables; of a covariate in one partition
_FAN_IN = 8  # of the tree that merges the partitions
_FEWEST_ROWS, _ROWS_A_COVARIATE = 20, 3  # below which there may be something to warn of
_SAMPLED_ROWS = 256  # in which a code for missing values is looked for
_DOMINANT = 0.2  # of its rows: a column's kurtosis if one of them carries about half its variance
_EXACT_INTEGERS = 2.0**52
_ROUNDED_FLOOR = 1e-5  # of its origin's square, for a column that float64 may have rounded


class _Rows(NamedTuple):
    """What some partitions hold. An array has an entry for each column of all tables."""

    sums: Sums
    facts: list[list[Facts]]  # for each partition and table
    sample: np.ndarray
    is_covariate: np.ndarray
    may_round: np.ndarray
    epsilons: dict[Key, float]
    weights: set[str]  # "whole" or "fractions", unless all are 1


class _Irregular(Exception):
    pass


def _require(condition: Any) -> None:
    if not condition:
        raise _Irregular


def open_summed(
    found: Sequence[Container], sample_weight: Any, covariates: Any, options: Options
) -> tuple[list[Table], Measure] | None:
    """The tables, whose columns cannot be read, and the measure that knows their pairs."""
    frames = [container.lazy for container in found]
    try:
        _require(sum(len(frame.columns) for frame in frames) <= _MOST_COLUMNS)
        summing = partial(_sum_partition, [f.columns for f in frames], options.measure.centre)
        aligned = zip(*_partitions(frames, [sample_weight, covariates]), strict=True)
        parts = [dask.delayed(summing, pure=False)(*own) for own in aligned]
        while len(parts) > 1:
            groups = (parts[first : first + _FAN_IN] for first in range(0, len(parts), _FAN_IN))
            parts = [dask.delayed(_merge, pure=False)(*group) for group in groups]
        with np.errstate(all="ignore"):
            return _finish(found, parts[0].compute(), options)
    except _Irregular:
        return None


def _partitions(frames: list[Any], beside: list[Any]) -> list[Sequence[Any]]:
    """Of each input. Values in memory are cut like the frame, which must then stay as it is."""
    n_partitions = frames[0].npartitions
    lazy = [*frames, *(value for value in beside if dask.is_dask_collection(value))]
    _require(
        all(hasattr(own, "map_partitions") and own.npartitions == n_partitions for own in lazy)
    )
    _require(len(lazy) == 1 or len(set(map(find_shuffles, lazy))) == 1)
    parts = [own.to_delayed(optimize_graph=len(lazy) == 1) for own in lazy]
    in_memory = [v for v in beside if v is not None and not dask.is_dask_collection(v)]
    if in_memory:
        _require(active_client() and not find_shuffles(frames[0]))
        _require(all(type(v) in (np.ndarray, pd.Series, pd.DataFrame) for v in in_memory))
        parts = list(dask.persist(*parts))
        edges = np.cumsum([0, *dask.compute(*map(dask.delayed(len), parts[0]))])
        _require(all(value.ndim in (1, 2) and len(value) == edges[-1] for value in in_memory))
    for place, value in enumerate(beside, len(frames)):
        if value is None:
            parts.insert(place, [None] * n_partitions)
        elif not dask.is_dask_collection(value):
            rows = getattr(value, "iloc", value)
            parts.insert(place, [rows[first:end] for first, end in pairwise(edges)])
    return parts


def _sum_partition(names: list[pd.Index], centre: bool, *given: Any) -> _Rows | bool:
    """True if it has no rows, and False if it is irregular: an error would end other tasks too."""
    try:
        with np.errstate(all="ignore"):
            return _sum_regular(names, centre, *given)
    except _Irregular:
        return False


def _sum_regular(names: list[pd.Index], centre: bool, *given: Any) -> _Rows | bool:
    *frames, weights, covariates = given
    for own in (own for own in given if own is not None):
        _require(len(own) == len(frames[0]))
        _require(isinstance(own, np.ndarray) or own.index.equals(frames[0].index))
    if weights is not None:
        _require(weights.ndim == 1 and weights.dtype.kind in "biuf")
        weights = pd.Series(weights).to_numpy(float, na_value=np.nan)
        _require(np.isfinite(weights.sum()) and (weights >= 0).all())
    prepared = [prepare(own, False, frame) for own, frame in zip(names, frames, strict=True)]
    kept = slice(None) if weights is None or weights.all() else np.flatnonzero(weights)
    if not all(prepared):
        return True
    numbers, facts = zip(*filter(None, prepared), strict=True)
    table = PandasTable(pd.concat(numbers, axis=1) if len(numbers) > 1 else numbers[0])
    values = table.convert(np.arange(table.n_columns), COSINE).dense()[kept]
    _require(len(values) and values.dtype.itemsize <= 8)
    design, epsilons = _read_covariates(covariates, kept, len(values))
    _require((table.n_columns * len(epsilons)) ** 2 <= _MOST_SUMS)
    weights = None if weights is None or (weights[kept] == 1).all() else weights[kept]
    sums = sum_rows(values, design, weights, centre)

    is_covariate = np.zeros(table.n_columns, bool)
    for line in design.values.T[1:]:
        for column in np.flatnonzero(values[0] == line[0]):
            is_covariate[column] |= np.array_equal(values[:, column], line)
    kinds = np.array([dtype.kind for dtype in table.dtypes])[table.kinds]
    is_long = np.array([getattr(dtype, "itemsize", 0) > 8 for dtype in table.dtypes])[table.kinds]
    is_large = np.abs(sums.origins[:-1]) >= _EXACT_INTEGERS
    return _Rows(
        sums,
        [list(facts)],
        _thinned(values).astype(np.float64),
        is_covariate,
        is_long | ~np.isin(kinds, list("biuf")) | ((kinds != "f") & is_large),
        epsilons,
        set() if weights is None else {"fractions" if (weights % 1).any() else "whole"},
    )


def _read_covariates(covariates: Any, kept: Any, n_rows: int) -> tuple[Design, dict[Key, float]]:
    """With an indicator for every level that these rows have."""
    epsilons, lines = {INTERCEPT: 0.0}, [np.ones(n_rows)]
    frame = pd.DataFrame(covariates)
    for number, (_, whole) in enumerate(frame.items()):
        column = whole.iloc[kept].infer_objects()
        if column.dtype.kind in "biuf":
            epsilons[number, None] = epsilon_of(column.dtype)
            lines.append(column.to_numpy(float, na_value=np.nan))
            is_exact = column.dtype.kind == "f" or np.abs(lines[-1]).max() < _EXACT_INTEGERS
            _require(is_exact and np.isfinite(lines[-1]).all())
            continue
        codes, levels = pd.factorize(column)
        if not isinstance(column.dtype, pd.CategoricalDtype):
            _require(sort_dtype(column.dtype) in ("text", "object") and not looks_numeric(levels))
            _require(pd.api.types.infer_dtype(levels) == "string")
        _require(codes.min() >= 0 and len(levels) <= _MOST_LEVELS)
        epsilons |= {(number, level): 0.0 for level in levels.tolist()}
        lines += [codes == code for code in range(len(levels))]
    return Design(list(epsilons), np.array(lines, float).T), epsilons


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: -(-len(rows) // _SAMPLED_ROWS)]


def _merge(*parts: _Rows | bool) -> _Rows | bool:
    filled = [part for part in parts if isinstance(part, _Rows)]
    if not filled or any(part is False for part in parts):
        return all(parts)
    sums, facts, samples, is_covariate, may_round, own, weights = zip(*filled, strict=True)
    keys = {key for each in own for key in each}
    if (len(may_round[0]) * len(keys)) ** 2 > _MOST_SUMS:
        return False
    with np.errstate(all="ignore"):
        total = sum(sums[1:], sums[0])
    return _Rows(
        total,
        [each for several in facts for each in several],
        _thinned(np.vstack(samples)),
        np.all(is_covariate, axis=0),
        np.any(may_round, axis=0),
        {key: max(each.get(key, 0.0) for each in own) for key in keys},
        set().union(*weights),
    )


def _finish(
    found: Sequence[Container], rows: _Rows | bool, options: Options
) -> tuple[list[Table], Measure]:
    if not isinstance(rows, _Rows):
        raise _Irregular
    sums, n = rows.sums, len(rows.sums.origins)
    present, n_rows = np.broadcast_to(sums.rows, (n, n)).diagonal(), round(sums.rows[-1, -1])
    _require(n_rows >= max(_FEWEST_ROWS, _ROWS_A_COVARIATE * len(rows.epsilons)) and n_rows < 2**32)
    _require(
        not any((number, None) in rows.epsilons for number, v in rows.epsilons if v is not None)
    )
    tables = [_as_table(c, n_rows, [own[k] for own in rows.facts]) for k, c in enumerate(found)]
    firsts = 0, tables[0].n_columns

    of_covariates = [rows.epsilons[key] for key in sums.covariates]
    epsilons = np.concatenate([*(table.epsilons() for table in tables), [0], of_covariates])
    floors = np.append(rows.may_round, False) * _ROUNDED_FLOOR * np.nan_to_num(sums.origins) ** 2
    fitted = fit_sums(sums, epsilons, floors, options.measure.centre)
    varies = (np.broadcast_to(sums.sizes, (n, n)).diagonal() != 0) | (floors > 0)
    varies[:-1] &= ~rows.is_covariate
    for table, first in zip(tables, firsts, strict=False):
        varies[first + table.skipped] = False
    weights = min(rows.weights, default=None)
    measure = Summed(options.measure, sums, fitted, options.min_periods is not None, weights)
    is_tested = np.outer(varies, varies) & (measure.counts >= options.fewest_rows(measure, n_rows))
    _require(fitted.is_sure[is_tested].all())
    measure.r[~is_tested] = np.nan

    kurtoses = np.nan_to_num(present * sums.powers[1] / sums.powers[0] ** 2 - 3)
    _require(2 * np.count_nonzero(varies & (kurtoses + 3 > _DOMINANT * present)) <= varies.sum())
    _require(not varies.any() or not find_code(Panel.whole(rows.sample[:, varies[:-1]], COSINE), 1))
    missing = n_rows - np.rint(present).astype(np.int64)
    known = varies, missing, measure.counts.diagonal(), sums.infinite, kurtoses
    for table, first in zip(tables, firsts, strict=False):
        measure.tables[table] = KnownColumns(*(a[first : first + table.n_columns] for a in known))
        measure.offset = first
    return tables, measure


def _as_table(container: Container, n_rows: int, facts: list[Facts]) -> Table:
    table = Table((n_rows, container.n_columns))
    _require(not any(own.strangers for own in facts))
    Partitions(container.lazy, with_labels=False).describe(table, facts)
    _require(len(table.skipped) < table.n_columns)
    table.labels = container.labels
    return table
