"""Tells the kinds of input apart, and refuses what cannot be a table."""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .arrays import SparseTable, open_array
from .chunked import ChunkedTable
from .frames import PandasTable, PolarsTable
from .table import Table


def _is_instance(X: Any, module: str, name: str) -> bool:
    """Checks against an optional library without importing it."""
    return isinstance(X, getattr(sys.modules.get(module), name, ()))


def is_dask(X: Any) -> bool:
    return _is_instance(X, "dask.array", "Array")


def is_frame(X: Any) -> bool:
    return isinstance(X, pd.DataFrame) or _is_instance(X, "polars", "DataFrame")


def as_two_dimensional(X: Any, name: str = "X") -> Any:
    """A frame, a sparse matrix, a Dask array or a NumPy array, with two known dimensions."""
    if _is_instance(X, "polars", "LazyFrame"):
        raise TypeError(f"{name} is a polars LazyFrame. Pass {name}.collect().")
    if _is_instance(X, "dask.dataframe", "DataFrame"):
        raise TypeError(f"{name} is a Dask DataFrame. Pass {name}.to_dask_array(lengths=True).")
    if not (is_frame(X) or is_dask(X) or sparse.issparse(X) or isinstance(X, np.ndarray)):
        try:
            array = np.asarray(X)
        except ValueError as error:
            raise ValueError(f"{name} is not a table with rows of one length: {error}") from error
        # NumPy turns a list of numbers and text into text throughout.
        X = (
            np.array(X, object)
            if isinstance(X, list | tuple) and array.dtype.kind in "US"
            else array
        )
    if isinstance(X, np.matrix):
        X = np.asarray(X)
    if len(X.shape) != 2:
        raise ValueError(
            f"{name} must be a 2-D table with samples in rows, got shape {X.shape}. Reshape your "
            f"data, with {name}.reshape(-1, 1) if it is one column."
        )
    if is_dask(X) and np.isnan(X.shape).any():
        raise ValueError(f"{name} has unknown chunk sizes. Call {name}.compute_chunk_sizes().")
    return X


def open_table(X: Any, name: str = "X") -> Table:
    """Wrap the user's input. Nothing is copied but a sparse matrix's entries."""
    X = as_two_dimensional(X, name)
    for axis, (noun, least) in reversed(list(enumerate([("sample", 2), ("feature", 1)]))):
        if X.shape[axis] < least:
            raise ValueError(
                f"{name} has {X.shape[axis]} {noun}(s) (shape={tuple(X.shape)}) while a minimum "
                f"of {least} is required to correlate columns."
            )
    if X.shape[1] >= 2**31:
        raise ValueError(f"{name} has {X.shape[1]:,} columns; the limit is {2**31 - 1:,}.")
    table = _wrap(X, name)
    if len(table.skipped) == table.n_columns:
        raise ValueError(f"{name} has no numeric column. {text_advice(table)}".strip())
    return table


def _wrap(X: Any, name: str) -> Table:
    if is_frame(X):
        return PandasTable(X) if isinstance(X, pd.DataFrame) else PolarsTable(X)
    if X.dtype.kind == "c":
        raise ValueError(f"Complex data not supported in {name}. Take the real part or magnitude.")
    if X.dtype.kind in "OUST" and isinstance(X, np.ndarray):
        objects = X.astype(object, copy=False)
        if np.ma.is_masked(X):
            objects = np.where(np.ma.getmaskarray(X), np.array(None), np.ma.getdata(objects))
        table = PandasTable(pd.DataFrame(np.asarray(objects), dtype=object, copy=False))
        table.labels = None
        return table
    if X.dtype.kind not in "biuf":
        raise ValueError(f"{name} has no numeric column: its dtype is {X.dtype}.")
    if is_dask(X):
        return ChunkedTable(X)
    if sparse.issparse(X):
        return SparseTable(X)
    return open_array(X)


def text_advice(table: Table) -> str:
    """What to tell the user about text that looks like numbers, if there is any."""
    positions = table.numbers_as_text()
    if not positions:
        return ""
    return (
        f"These columns hold text that looks like numbers, and are skipped: "
        f"{table.describe(positions)}. Convert them, or read the file with the right decimal=, "
        "thousands= and na_values=."
    )


def check_same_rows(X: Any, Y: Any, left: Table, right: Table) -> None:
    """Rows are matched by position, so refuse two tables that seem to disagree about them."""
    if left.n_rows != right.n_rows:
        raise ValueError(f"X has {left.n_rows} rows and Y has {right.n_rows}; they must match.")
    check_same_index(X, Y, "Y")


def check_same_index(X: Any, other: Any, name: str) -> None:
    indexed = isinstance(X, pd.DataFrame) and isinstance(other, pd.DataFrame | pd.Series)
    if indexed and not X.index.equals(other.index):
        raise ValueError(
            f"The indexes of X and {name} differ. Align them with {name}.loc[X.index], or use "
            "reset_index(drop=True) on both to match rows by position."
        )


def check_same_columns(values: Any, table: Table, name: str) -> None:
    """Values are matched to columns by position, so refuse a Series that is in another order."""
    if isinstance(values, pd.Series) and table.labels is not None:
        labels = pd.Index(table.labels)
        if not values.index.equals(labels) and set(values.index) == set(labels):
            raise ValueError(
                f"The index of {name} has the columns of X in another order. Align it with "
                ".loc[X.columns], or pass .to_numpy() to match by position."
            )


def take_columns(X: Any, positions: np.ndarray, keep_frame: bool) -> Any:
    """Chosen columns of the user's input: sparse, masked or lazy if it was."""
    if sparse.issparse(X):
        return (X if X.format == "csc" else X.tocsr())[:, positions]
    if not is_frame(X):
        return X[:, positions]
    if isinstance(X, pd.DataFrame):
        chosen = X.take(positions, axis=1)
        return chosen if keep_frame else chosen.to_numpy(copy=True)
    chosen = X[:, positions.tolist()]
    if keep_frame:
        return chosen
    return chosen.to_numpy(writable=True) if len(positions) else np.empty((len(X), 0))
