"""Computes the Dask inputs of one call together, so that their rows stay matched.

A shuffle, as in `set_index` or a merge, may put the rows in another order each time it runs.
Inputs that come from the same shuffle agree only within one run of one graph, and a table agrees
with itself only if it is computed once.
"""

import threading
from collections import defaultdict
from functools import partial
from typing import Any, Protocol

import dask
import numpy as np
import pandas as pd

from .._runners.dask import Delivery, active_client, deliver
from .._validation import warn
from .containers import Container
from .gridded import join
from .lazy import Chunks, delayed_chunks
from .partitions import Partitions, joined_labels
from .rechunked import Grid, OnWorkers, Part, Source
from .shuffles import can_be_steadied, find_shuffles, steadied
from .spool import Spool
from .table import Table


class _Reader(Protocol):
    @property
    def row_labels(self) -> pd.Index | None:
        """Once it has finished."""

    def start(self, optimize: bool) -> Grid:
        """The parts to compute."""

    def add(self, down: int, across: int, part: Any, /) -> None:
        """From any thread, in any order."""

    def finish(self) -> Any:
        """What they make."""


class _InMemory:
    """Reads a target, weights, covariates or groups, and joins them as ``compute`` does."""

    row_labels: pd.Index | None = None

    def __init__(self, value: Any) -> None:
        self._value = value
        self._parts: defaultdict[int, dict[int, Any]] = defaultdict(dict)

    def start(self, optimize: bool) -> Grid:
        lazy = _collection(self._value)
        if not _is_array(lazy):
            return [[part] for part in lazy.to_delayed(optimize_graph=optimize)]
        chunks = delayed_chunks(lazy, optimize)
        return chunks.reshape(len(chunks), -1).tolist()

    def add(self, down: int, across: int, part: Any) -> None:
        self._parts[down][across] = part

    def finish(self) -> Any:
        row_blocks = [join(_in_order(parts), 1) for parts in _in_order(self._parts)]
        if _is_array(lazy := _collection(self._value)):
            whole = join(row_blocks, 0)
            return whole if lazy is self._value else self._value.copy(data=whole)
        from dask.dataframe.dispatch import concat  # which joins the partitions' categories

        if not isinstance(row_blocks[0], pd.Index):
            self.row_labels = joined_labels([block.index for block in row_blocks])
        return concat([block for block in row_blocks if len(block)] or row_blocks)


class _Spooling:
    """Reads a table once, into this process's temporary file."""

    row_labels: pd.Index | None = None

    def __init__(self, source: Source) -> None:
        self._source, self._lock = source, threading.Lock()
        self._facts: dict[tuple[int, int], Any] = {}
        self._spool: Spool | None = None
        self.start = source.parts

    def add(self, down: int, across: int, part: Part) -> None:
        if part is None:
            return
        block, self._facts[down, across] = part
        with self._lock:
            self._spool = self._spool or Spool(self._source.edges, self._source.guess_bytes(block))
        self._spool.add(down, self._source.edges[across], block)

    def finish(self) -> Table:
        if self._spool is None:
            return Table((0, self._source.edges[-1]))
        table = self._spool.table()
        self._source.describe(table, _in_order(self._facts))
        self.row_labels = table.row_labels
        return table


def _in_order(numbered: dict[Any, Any]) -> list[Any]:
    return [numbered[number] for number in sorted(numbered)]


def _collection(value: Any) -> Any:
    """xarray holds its Dask array inside."""
    return value.data if type(value).__module__.startswith("xarray.") else value


def _is_array(lazy: Any) -> bool:
    return hasattr(type(lazy), "numblocks")


def _has_lazy_rows(value: Any) -> bool:
    """A Delayed has any attribute that it is asked for, but its class does not."""
    return dask.is_dask_collection(value) and hasattr(type(value), "ndim") and value.ndim in (1, 2)


def compute_together(
    found: dict[str, Container], opened: dict[str, Table], beside: dict[str, Any]
) -> tuple[dict[str, Table], dict[str, Any]]:
    """Adds the lazy tables to those that are ``opened``, and computes what is ``beside`` them."""
    tables = {name: container.lazy for name, container in found.items() if name not in opened}
    values = {name: value for name, value in beside.items() if _has_lazy_rows(value)}
    shuffles = {name: find_shuffles(lazy) for name, lazy in (tables | values).items()}
    arrays = {name: Chunks(lazy) for name, lazy in tables.items() if _is_array(lazy)}
    readers: dict[str, _Reader] = {name: _InMemory(value) for name, value in values.items()}
    given = [*found, *(name for name, value in beside.items() if value is not None)]
    has_local = any(table.is_local for table in opened.values())
    keeps = OnWorkers if active_client() and not has_local else _Spooling
    is_steady = len(arrays) == len(tables) and not any(shuffles[name] for name in arrays)
    if is_steady and not has_local and not any(array.needs_copy() for array in arrays.values()):
        opened = opened | {name: array.on_workers() for name, array in arrays.items()}
    elif (
        is_steady
        and keeps is OnWorkers
        and len(shuffles) == 1
        and all(a.is_plain for a in arrays.values())
    ):
        opened = opened | {name: array.rechunked() for name, array in arrays.items()}
    else:
        for name, lazy in tables.items():
            readers[name] = keeps(arrays.get(name) or Partitions(lazy, len(given) > 1))

    origins = {shuffles.get(name, frozenset()) for name in given}
    steady = len(origins) > 1 and all(map(can_be_steadied, origins))
    results = _read(readers, at_once=any(origins), steady=steady)
    opened = opened | {name: results[name] for name in tables if name in results}
    if len(origins) > 1 and not steady:
        _warn_of_shuffles({name: readers[name] for name in shuffles if shuffles[name]}, given)

    first = next(iter(found))
    labels = opened[first].row_labels if first in tables else None
    labels = found[first].row_labels if labels is None else labels
    for name in values:
        if readers[name].row_labels is None:
            results[name] = _relabelled(results[name], labels)
    return opened, beside | {name: results[name] for name in values}


def _read(readers: dict[str, _Reader], at_once: bool, steady: bool) -> dict[str, Any]:
    # Optimising one of several would give it a shuffle of its own, of only its columns.
    parts = {
        (reader, down, across): part
        for reader in readers.values()
        for down, line in enumerate(reader.start(optimize=len(readers) == 1))
        for across, part in enumerate(line)
    }
    if steady:
        parts = dict(zip(parts, steadied(list(parts.values())), strict=True))
    if any(isinstance(reader, OnWorkers) for reader in readers.values()):
        parts = dict(zip(parts, dask.persist(*parts.values()), strict=True))
        for reader, down, across in [key for key in parts if isinstance(key[0], OnWorkers)]:
            reader.add(down, across, parts.pop((reader, down, across)))
    groups: defaultdict[tuple[int, int], list[Delivery]] = defaultdict(list)
    for (reader, down, across), part in parts.items():
        groups[(0, 0) if at_once else (down, across)].append(
            (part, partial(reader.add, down, across))
        )
    deliver(list(groups.values()))
    return {name: reader.finish() for name, reader in readers.items()}


def _warn_of_shuffles(shuffled: dict[str, _Reader], given: list[str]) -> None:
    """For inputs that do not share their shuffles. Distinct row labels would show a mismatch."""
    for name, reader in shuffled.items():
        if reader.row_labels is None or not reader.row_labels.is_unique:
            others = " and ".join(other for other in given if other != name)
            warn(
                f"{name} comes from a Dask shuffle, which promises no order of rows, so they may "
                f"not match those of {others}. Take all of them from one Dask frame, and call "
                "persist() on it first if you convert or compute any."
            )
            return


def _relabelled(value: Any, labels: pd.Index | None) -> Any:
    """A value whose partitions only counted their rows is matched to the table by position."""
    if not isinstance(value, pd.DataFrame | pd.Series):
        return value
    fits = labels is not None and len(labels) == len(value)
    return value.set_axis(labels if fits else np.arange(len(value)))
