"""The positions of columns, as numbers or times, and how far a window reaches among them."""

from collections.abc import Callable
from datetime import timedelta
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._tables.table import epsilon_of, even_spans

Window: TypeAlias = float | np.timedelta64
# Whether each place of a range reaches the one with this number.
_Within = Callable[[slice, np.ndarray], np.ndarray]

_PLACES_AT_ONCE = 1 << 13  # whose bisection stays in the cache
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_WINDOW_ROUNDING = 1e-12  # relative: a grid that crosses 0 carries the rounding of its far ends
# Allowed for rounding in a position or in the window: of 1, so that whole numbers stay exact, and
# of the window, so that a narrow one is not swamped.
_MOST_SLACK = 0.25


def check_window(window: Any) -> Window:
    """Return a number or a duration of at least 0, or raise."""
    wanted = (
        "window must be None or a number of at least 0, or for dates a fixed duration such as "
        f"pd.Timedelta(days=7), got {window!r}."
    )
    if isinstance(window, timedelta | np.timedelta64):
        try:
            # pandas 2 would hold Python's durations in nanoseconds, which end at 292 years.
            duration = pd.Timedelta(np.timedelta64(window) if type(window) is timedelta else window)
        except (ValueError, OverflowError) as error:
            raise ValueError(wanted) from error
        if not duration >= pd.Timedelta(0):
            raise ValueError(wanted)
        return duration.to_timedelta64()
    is_number = isinstance(window, Real) and not isinstance(window, bool)
    if not is_number:
        raise TypeError(wanted)
    if not window >= 0:
        raise ValueError(wanted)
    return window


def read_positions(positions: pd.Series) -> np.ndarray:
    """As NumPy's integers, floats, dates or durations. A period stands at its start."""
    positions = positions.infer_objects()
    kind = pd.api.types.infer_dtype(positions)
    if kind == "period":
        positions = positions.dt.start_time
    elif kind in ("date", "datetime", "datetime64"):
        positions = pd.to_datetime(positions, utc=True).dt.tz_localize(None)
    elif kind == "decimal":
        positions = positions.astype(np.float64)
    places = positions.to_numpy()
    if places.dtype.kind not in "iufmM":
        raise TypeError(
            f"feature_positions must be real numbers or dates, but has dtype {positions.dtype}. "
            "Convert text with pd.to_numeric or pd.to_datetime."
        )
    return places.astype(np.float64) if places.dtype.itemsize > 8 else places


def join_positions(parts: list[np.ndarray]) -> np.ndarray:
    """Those of X and Y in one dtype. A narrow float stands for the decimal that it prints as."""
    kinds = {part.dtype.kind for part in parts}
    if len(kinds) > 1 and kinds & set("mM"):
        raise TypeError(
            f"feature_positions has dtype {parts[0].dtype} for X and {parts[-1].dtype} for Y. They "
            "must both be numbers, dates or durations."
        )
    if len({part.dtype for part in parts}) > 1:
        parts = [p.astype(str).astype(float) if p.dtype in ("f2", "f4") else p for p in parts]
    return np.concatenate(parts)


def window_ends(places: np.ndarray, group_ends: np.ndarray, window: Window) -> np.ndarray:
    """For places that ascend in each group: the number of the first later one outside its window.

    Bisects on the differences themselves, since a sum with the window would be rounded.
    """
    within = _choose_test(places, window)
    lasts, n_bits = np.arange(len(places)), 0  # of the longest run so far
    for own in even_spans(len(places), _PLACES_AT_ONCE):
        last, most = lasts[own], group_ends[own] - 1
        while True:
            far = last + (1 << n_bits)
            if not np.any((far <= most) & within(own, np.minimum(far, most))):
                break
            n_bits += 1
        for bit in reversed(range(n_bits)):
            further = np.minimum(last + (1 << bit), most)
            last += (further - last) * within(own, further)
    return np.maximum.accumulate(lasts) + 1  # a band's ends must ascend, however slack is rounded


def _choose_test(places: np.ndarray, window: Window) -> _Within:
    are_times = places.dtype.kind in "mM"
    if isinstance(window, np.timedelta64):
        if not are_times:
            raise TypeError(
                "window is a duration, so feature_positions must be dates or durations, such as "
                "pd.to_datetime(X.columns). For other positions, pass a number as window."
            )
        unit, step = (_NANOSECONDS[np.datetime_data(x.dtype)[0]] for x in (window, places))
        return _among_integers(places.view(np.int64), int(window.astype(np.int64)) * unit // step)
    if are_times:
        raise TypeError(
            f"feature_positions holds times, so window={window!r} needs a unit. Pass a duration, "
            "such as pd.Timedelta(days=7)."
        )
    return (_among_floats if places.dtype.kind == "f" else _among_integers)(places, window)


def _among_integers(places: np.ndarray, window: float) -> _Within:
    unsigned = places.astype(np.uint64)  # whose differences cannot overflow
    limit = int(min(window, 2**64 - 1))
    return lambda own, further: unsigned.take(further) - unsigned[own] <= limit


def _among_floats(places: np.ndarray, window: float) -> _Within:
    """Decimals are rounded to floats, so 0.4 - 0.3 exceeds 0.1. This allows for that."""
    wide, limit, slack = places.astype(np.float64), float(window), np.zeros(len(places))
    if (wide % 1).any():
        # A narrow float was rounded once, from float64. That may itself be the result of a sum.
        steps = 1.0 if places.dtype.itemsize == 8 else 0.5
        with np.errstate(over="ignore"):
            slack = steps * np.spacing(np.abs(places)).astype(np.float64)
        slack = np.where(slack > _MOST_SLACK, 0, np.minimum(slack, _MOST_SLACK * limit))
        epsilons = epsilon_of(places.dtype), epsilon_of(np.asarray(window).dtype)
        limit += min(limit * max(_WINDOW_ROUNDING, *epsilons), _MOST_SLACK)
    return lambda own, further: (
        wide.take(further) - wide[own] <= limit + slack[own] + slack.take(further)
    )
