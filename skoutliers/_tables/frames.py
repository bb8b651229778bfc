"""What all DataFrames share: columns of mixed types, which are read in blocks of one type."""

import threading
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .advice import looks_numeric
from .panel import Panel, Reading, to_floats
from .table import Table

_CONVERTED_CELLS = 1 << 22  # a frame with no more is converted once, and not for each pass
_CONVERTING = threading.Lock()
_TEXT_SAMPLE = 200  # values of a column
_TIMES = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period")
_NARROW_SPREAD = 2.0**-12  # of a column's largest value: float64 would spoil its differences


class FrameTable(Table):
    """A subclass sorts its columns into ``kinds``, and gives `block` for those of one kind."""

    kinds: np.ndarray

    def __init__(self, shape: tuple[int, ...], labels: Any) -> None:
        super().__init__(shape)
        self.labels = labels
        self._converted: dict[str, tuple[np.ndarray, Panel]] = {}

    def block(self, positions: np.ndarray, reading: Reading) -> np.ndarray:
        """As numbers of any type, with NaN for gaps."""
        raise NotImplementedError

    def keys(self, position: int) -> Any:
        """For one of its `categories`: an array that is equal where the levels are, with gaps."""
        raise NotImplementedError

    def is_cheap(self) -> bool:
        """Whether a panel costs no more than a copy of its values."""
        return False

    def read(self, positions: np.ndarray, reading: Reading) -> Panel:
        if self.is_cheap() or self.n_rows * self.n_columns > _CONVERTED_CELLS:
            return self.convert(positions, reading)
        kind = reading.name
        with _CONVERTING:
            if kind not in self._converted:
                numeric = np.setdiff1d(np.arange(self.n_columns), self.skipped)
                self._converted[kind] = numeric, self.convert(numeric, reading)
        numeric, whole = self._converted[kind]
        return Panel(whole.values, np.searchsorted(numeric, positions), reading)

    def convert(self, positions: np.ndarray, reading: Reading) -> Panel:
        kinds = self.kinds[positions]
        if (kinds == kinds[0]).all():
            return Panel.whole(self.block(positions, reading), reading)
        out = np.empty((len(positions), self.n_rows)).T
        for kind in np.unique(kinds):
            out[:, kinds == kind] = to_floats(
                self.block(positions[kinds == kind], reading), reading
            )
        return Panel.whole(out, reading)

    def refuse_complex(self, positions: Any) -> ValueError:
        return ValueError(
            f"Complex data not supported, in columns {self.describe(positions)}. "
            "Take the real part or the magnitude first."
        )

    def holds_numbers(self, position: int, column: np.ndarray) -> bool:
        """Whether every object that is present is a real number."""
        kinds = set(map(type, column[~pd.isna(column)]))
        if any(issubclass(kind, Complex) and not issubclass(kind, Real) for kind in kinds):
            raise self.refuse_complex([position])
        numeric = all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds)
        return numeric and np.timedelta64 not in kinds

    def sample(self, position: int) -> np.ndarray:
        """A `text_sample` of a column of text or objects."""
        raise NotImplementedError

    def sort_texts(self, texts: np.ndarray, untyped: np.ndarray, declared: np.ndarray) -> None:
        """From masks of the skipped columns. ``untyped`` texts may be any objects."""
        for k in np.flatnonzero(texts & untyped).tolist():
            texts[k] = pd.api.types.infer_dtype(self.sample(k)) not in _TIMES
        self.is_text, self.categories = texts, np.flatnonzero(texts | declared).tolist()

    @cached_property
    def numbers_as_text(self) -> list[int]:  # type: ignore[override]
        return [k for k in np.flatnonzero(self.is_text).tolist() if looks_numeric(self.sample(k))]


def text_sample(present: Any) -> Any:
    return present if len(present) < _TEXT_SAMPLE else present[:: len(present) // _TEXT_SAMPLE + 1]


def number_kinds(
    dtypes: list[Any], key: Callable[[Any], Any] = lambda dtype: dtype
) -> tuple[np.ndarray, list[Any]]:
    """A number for each column, and the dtype that each number stands for."""
    numbers: dict[Any, int] = {}
    kinds = np.array([numbers.setdefault(key(dtype), len(numbers)) for dtype in dtypes], int)
    return kinds, [dtypes[k] for k in np.unique(kinds, return_index=True)[1]]


def objects_to_floats(columns: Iterable[np.ndarray], reading: Reading) -> np.ndarray:
    """Columns of Python's numbers. One that float64 would spoil is shifted or ranked first."""
    converted = []
    for column in columns:
        missing = pd.isna(column)
        floats = np.where(missing, np.nan, column).astype(np.float64)
        present = np.isfinite(floats)
        if reading.ignores_shift and _is_spoilt(column[present], floats[present]):
            exact = [
                int(v) if isinstance(v, Integral | np.bool_) else Fraction(*v.as_integer_ratio())
                for v in column[present]
            ]
            floats[present] = reading.narrow(np.array(exact, object))
        converted.append(floats)
    return np.array(converted).T


def _is_spoilt(values: np.ndarray, floats: np.ndarray) -> bool:
    if not len(values) or pd.api.types.infer_dtype(values) in ("floating", "boolean"):
        return False
    if floats.max() - floats.min() < _NARROW_SPREAD * np.abs(floats).max():
        return bool(np.any(values != floats.astype(object)))
    return len(set(values.tolist())) > len(np.unique(floats))
