"""Tells the kinds of input apart, and refuses what cannot be a table."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from scipy import sparse

from . import containers
from .advice import advice
from .arrow_extensions import with_hashable_types
from .categories import with_categories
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
    if name == "Y":
        X = _as_columns(X, name)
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


def _as_columns(X: Any, name: str) -> Any:
    """A Series or a vector as a table of one column, and anything else as it is."""
    if isinstance(X, Real):
        raise ValueError(f"The second argument is Y, another table. For a threshold, pass rho={X}.")
    if isinstance(X, pd.Index | ExtensionArray):
        column = containers.PandasFrame(pd.Series(X).to_frame())
        column.row_labels = None  # it only counts them
        return column
    if _is_instance(X, "pyarrow", "Array") or _is_instance(X, "pyarrow", "ChunkedArray"):
        return sys.modules["pyarrow"].table({"0": X})
    if isinstance(X, Sequence) and not isinstance(X, str):
        X = _as_array(X, name)
    if len(getattr(X, "shape", ())) != 1:
        return X
    if hasattr(X, "to_frame"):
        return X.to_frame()
    if _is_instance(X, "xarray", "DataArray"):
        return X.expand_dims({"column": [0 if X.name is None else X.name]}, axis=1)
    return (X if hasattr(X, "reshape") else X[:]).reshape((-1, 1))


def with_names(X: Any, names: Any, name: str = "X") -> Container:
    """The container, with the user's ``feature_names`` for its columns if there are any."""
    container = as_container(X, name)
    if names is None:
        return container
    if container.labels is not None:
        raise ValueError(f"{name} has its own column names: rename those, or omit feature_names.")
    if np.ndim(names) != 1 or len(names) != container.n_columns:
        raise ValueError(
            f"feature_names must have one name for each of the {container.n_columns} columns of "
            f"{name}, but has shape {np.shape(names)}."
        )
    return containers.Labelled(
        container.value, container, pd.Index(list(names)), container.row_labels
    )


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
    given: dict[str, Any], beside: dict[str, Any], categories: bool = False, is_fitted: bool = False
) -> tuple[list[Table], dict[str, Any]]:
    """The tables, and in memory what comes beside them for each row. Both are given by name.

    Rows are matched by position, so refuse two tables that seem to disagree about them.
    ``categories`` take part on request. Identifiers do not, unless a detector ``is_fitted``.
    """
    found = {name: as_container(X, name) for name, X in given.items()}
    for name, container in found.items():
        _check_container(container, name)
    opened = {name: container.open() for name, container in found.items() if container.lazy is None}
    if len(opened) < len(found) or any(map(_is_lazy, beside.values())):
        from .together import compute_together

        opened, beside = compute_together(found, opened, beside)
    if categories:
        opened = {name: with_categories(own, name, not is_fitted) for name, own in opened.items()}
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
        if table.levels is not None:
            raise ValueError(
                f"{name} has no column of numbers or categories. One with more levels than half "
                f"its values counts as an identifier. {advice(table)}".strip()
            )
        hint = "To compare text and categories, pass method='association'."
        hint = advice(table) or hint * bool(table.categories)
        raise ValueError(f"{name} has no numeric column. {hint}".strip())
    return table


def _is_in_memory(container: Container) -> bool:
    while isinstance(container, containers.Labelled):
        container = container.inner
    return isinstance(container, containers.Array)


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
