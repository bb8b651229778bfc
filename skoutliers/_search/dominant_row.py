"""Warns of one row that carries most of the variance of most columns, as a row of totals does."""

import numpy as np

from .. import _kernels
from .._columns.columns import Columns
from .._runners.calls import Call
from .._tables.panel import Panel
from .._validation import warn
from .finder import Finder

_FEWEST_ROWS = 8  # in fewer, one row often carries most by chance
_ROWS_FOR_HALF = 20  # from which half of the variance counts as most; fewer need more
_TALL_COLUMNS = 7  # that are read in full, where the sample has only some of the rows
_WIDE = 256  # columns, beside which those cost nothing


def warn_of_dominant_row(finder: Finder, n_found: int | None) -> None:
    """Called before the search and after it. A tall, narrow table waits to see if it has pairs."""
    background = next((b for b in finder.everything if not b.sides.most_levels), None)
    if background is None or not finder.reads_columns:
        return
    for side, drawn in zip(
        background.sides.distinct, (background.left, background.right), strict=False
    ):
        is_sampled_whole = len(drawn.values) == side.table.n_rows
        if is_sampled_whole or len(side) >= _WIDE:
            is_due = n_found is None
        else:
            is_due = n_found is not None and 2 * n_found >= len(side) - 1
        if is_due and len(side) > 1 and side.table.n_rows >= _FEWEST_ROWS:
            rows = (
                _dominant_rows(drawn.values)
                if is_sampled_whole
                else _read(finder, side, drawn.chosen)
            )
            _warn_if_shared(side, rows)


def _read(finder: Finder, side: Columns, chosen: np.ndarray) -> np.ndarray:
    few = chosen[:: -(-len(chosen) // _TALL_COLUMNS)]
    return finder.runner.gather([Call(_dominant_rows_of_panel, side.panel(few))])[0]


def _dominant_rows_of_panel(panel: Panel) -> np.ndarray:
    return _dominant_rows(_kernels.standardise(panel.source()).values)


def _dominant_rows(units: np.ndarray) -> np.ndarray:
    """For each column: the row that carries most of its variance, or -1."""
    most = max(0.5, 1 - len(units) / (2 * _ROWS_FOR_HALF))
    rows, columns = np.divmod(np.flatnonzero(np.abs(units) > most**0.5), units.shape[1])
    out = np.full(units.shape[1], -1)
    out[columns] = rows
    return out


def _warn_if_shared(side: Columns, rows: np.ndarray) -> None:
    counts = np.bincount(rows[rows >= 0], minlength=1)
    if 2 * counts.max() > len(rows):
        warn(
            f"Row {side.table.describe_row(int(counts.argmax()))} carries most of the variance of "
            "most columns, so that they all seem to correlate. If it holds totals, or a code for "
            "missing values such as -9999, remove it."
        )
