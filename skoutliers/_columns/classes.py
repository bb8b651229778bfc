"""Sorts a table's columns into a few classes by their number of gaps, or of levels.

A column's gaps lower the threshold at which its partners must be searched. With classes, the few
columns with many gaps do not lower it for all. Gaps in heavy rows count for their leverage.
A category's levels lower the threshold likewise.
"""

import numpy as np

from .columns import Columns
from .survey import Survey

_MOST_CLASSES = 4
_MOST_CLASSES_WITH_MOVES = 8  # whose bound follows the most gaps in the partners' class
_SPREAD = 2.0  # a class reaches up to this many times the median of the columns that are left
_STRAGGLERS = 1.5  # and takes all of them, if none has more than this many times as many
_FEW_GAPS = 0.01  # of the rows: differences below this are not worth a class
_FEW_COLUMNS = 600  # their masked product costs less than another pass over their partners
_SMALL_SEARCH = 2e9  # columns squared times rows, below which planning for classes does not pay
_MOST_LEVELS = (0, 3, 6, 16)  # in each class but the last, where numbers have 0


def sort_by_levels(survey: Survey, positions: np.ndarray) -> list[np.ndarray]:
    """The numbers among these columns, and classes of the categories."""
    if survey.table.levels is None:
        return [positions]
    is_small = len(positions) ** 2 * survey.table.n_rows < _SMALL_SEARCH
    classes = np.searchsorted(
        _MOST_LEVELS[: 1 if is_small else None], survey.table.levels[positions]
    )
    return [positions[classes == number] for number in np.unique(classes)]


def sort_into_classes(survey: Survey, positions: np.ndarray) -> list[Columns]:
    """These columns, those with the fewest gaps first."""
    if survey.table.levels is not None and survey.table.levels[positions].any():
        return [survey.columns(positions)]  # their indicators are sorted instead
    if not survey.has_gaps:
        return [survey.columns(positions)] if len(positions) else []
    n_rows, left = survey.table.n_rows, positions
    most = _MOST_CLASSES if len(left) ** 2 * n_rows > _SMALL_SEARCH else 2
    fewest = _FEW_COLUMNS
    if survey.measure.has_moves:
        most, fewest = _MOST_CLASSES_WITH_MOVES, 0
    classes: list[Columns] = []
    while len(left):
        gaps = np.clip(survey.leverage[left] * n_rows, survey.missing[left], n_rows)
        is_last = len(classes) + 1 == most or (classes and len(left) < fewest)
        limit = n_rows if is_last else _limit(gaps, n_rows)
        own = gaps <= limit
        classes.append(survey.columns(left[own]))
        left = left[~own]
    return classes


def _limit(gaps: np.ndarray, n_rows: int) -> float:
    """The most gaps in the next class. If most columns are complete, those make one."""
    if 2 * np.count_nonzero(gaps) <= len(gaps):
        return 0
    limit = max(_SPREAD * float(np.median(gaps)), _FEW_GAPS * n_rows)
    return n_rows if gaps.max() <= _STRAGGLERS * limit else limit
