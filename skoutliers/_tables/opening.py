"""Tells the kinds of input apart, and refuses what cannot be a table."""

import sys
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from . import containers
from .advice import advice
from .containers import Container
from .labels import check_same_index
from .table import Table, epsilon_of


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
    if _is_instance(X, "anndata", "AnnData"):
        if X.X is None:
            raise ValueError(f"{name} is an AnnData without X. Pass one of its layers.")
        return containers.Labelled(X, as_container(X.X, name), X.var_names, X.obs_names)
    if _is_instance(X, "xarray", "DataArray"):
        rows, columns = (X.indexes.get(dimension) for dimension in X.dims)
        return containers.Labelled(X, _inside_xarray(X, name), columns, rows)
    return _as_plain_container(X, name)


def as_other_frame(X: Any, name: str) -> nw.DataFrame | None:
    if isinstance(X, np.ndarray) or sparse.issparse(X):
        return None
    if _is_instance(X, "pyarrow", "RecordBatch"):
        X = sys.modules["pyarrow"].table(X)
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(
            f"{name} is a lazy {type(X).__name__}. Pass its result, as from {name}.collect()."
        )
    return frame if isinstance(frame, nw.DataFrame) else None


def _inside_xarray(X: Any, name: str) -> Container:
    if X.chunks or X.dtype.kind not in "biuf":
        return as_container(X.data, name)
    preferred = X.encoding.get("preferred_chunks", {})
    is_chunked = all(dimension in preferred for dimension in X.dims)
    return containers.OnDisk(X.variable, [preferred[d] for d in X.dims] if is_chunked else None)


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


def open_table(X: Any, name: str = "X", locally: bool = False) -> Table:
    """Wrap the user's input. ``locally`` keeps a Dask array's search off its workers."""
    container = as_container(X, name)
    shape = container.value.shape
    if not container.n_columns or (isinstance(shape[0], int) and shape[0] < 2):
        _refuse_shape(shape, name)
    if container.n_columns >= 2**31:
        raise ValueError(f"{name} has {container.n_columns:,} columns; the limit is {2**31 - 1:,}.")
    kind = "f" if container.dtype is None else container.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported in {name}. Take the real part or magnitude.")
    if kind not in "biuf" and not (kind in "OUST" and _is_in_memory(container)):
        raise ValueError(f"{name} has no numeric column: its dtype is {container.dtype}.")
    table = container.open(locally)
    table.labels, table.row_labels = container.labels, container.row_labels
    if container.dtype is not None and kind in "biuf":
        table.given_epsilons = epsilon_of(container.dtype)
    if table.n_rows < 2:
        _refuse_shape((table.n_rows, table.n_columns), name)
    if len(table.skipped) == table.n_columns:
        raise ValueError(f"{name} has no numeric column. {advice(table)}".strip())
    return table


def _is_in_memory(container: Container) -> bool:
    return isinstance(getattr(container, "inner", container), containers.Array)


def _refuse_shape(shape: tuple[int, ...], name: str) -> None:
    count, noun, least = (shape[0], "sample", 2) if shape[1] else (0, "feature", 1)
    raise ValueError(
        f"{name} has {count} {noun}(s) (shape={tuple(shape)}) while a minimum of {least} is "
        "required to correlate columns."
    )


def open_both(X: Any, Y: Any) -> tuple[Table, Table]:
    """Rows are matched by position, so refuse two tables that seem to disagree about them."""
    left, right = open_table(X), open_table(Y, "Y")
    if left.is_local and right.runner():
        right = open_table(Y, "Y", locally=True)
    if right.is_local and left.runner():
        left = open_table(X, "X", locally=True)
    if left.n_rows != right.n_rows:
        raise ValueError(f"X has {left.n_rows} rows and Y has {right.n_rows}; they must match.")
    check_same_index(left, right.row_labels, "Y")
    return left, right
