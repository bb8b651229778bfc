"""Covariates of any kind as a pandas frame, in which categories are still categories."""

import sys
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from scipy import sparse

from .._tables.opening import as_other_frame
from .._tables.other_frames import frame_to_pandas


def as_frame(covariates: Any) -> pd.DataFrame:
    if isinstance(covariates, pd.DataFrame):
        return covariates
    if (frame := as_other_frame(covariates, "covariates")) is not None:
        if not frame.implementation.is_pyarrow():
            return frame_to_pandas(frame)
        columns = map(_from_arrow, frame.to_native().columns)
        return pd.DataFrame(dict(zip(frame.columns, columns, strict=True)))
    values, name = _as_array(covariates), getattr(covariates, "name", None)
    if values.ndim not in (1, 2):
        raise ValueError(f"covariates must have one or two dimensions, got {values.shape}.")
    is_named = values.ndim == 1 and name not in (None, "")
    return pd.DataFrame(values, columns=[name] if is_named else None)


def _as_array(values: Any) -> Any:
    """NumPy's, unless that would turn categories into their values."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow and isinstance(values, pyarrow.Array | pyarrow.ChunkedArray):
        return _from_arrow(values)
    if isinstance(values, pd.Series | pd.Index) and not isinstance(values, pd.MultiIndex):
        return values.values if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, ExtensionArray) or np.ma.isMaskedArray(values):
        return values
    if hasattr(values, "dims") and isinstance(getattr(values, "data", None), ExtensionArray):
        return values.data
    if sparse.issparse(values):
        return values.toarray()
    if isinstance(values, list | tuple):
        return np.array(values, object)
    series = nw.from_native(values, series_only=True, pass_through=True)
    if isinstance(series, nw.Series) and series.dtype in (nw.Categorical, nw.Enum):
        return pd.Categorical(series.to_list())
    return np.asarray(values)


def _from_arrow(column: Any) -> Any:
    if sys.modules["pyarrow"].types.is_dictionary(column.type):
        return pd.Categorical(column.to_pylist())
    return _as_array(column.to_pandas())
