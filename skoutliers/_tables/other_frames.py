"""The frames that narwhals knows: polars, pyarrow and others."""

from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .arrow_extensions import coded_columns
from .frames import FrameTable, number_kinds, objects_to_floats, text_sample
from .panel import Reading
from .table import epsilon_of

_EXACT = 2.0**53  # whole numbers from here on may have been rounded on the way to NumPy


def _is_plain(dtype: Any) -> bool:
    """Whether NumPy has this type of number."""
    return dtype == nw.Boolean or (
        dtype.is_numeric() and dtype not in (nw.Decimal, nw.Int128, nw.UInt128)
    )


def _epsilon(empty: Any) -> float:
    """Of a series without rows. Some versions of narwhals have no type for half floats."""
    is_half = str(getattr(empty.to_native(), "type", "")) == "halffloat"
    return epsilon_of(empty.to_numpy().dtype if is_half or _is_plain(empty.dtype) else None)


def _objects(series: Any) -> np.ndarray:
    return np.fromiter(series.to_list(), object, len(series))


def _numbers(frame: nw.DataFrame, one_type: bool = False) -> np.ndarray:
    """Of plain columns. Booleans with gaps come as objects."""
    if one_type and frame.implementation.is_pyarrow():  # ten times as fast as narwhals
        with suppress(TypeError, AttributeError):  # which nulls, booleans and old versions raise
            batches = frame.to_native().to_batches()
            if len(batches) == 1:
                return batches[0].to_tensor(row_major=False).to_numpy()
    values = frame.to_numpy()
    return values.astype(np.float64) if values.dtype == object else values


def _sort_columns(frame: nw.DataFrame) -> tuple[np.ndarray, list[Any]]:
    """As `number_kinds`. narwhals takes longer over a wide table's schema than a search does."""
    if not frame.implementation.is_pyarrow():
        return number_kinds(frame.schema.dtypes())
    kinds = number_kinds(frame.to_native().schema.types)[0]
    return kinds, frame[:, np.unique(kinds, return_index=True)[1].tolist()].schema.dtypes()


class NarwhalsTable(FrameTable):
    def __init__(self, frame: nw.DataFrame, labels: list[str]) -> None:
        super().__init__(frame.shape, labels)
        self.frame = frame
        self.kinds, self.dtypes = _sort_columns(frame)
        numeric = self._where(lambda dtype: dtype.is_numeric() or dtype == nw.Boolean)
        texts = self._where(lambda dtype: dtype == nw.String)
        coded = coded_columns(frame, self.kinds, self.dtypes)
        numeric &= ~coded
        # Arrow's half floats, its string views and columns without any value have no type here.
        untyped = self._where(lambda dtype: dtype in (nw.Object, nw.Unknown))
        for k in np.flatnonzero(untyped & ~coded).tolist():
            numeric[k] = self.holds_numbers(k, self._objects(k))
            texts[k] = not numeric[k]
        self.skipped = np.flatnonzero(~numeric)
        firsts = np.unique(self.kinds, return_index=True)[1].tolist()
        self.given_epsilons = np.array([_epsilon(frame[:0, k]) for k in firsts])[self.kinds]
        declared = self._where(lambda dtype: dtype in (nw.Categorical, nw.Enum))
        self.sort_texts(texts, untyped, declared)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"frame": self.frame.to_native()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, frame=nw.from_native(state["frame"]))

    def _where(self, test: Any) -> np.ndarray:
        return np.array([test(dtype) for dtype in self.dtypes], bool)[self.kinds]

    def _objects(self, position: int) -> np.ndarray:
        return _objects(self.frame[:, int(position)])

    def sample(self, position: int) -> np.ndarray:
        if self.dtypes[self.kinds[position]] == nw.String:
            with suppress(NotImplementedError):  # which Arrow's string views raise
                return _objects(text_sample(self.frame[:, position].drop_nulls()))
        objects = self._objects(position)
        return text_sample(objects[~pd.isna(objects)])

    def keys(self, position: int) -> Any:
        series = self.frame[:, position]
        if self.frame.implementation.is_polars() and series.dtype in (nw.Categorical, nw.Enum):
            return series.to_native().to_physical().to_numpy()
        if self.frame.implementation.is_pyarrow() and series.dtype == nw.Categorical:
            native = series.to_native()  # whose own conversion would lose the nulls
            return native.cast(native.type.value_type).to_pandas()
        return _objects(series)

    def block(self, positions: np.ndarray, reading: Reading) -> np.ndarray:
        dtype = self.dtypes[self.kinds[positions[0]]]
        if not _is_plain(dtype):
            return objects_to_floats(map(self._objects, positions), reading)
        values = _numbers(select(self.frame, positions), one_type=True)
        if dtype in (nw.Int64, nw.UInt64) and values.dtype.kind == "f":
            rounded = np.flatnonzero((np.abs(values) >= _EXACT).any(axis=0))
            if len(rounded):
                values = values.copy()
                exact = map(self._objects, positions[rounded])
                values[:, rounded] = objects_to_floats(exact, reading)
        return values


def select(frame: nw.DataFrame, positions: np.ndarray) -> nw.DataFrame:
    return frame if len(positions) == frame.shape[1] else frame[:, positions.tolist()]


def frame_to_array(frame: nw.DataFrame) -> np.ndarray:
    """Numbers, with NaN for gaps, if every column has them. Otherwise objects."""
    if all(map(_is_plain, frame.schema.values())):
        return np.array(_numbers(frame))
    return np.stack([_objects(series) for series in frame.iter_columns()], axis=1)


def frame_to_pandas(frame: nw.DataFrame) -> pd.DataFrame:
    """Whole numbers and booleans with gaps become nullable, and dates stay dates."""

    def convert(series: Any) -> Any:
        dtype = series.dtype
        if _is_plain(dtype) and (dtype.is_float() or not series.null_count()):
            return series.to_numpy()
        if _is_plain(dtype):
            return pd.array(series.to_list(), "boolean" if dtype == nw.Boolean else str(dtype))
        if dtype in (nw.Datetime, nw.Duration, nw.Categorical, nw.Enum):
            return series.to_pandas().array
        return _objects(series)

    return pd.DataFrame({series.name: convert(series) for series in frame.iter_columns()})
