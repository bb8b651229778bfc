"""pandas and polars DataFrames as tables: which columns are numbers, and how to read them."""

import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Complex, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .panel import Panel, Reading, as_slice, to_floats
from .table import Table

_NUMBER_AS_TEXT = re.compile(
    r"""[-+\u2212(<>]?\s*[$€£¥]?\s*-?
    (?:(?:\d{1,3}(?:[.,'\u2019\s]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+)
    (?:[eE][-+]?\d+)?\s*[%‰$€£¥)]?""",
    re.VERBOSE,
)


def _looks_numeric(values: Iterable[Any]) -> bool:
    """Whether at least half of the distinct values read as numbers in some locale."""
    texts = {str(value).strip() for value in values} - {""}
    return 2 * sum(bool(_NUMBER_AS_TEXT.fullmatch(text)) for text in texts) >= max(len(texts), 1)


def _holds_numbers(column: np.ndarray) -> bool:
    """Whether every object that is present is a real number. Raises for complex ones."""
    kinds = set(map(type, column[~pd.isna(column)]))
    if any(issubclass(kind, Complex) and not issubclass(kind, Real) for kind in kinds):
        raise TypeError
    numeric = all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds)
    return numeric and np.timedelta64 not in kinds


class FrameTable(Table):
    """What the two libraries share. ``numbers`` gives one column, with its gaps filled by 0."""

    def __init__(self, frame: Any) -> None:
        super().__init__(frame.shape)
        self.frame, self.labels = frame, frame.columns
        self.text: list[int] = []

    def numbers(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def texts(self, position: int) -> Any:
        raise NotImplementedError

    def floats(self, position: int, reading: Reading) -> np.ndarray:
        values, missing = self.numbers(position)
        return to_floats(values[:, None], reading, missing[:, None])[:, 0]

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        return Panel.whole(np.array([self.floats(int(k), reading) for k in positions]).T, reading)

    def numbers_as_text(self) -> list[int]:
        samples = ((k, self.texts(k)) for k in sorted(self.text))
        return [k for k, texts in samples if _looks_numeric(texts[:: len(texts) // 200 + 1])]

    def refuse_complex(self, positions: Any) -> ValueError:
        return ValueError(
            f"Complex data not supported, in columns {self.describe(positions)}. "
            "Take the real part or the magnitude first."
        )

    def sort_objects(self, position: int, column: np.ndarray) -> bool:
        """Whether a column of objects takes part. If not, it counts as text."""
        try:
            if _holds_numbers(column):
                return True
        except TypeError:
            raise self.refuse_complex([position]) from None
        self.text.append(position)
        return False


def _split_objects(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    missing = pd.isna(column)
    filled = np.where(missing, 0, column)
    if types.infer_dtype(filled) == "integer":
        filled = np.array([int(value) for value in filled], object)
    else:
        filled = filled.astype(np.float64)
    return filled, missing


class PandasTable(FrameTable):
    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__(frame)
        self.codes, self.dtypes = pd.factorize(frame.dtypes.to_numpy())
        numeric = np.zeros(self.n_columns, bool)
        for code, dtype in enumerate(self.dtypes):
            positions = np.flatnonzero(self.codes == code)
            if types.is_complex_dtype(dtype):
                raise self.refuse_complex(positions)
            if isinstance(dtype, pd.CategoricalDtype):
                continue
            if types.is_object_dtype(dtype):
                for k in positions.tolist():
                    numeric[k] = self.sort_objects(k, frame.iloc[:, k].to_numpy())
            elif types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype):
                numeric[positions] = True
            elif types.is_string_dtype(dtype):
                self.text.extend(positions.tolist())
        self.skipped = np.flatnonzero(~numeric)

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        codes = self.codes[positions]
        out = np.empty((len(positions), self.n_rows)).T
        for code in np.unique(codes):
            dtype, own = self.dtypes[code], np.flatnonzero(codes == code)
            if not isinstance(dtype, np.dtype) or dtype.kind == "O":
                out[:, own] = super().read(positions[own], reading).values
                continue
            values = self.frame.iloc[:, as_slice(positions[own])].to_numpy()
            if len(own) == len(positions):
                return Panel.whole(values, reading)
            out[:, own] = to_floats(values, reading)
        return Panel.whole(out, reading)

    def numbers(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        column = self.frame.iloc[:, position]
        if isinstance(column.dtype, pd.SparseDtype):
            column = column.sparse.to_dense()
        kind = column.dtype.kind
        if kind not in "iuf":
            return _split_objects(column.to_numpy(object))
        return column.to_numpy(f"{kind}8", copy=True, na_value=0), column.isna().to_numpy()

    def texts(self, position: int) -> Any:
        return self.frame.iloc[:, position].dropna().to_numpy(object)


class PolarsTable(FrameTable):
    def __init__(self, frame: Any) -> None:
        import polars as pl

        super().__init__(frame)
        self.series = frame.get_columns()
        skipped = []
        for k, dtype in enumerate(frame.dtypes):
            if dtype == pl.String:
                self.text.append(k)
            if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
                continue
            if not (dtype == pl.Object and self.sort_objects(k, self.series[k].to_numpy())):
                skipped.append(k)
        self.skipped = np.array(skipped, np.int64)
        self.plain = {pl.Float32, pl.Float64, pl.Boolean, pl.Int8, pl.UInt8, pl.Int16, pl.Int32}
        self.select = pl.DataFrame

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        columns = [self.series[k] for k in positions.tolist()]
        if len(dtypes := {column.dtype for column in columns}) == 1 and dtypes <= self.plain:
            values = self.select(columns).to_numpy()  # nulls turn to NaN, and lose nothing
            if values.dtype != object:
                return Panel.whole(values, reading)
        return super().read(positions, reading)

    def numbers(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        column = self.series[position]
        if column.dtype.is_float() or (
            column.dtype.is_integer() and "128" not in str(column.dtype)
        ):
            filled = column.fill_null(0) if column.has_nulls() else column
            return filled.to_numpy(), column.is_null().to_numpy()
        return _split_objects(np.array(column.to_list(), object))

    def texts(self, position: int) -> Any:
        return self.series[position].drop_nulls()
