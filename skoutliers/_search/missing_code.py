"""Warns of a number that seems to stand for a missing value, such as -999, from a few cells."""

import numpy as np

from .._runners.calls import Call, Runner
from .._tables.panel import Panel
from .._validation import warn
from .scope import Scope

_MOST_COLUMNS, _MOST_CELLS = 64, 1 << 14  # that are looked at
_NINES = [10**k - 1 for k in range(1, 10)] + [99.9, 99.99, 999.9, 999.99, 9999.9]
_ENDS_OF_TYPES = [127, 128, 32767, 32768, 2**31, 2**63, 1e20, 1e30, np.finfo(np.float32).max]
_NETCDF_DEFAULT = 9.96921e36
_CODES = np.array(  # compared in float32, to which they may have been rounded
    [-1, 255, 65535, _NETCDF_DEFAULT, *np.outer([-1, 1], _NINES + _ENDS_OF_TYPES).ravel()],
    np.float32,
)
_RARE_CODES = _CODES[(_CODES <= -99) | (_CODES >= 999)]  # which one column is enough to show
_FEWEST_ROWS = 2  # that hold it; a single one is a loud row
_APART = 3  # times the range of all other values, from which a value lies apart from them
_MOST_MINUS_ONES = 0.11  # of the cells: -1 is also an ordinary value, and then a common one
_TOP_DOSAGE = 2


def warn_of_missing_code(scope: Scope, runner: Runner) -> None:
    for survey, usable in zip(scope.surveys, scope.usable, strict=False):
        table = survey.table
        if table.levels is not None:
            usable = usable[table.levels[usable] == 0]
        if table.only_signs or not len(usable):
            continue
        chosen = table.glimpse(usable, _MOST_COLUMNS)
        step = -(-table.n_rows * len(chosen) // _MOST_CELLS)
        found = runner.gather([Call(find_code, table.panel(chosen, survey.measure), step)])[0]
        if found is not None:
            code, columns = found
            warn(
                f"The value {code:.10g} looks like a code for missing values, as in column "
                f"{table.describe(chosen[columns][:1])}. It counts as a number, and can make or "
                "hide pairs. If it is a code, replace it with NaN, or mask it with "
                "numpy.ma.masked_equal."
            )


def find_code(panel: Panel, step: int) -> tuple[float, np.ndarray] | None:
    """A code, and the columns that hold it."""
    cells = panel.every(step).floats()
    for extreme in (np.fmin, np.fmax):
        ends = extreme.reduce(cells)
        codes = _is_among(ends, _CODES)
        if not codes.any():
            continue
        end = extreme.reduce(ends)
        if codes[ends == end].any() and _stands_out(end, cells):
            return float(end), np.flatnonzero(ends == end)
        for column in np.flatnonzero(_is_among(ends, _RARE_CODES)):
            if _stands_out(ends[column], cells[:, [column]]):
                return float(ends[column]), np.array([column])
    return None


def _is_among(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return (values.astype(np.float32)[..., None] == codes).any(axis=-1)


def _stands_out(end: float, cells: np.ndarray) -> bool:
    """Whether the least or the greatest of these values is no part of the others' scale."""
    is_end = cells == end
    others = cells[~is_end & ~np.isnan(cells)]
    if is_end.any(axis=1).sum() < _FEWEST_ROWS or not len(others):
        return False
    low, high = float(others.min()), float(others.max())
    if low == high:  # two levels correlate alike, whatever they are
        return False
    if end == -1 and is_end.sum() > _MOST_MINUS_ONES * cells.size:
        return False
    if max(low - end, end - high) > _APART * (high - low):
        return True
    if not end < 0 <= low:
        return False
    # The only negative value. It may still be the next step of a scale, as in -1, 0, 1.
    is_next_step = low - end <= np.diff(np.unique(others)).min()
    return not is_next_step or (end == -1 and high == _TOP_DOSAGE)
