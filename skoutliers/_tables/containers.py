"""The user's object: its labels, how to open it as a table, and how to take some columns of it."""

import importlib
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from .arrays import SparseTable, open_array
from .other_frames import NarwhalsTable, frame_to_array, frame_to_pandas, select
from .pandas_frames import PandasTable, open_pandas, pandas_to_array
from .stored import Stored
from .table import Table


class Container:
    """Nothing is read until `open` or `take`."""

    labels: Any = None  # of the columns
    row_labels: pd.Index | None = None
    dtype: np.dtype | None = None  # if all columns have the same
    lazy: Any = None  # the Dask collection that has its values, if one does

    def __init__(self, value: Any, n_columns: int | None = None) -> None:
        self.value = value  # what a selector of the user's own gets
        self.n_columns = value.shape[1] if n_columns is None else n_columns

    def open(self) -> Table:
        """Unless it is `lazy`: those are computed together."""
        raise NotImplementedError

    def take(self, positions: np.ndarray, output: str) -> Any:
        """Ascending columns, in a form that scikit-learn's ``set_output`` leaves or can wrap."""
        raise NotImplementedError


class Array(Container):
    def __init__(self, value: Any) -> None:
        super().__init__(value)
        self.dtype = value.dtype

    def open(self) -> Table:
        X = self.value
        if sparse.issparse(X):
            return SparseTable(X)
        if X.dtype.kind not in "OUST":
            return open_array(X)
        objects = X.astype(object, copy=False)
        if np.ma.is_masked(X):
            objects = np.where(np.ma.getmaskarray(X), np.array(None), np.ma.getdata(objects))
        return PandasTable(pd.DataFrame(np.asarray(objects), dtype=object, copy=False))

    def take(self, positions: np.ndarray, output: str) -> Any:
        X = self.value
        chosen = (X.tocsr() if sparse.issparse(X) and X.format != "csc" else X)[:, positions]
        if hasattr(chosen, "_view_args"):  # of an AnnData view, to which it would pass every write
            chosen = chosen.copy()
        return _wrappable(chosen, output)


def _wrappable(values: Any, output: str) -> Any:
    """polars would drop a mask."""
    if output == "polars" and np.ma.is_masked(values):
        return np.where(values.mask, np.nan, values.data)
    return values


class OnDisk(Container):
    def __init__(self, value: Any, chunks: Any = None) -> None:
        super().__init__(value)
        self.stored = Stored(value, chunks)
        self.dtype = self.stored.dtype

    def open(self) -> Table:
        return self.stored.open()

    def take(self, positions: np.ndarray, output: str) -> Any:
        return _wrappable(self.stored.take(positions), output)


class PandasFrame(Container):
    def __init__(self, value: pd.DataFrame) -> None:
        super().__init__(value)
        self.labels, self.row_labels = value.columns, value.index

    def open(self) -> Table:
        return open_pandas(self.value)

    def take(self, positions: np.ndarray, output: str) -> Any:
        frame = self.value
        foreign = {d for d in set(frame.dtypes) if isinstance(d, np.dtype) and not d.isnative}
        if foreign:  # pandas cannot take from the other byte order
            arrays = [column.array for _, column in frame.items()]
            arrays = [
                a
                if getattr(a.dtype, "numpy_dtype", None) not in foreign
                else a.astype(a.dtype.numpy_dtype.newbyteorder("="))
                for a in arrays
            ]
            frame = pd.DataFrame(dict(enumerate(arrays)), frame.index).set_axis(self.labels, axis=1)
        chosen = frame.take(positions, axis=1)
        if output == "polars" and len(positions):
            return _to_polars(chosen)
        return chosen if output == "pandas" else pandas_to_array(chosen)


def _to_polars(frame: pd.DataFrame) -> Any:
    columns = {}
    for position, (_, column) in enumerate(frame.items()):
        is_sparse = isinstance(column.dtype, pd.SparseDtype)
        columns[f"x{position}"] = (
            pandas_to_array(column.to_frame())[:, 0] if is_sparse else column.array
        )
    return importlib.import_module("polars").from_pandas(pd.DataFrame(columns))


class OtherFrame(Container):
    def __init__(self, value: Any, frame: nw.DataFrame) -> None:
        self.frame, self.labels = frame, frame.columns
        super().__init__(value, len(self.labels))

    def open(self) -> Table:
        return NarwhalsTable(self.frame, self.labels)

    def take(self, positions: np.ndarray, output: str) -> Any:
        if not len(positions):
            return np.empty((len(self.frame), 0))
        chosen = select(self.frame, positions)
        if output == "polars":
            return chosen.to_polars().clone()  # scikit-learn renames it in place
        return frame_to_pandas(chosen) if output == "pandas" else frame_to_array(chosen)


class DaskArray(Container):
    def __init__(self, value: Any) -> None:
        super().__init__(value)
        self.dtype, self.lazy = value.dtype, value

    def take(self, positions: np.ndarray, output: str) -> Any:
        from .lazy import take_from_array

        chosen = take_from_array(self.value, positions)
        return chosen if output == "default" else _wrappable(chosen.compute(), output)


class DaskFrame(Container):
    def __init__(self, value: Any) -> None:
        super().__init__(value, len(value.columns))
        self.labels, self.lazy = value.columns, value

    def take(self, positions: np.ndarray, output: str) -> Any:
        chosen = self.value.iloc[:, positions.tolist()]
        if output == "default":
            return chosen
        return PandasFrame(chosen.compute()).take(np.arange(len(positions)), output)


class Labelled(Container):
    """An array with labels beside it, as AnnData and xarray hold one."""

    def __init__(
        self, value: Any, inner: Container, labels: pd.Index | None, row_labels: pd.Index | None
    ) -> None:
        super().__init__(value)
        self.inner, self.labels, self.row_labels = inner, labels, row_labels
        self.dtype, self.lazy = inner.dtype, inner.lazy

    def open(self) -> Table:
        return self.inner.open()

    def take(self, positions: np.ndarray, output: str) -> Any:
        values = self.inner.take(positions, output)
        if output == "pandas" and not sparse.issparse(values):
            return pd.DataFrame(values, self.row_labels)
        return values
