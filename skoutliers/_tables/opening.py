"""Tells the kinds of input apart, and refuses what cannot be a table."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from . import containers
from .advice import advice
from .arrow_extensions import with_hashable_types
from .containers import Container
from .fill_values import declared_fills, mask_fills
from .labels import check_same_index
from .table import Table, epsilon_of

_MOST_LINES = 2**31 - 1  # rows or columns: the kernels number them in 32 bits


def _is_instance(X: Any, module: str, name: str) -> bool:
    """Checks against an optional library without importing it."""
    return isinstance(X, getattr(sys.modules.get(module), name, ()))


def as_container(X: Any, name: str = "X") -> Container:
    """Recognise the user's object, without reading its values."""
    if isinstance(X, Container):
        return X
    if isinstance(X, pd.DataFrame):
        return containers.PandasFrame(X)
    if _is_instance(X, "dask.dataframe", "DataFrame"):
        return containers.DaskFrame(X)
    if (frame := as_other_frame(X, name)) is not None:
        return containers.OtherFrame(X, frame)
    if not hasattr(X, "shape"):
        X = _as_array(X, name)
    if len(X.shape) != 2:
        raise ValueError(
            f"{name} must be a 2-D table with samples in rows, got shape {X.shape}. Reshape your "
            f"data, with {name}.reshape(-1, 1) if it is one column."
        )
    if _is_instance(X, "anndata", "AnnData") or _is_instance(X, "anndata", "Raw"):
        if X.X is None:
            raise ValueError(f"{name} is an AnnData without X. Pass one of its layers.")
        return containers.Labelled(X, as_container(X.X, name), X.var_names, X.obs_names)
    if _is_instance(X, "xarray", "DataArray"):
        rows, columns = (X.indexes.get(dimension) for dimension in X.dims)
        return containers.Labelled(X, _inside_xarray(X.variable, name), columns, rows)
    if _is_instance(X, "xarray", "Variable"):
        return containers.Labelled(X, _inside_xarray(X, name), None, None)
    return _as_plain_container(X, name)


def as_other_frame(X: Any, name: str) -> nw.DataFrame | None:
    if isinstance(X, np.ndarray) or sparse.issparse(X):
        return None
    if _is_instance(X, "pyarrow", "RecordBatch"):
        X = sys.modules["pyarrow"].table(X)
    if _is_instance(X, "pyarrow", "Table"):
        X = with_hashable_types(X)
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(
            f"{name} is a lazy {type(X).__name__}. Pass its result, as from {name}.collect()."
        )
    return frame if isinstance(frame, nw.DataFrame) else None


def _inside_xarray(X: Any, name: str) -> Container:
    if X.chunks and len(fills := declared_fills(X, X.dtype)):
        mask = partial(mask_fills, fills)
        return as_container(X.data.map_blocks(mask, dtype=X.dtype, meta=X.data._meta), name)
    if X.chunks or X.dtype.kind not in "biuf":
        return as_container(X.data, name)
    preferred = X.encoding.get("preferred_chunks", {})
    is_chunked = all(dimension in preferred for dimension in X.dims)
    return containers.OnDisk(X, [preferred[d] for d in X.dims] if is_chunked else None)


def _as_plain_container(X: Any, name: str) -> Container:
    if isinstance(X, np.matrix):
        X = np.asarray(X)
    if isinstance(X, np.ndarray) or sparse.issparse(X):
        return containers.Array(X)
    if _is_instance(X, "dask.array", "Array"):
        if np.isnan(X.shape).any():
            raise ValueError(f"{name} has unknown chunk sizes. Call {name}.compute_chunk_sizes().")
        return containers.DaskArray(X)
    if hasattr(X, "to_scipy_sparse"):
        return containers.Array(X.to_scipy_sparse())
    dtype = getattr(X, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "biufc" and hasattr(X, "__getitem__"):
        return containers.OnDisk(X)
    return containers.Array(_as_array(X, name))


def _as_array(X: Any, name: str) -> np.ndarray:
    """Lists, and what can make an array of itself and has no names to lose."""
    if isinstance(X, Iterator):
        raise TypeError(
            f"{name} is a {type(X).__name__}, which cannot be read as a table: it gives its parts "
            f"only once. Leave out chunksize=, or join the parts with pd.concat({name}). For a "
            "file that is larger than memory, use dask.dataframe.read_csv."
        )
    is_list = isinstance(X, Sequence)
    converts = any(hasattr(X, way) for way in ("__array__", "__array_interface__"))
    if not (is_list or X is None or np.isscalar(X)) and (not converts or hasattr(X, "columns")):
        raise TypeError(
            f"{name} is a {type(X).__name__}, which cannot be read as a table. Pass an array, a "
            "sparse matrix or a DataFrame."
        )
    try:
        array = np.asanyarray(X)
    except ValueError as error:
        raise ValueError(f"{name} is not a table with rows of one length: {error}") from error
    if is_list and array.dtype.kind in "US":  # NumPy turns numbers beside text into text
        array = np.array(X, object)
    if is_list and array.ndim == 2 and any(map(np.ma.is_masked, X)):
        return np.ma.array(array, mask=[np.ma.getmaskarray(row) for row in X])
    return array


def open_table(X: Any, name: str = "X") -> Table:
    """Wrap the user's input."""
    return open_inputs({name: X}, {})[0][0]


def open_inputs(
    given: dict[str, Any], beside: dict[str, Any]
) -> tuple[list[Table], dict[str, Any]]:
    """The tables, and in memory what comes beside them for each row. Both are given by name.

    Rows are matched by position, so refuse two tables that seem to disagree about them.
    """
    if isinstance(Y := given.get("Y"), Real):
        raise ValueError(f"The second argument is Y, another table. For a threshold, pass rho={Y}.")
    found = {name: as_container(X, name) for name, X in given.items()}
    for name, container in found.items():
        _check_container(container, name)
    opened = {name: container.open() for name, container in found.items() if container.lazy is None}
    if len(opened) < len(found) or any(map(_is_lazy, beside.values())):
        from .together import compute_together

        opened, beside = compute_together(found, opened, beside)
    first, *others = (_finish(opened[name], container, name) for name, container in found.items())
    for other in others:
        if first.n_rows != other.n_rows:
            raise ValueError(
                f"X has {first.n_rows} rows and Y has {other.n_rows}; they must match."
            )
        check_same_index(first, other.row_labels, "Y")
    return [first, *others], beside


def _is_lazy(value: Any) -> bool:
    return (
        value is not None
        and "dask" in sys.modules
        and sys.modules["dask"].is_dask_collection(value)
    )


def _check_container(container: Container, name: str) -> None:
    _check_shape(container.value.shape[0], container.n_columns, name)
    kind = "f" if container.dtype is None else container.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported in {name}. Take the real part or magnitude.")
    if kind not in "biuf" and not (kind in "OUST" and _is_in_memory(container)):
        raise ValueError(f"{name} has no numeric column: its dtype is {container.dtype}.")


def _finish(table: Table, container: Container, name: str) -> Table:
    table.labels = container.labels
    if container.row_labels is not None:
        table.row_labels = container.row_labels
    if container.dtype is not None and container.dtype.kind in "biuf":
        table.given_epsilons = epsilon_of(container.dtype)
    _check_shape(table.n_rows, table.n_columns, name)
    if len(table.skipped) == table.n_columns:
        raise ValueError(f"{name} has no numeric column. {advice(table)}".strip())
    return table


def _is_in_memory(container: Container) -> bool:
    return isinstance(getattr(container, "inner", container), containers.Array)


def _check_shape(n_rows: Any, n_columns: int, name: str) -> None:
    """A Dask frame does not know its number of rows until it has been computed."""
    for count, noun, least, lines in [
        (n_columns, "feature", 1, "columns"),
        (n_rows, "sample", 2, "rows"),
    ]:
        if not isinstance(count, int | np.integer):
            continue
        if count < least:
            raise ValueError(
                f"{name} has {count} {noun}(s) (shape={(n_rows, n_columns)}) while a minimum of "
                f"{least} is required to correlate columns."
            )
        if count > _MOST_LINES:
            raise ValueError(f"{name} has {count:,} {lines}; the limit is {_MOST_LINES:,}.")
