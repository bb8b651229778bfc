"""pandas frames, read natively: narwhals knows neither sparse columns nor repeated labels."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from .arrays import SparseTable
from .frames import FrameTable, number_kinds, objects_to_floats, text_sample
from .panel import Reading, as_slice, to_floats
from .table import Table, epsilon_of


def sort_dtype(dtype: Any) -> str:
    """One of "number", "object", "text", "complex" and "other"."""
    if isinstance(dtype, pd.ArrowDtype) and "_view" in str(dtype):  # pandas cannot say what it is
        return "text" if str(dtype).startswith("string") else "other"
    if isinstance(dtype, pd.CategoricalDtype):
        return "other"
    for name, test in [
        ("complex", types.is_complex_dtype),
        ("object", types.is_object_dtype),
        ("number", types.is_numeric_dtype),
        ("number", types.is_bool_dtype),
        ("text", types.is_string_dtype),
    ]:
        if test(dtype):
            return name
    return "other"


def _quick_key(dtype: Any) -> Any:
    """Equal for equal dtypes, which are slow to compare themselves."""
    if type(dtype) is pd.SparseDtype:
        return dtype.subtype, repr(dtype.fill_value)
    if type(dtype) is pd.ArrowDtype:
        arrow_type = dtype.pyarrow_dtype  # an extension type need not be hashable
        return "arrow", arrow_type if isinstance(arrow_type, Hashable) else str(arrow_type)
    return ("numpy", dtype) if isinstance(dtype, np.dtype) else dtype.name


def as_objects(array: Any) -> np.ndarray:
    is_arrow = isinstance(array.dtype, pd.ArrowDtype)
    if is_arrow and "_view" in str(array.dtype):
        return np.fromiter(array.__arrow_array__().to_pylist(), object, len(array))
    return np.asarray(array.astype(object), object)


def _is_categorical(dtype: Any) -> bool:
    is_arrow = isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary")
    return is_arrow or isinstance(dtype, pd.CategoricalDtype)


class PandasTable(FrameTable):
    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__(frame.shape, frame.columns)
        self.frame = frame
        self.kinds, self.dtypes = number_kinds(frame.dtypes.tolist(), _quick_key)
        self.given_epsilons = np.array(list(map(epsilon_of, self.dtypes)))[self.kinds]
        sorts = np.array([sort_dtype(dtype) for dtype in self.dtypes], "U7")[self.kinds]
        if (sorts == "complex").any():
            raise self.refuse_complex(np.flatnonzero(sorts == "complex"))
        has_objects = sorts == "object"
        for k in np.flatnonzero(has_objects).tolist():
            sorts[k] = "number" if self.holds_numbers(k, as_objects(self.arrays[k])) else "text"
        self.skipped = np.flatnonzero(sorts != "number")
        is_declared = np.array(list(map(_is_categorical, self.dtypes)), bool)[self.kinds]
        self.sort_texts(sorts == "text", has_objects, is_declared)

    @cached_property
    def arrays(self) -> list[Any]:
        """pandas' own iterator is private, but a Series for each column costs fifty times more."""
        if hasattr(self.frame, "_iter_column_arrays"):
            return list(self.frame._iter_column_arrays())
        return [column.array for _, column in self.frame.items()]

    def sample(self, position: int) -> np.ndarray:
        array = self.arrays[position]
        if not isinstance(array.dtype, pd.StringDtype):
            array = as_objects(array)
        return as_objects(text_sample(array[~pd.isna(array)]))

    def keys(self, position: int) -> Any:
        array = self.arrays[position]
        if isinstance(array, pd.Categorical):
            codes = array.codes
            return codes if codes.min() >= 0 else np.where(codes < 0, np.nan, codes)
        return array if isinstance(array.dtype, pd.StringDtype) else as_objects(array)

    def is_cheap(self) -> bool:
        return all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in self.dtypes)

    def block(self, positions: np.ndarray, reading: Reading) -> np.ndarray:
        dtype = self.dtypes[self.kinds[positions[0]]]
        if isinstance(dtype, np.dtype) and dtype.kind != "O" and dtype.isnative:
            return self.frame.iloc[:, as_slice(positions)].to_numpy()
        arrays = [self.arrays[k] for k in positions.tolist()]
        if isinstance(dtype, pd.SparseDtype) and dtype.subtype.kind != "O":
            values, missing = _densify(arrays, dtype, self.n_rows)
        elif isinstance(dtype, pd.SparseDtype) or dtype.kind not in "biuf":
            return objects_to_floats(map(as_objects, arrays), reading)
        elif isinstance(dtype, np.dtype):
            return np.array(arrays, dtype.newbyteorder("=")).T
        else:
            joined = type(arrays[0])._concat_same_type(arrays)
            values = joined.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
            values, missing = (a.reshape(len(arrays), -1).T for a in (values, joined.isna()))
        return to_floats(values, reading, missing) if missing.any() else values


def _entries(arrays: list[Any], n_rows: int) -> sparse.csc_array:
    rows = [array.sp_index.to_int_index().indices for array in arrays]
    values = np.concatenate([array.sp_values for array in arrays])
    starts = np.cumsum([0, *map(len, rows)])
    if values.dtype == np.float16:  # which SciPy lacks
        values = values.astype(np.float32)
    return sparse.csc_array((values, np.concatenate(rows), starts), (n_rows, len(arrays)))


def _densify(
    arrays: list[Any], dtype: pd.SparseDtype, n_rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """The values, and where a gap fills them: it may be one that their own type cannot hold."""
    entries, is_gap = _entries(arrays, n_rows).tocoo(), pd.isna(dtype.fill_value)
    values = np.full(entries.shape, 0 if is_gap else dtype.fill_value, entries.dtype, "F")
    missing = np.full(entries.shape, is_gap, order="F")
    values[entries.coords], missing[entries.coords] = entries.data, False
    return values, missing


def open_pandas(frame: pd.DataFrame) -> Table:
    """A frame of sparse columns that are filled with 0 stays sparse."""
    table = PandasTable(frame)
    if len(table.skipped) or not all(map(_fills_with_zero, table.dtypes)):
        return table
    subtypes = {dtype.subtype for dtype in table.dtypes}
    wide = (a.sp_values for a in table.arrays if a.sp_values.dtype.kind in "iu")
    if len(subtypes) > 1 and any(np.abs(values * 1.0).max(initial=0) >= 2**53 for values in wide):
        return table  # their common type would round
    entries = SparseTable(_entries(table.arrays, len(frame)))
    entries.given_epsilons = table.given_epsilons
    return entries


def _fills_with_zero(dtype: Any) -> bool:
    is_sparse = isinstance(dtype, pd.SparseDtype) and dtype.subtype.kind in "biuf"
    return is_sparse and not pd.isna(dtype.fill_value) and dtype.fill_value == 0


def pandas_to_array(frame: pd.DataFrame) -> np.ndarray:
    """Numbers, with NaN for gaps, if every column has them. Otherwise objects."""
    dtypes = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) for dtype in dtypes) and len(dtypes) < 2:
        return frame.to_numpy(copy=True)
    arrays = [column.array for _, column in frame.items()]
    if any(sort_dtype(dtype) != "number" or dtype.kind not in "biuf" for dtype in dtypes):
        return np.stack([as_objects(array) for array in arrays], axis=1)
    return np.stack([_as_numbers(array) for array in arrays], axis=1)


def _as_numbers(array: Any) -> np.ndarray:
    if isinstance(array.dtype, pd.SparseDtype):
        values, missing = (part[:, 0] for part in _densify([array], array.dtype, len(array)))
    else:
        kind, missing = array.dtype.numpy_dtype, np.asarray(array.isna())
        values = array.to_numpy(kind, na_value=kind.type(0))
    return np.where(missing, np.nan, values) if missing.any() else values
