"""The values behind one pair."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from .._tables.opening import as_container
from .._tables.pandas_frames import PandasTable
from ._axes import AS_TEXT, label_ticks, open_axes, shorten

_FEW_VALUES = 8  # in a column of numbers that is counted like a category
_MOST_LEVELS, _MOST_WRITTEN = 30, 12  # on an axis; on one of a table whose counts are written out
_MOST_POINTS = 20_000
_AXIS_LABEL = 50  # characters
_JITTER = 0.3  # of the distance between two levels
_OPAQUE_POINTS, _FAINTEST = 300, 0.08  # more points than that become fainter


class PairDisplay:
    """Two columns on their shared rows, as a scatter plot or as a table of counts.

    They are counted if each is a category or has at most eight values. A category shows its 30
    commonest levels, and a scatter plot at most 20,000 rows.

    Parameters
    ----------
    first, second : Series or array-like of shape (n_samples,)
        The columns, matched by position. The first is drawn across.

    Attributes
    ----------
    figure_ : matplotlib Figure
    ax_ : matplotlib Axes
    counts_ : DataFrame or None
        The table of counts, with the first column's levels across. None for a scatter plot.

    Examples
    --------
    >>> import pandas as pd
    >>> from skoutliers.plotting import PairDisplay
    >>> X = pd.DataFrame({"roof": list("aabbb"), "wall": list("xxxyy")})
    >>> PairDisplay.from_table(X, "roof", "wall").counts_.to_numpy().tolist()
    [[2, 1], [0, 2]]
    """

    def __init__(self, first: Any, second: Any) -> None:
        self.first, self.second = first, second

    @classmethod
    def from_table(cls, X: Any, first: Any, second: Any, *, Y: Any = None, ax: Any = None) -> Self:
        """Draw two columns of X, or one of X and one of Y.

        ``first`` and ``second`` are names or positions. An integer is always a position.
        """
        other = _column(X, second, "X") if Y is None else _column(Y, second, "Y")
        return cls(_column(X, first, "X"), other).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on the given Axes, or in a new figure."""
        x, y = _shared_rows(self.first, self.second)
        (self.ax_,) = open_axes(ax, 1, (6.4, 5.2))
        self.figure_, self.counts_ = self.ax_.figure, None
        if all(_is_category(own) or own.nunique() <= _FEW_VALUES for own in (x, y)):
            n_shown = self._draw_counts(x, y)
        else:
            n_shown = self._draw_points(x, y)
        shown = f"{n_shown:,} of " * (n_shown < len(x))
        self.ax_.set_title(f"{shown}{len(x):,} shared rows")
        for axis, own in [(self.ax_.xaxis, x), (self.ax_.yaxis, y)]:
            axis.set_label_text(
                "" if own.name is None else shorten(own.name, _AXIS_LABEL), **AS_TEXT
            )
        return self

    def _draw_counts(self, x: pd.Series, y: pd.Series) -> int:
        across, columns = _place_levels(x, self.ax_.xaxis, rotation=90)
        down, rows = _place_levels(y, self.ax_.yaxis)
        counts, shown = np.zeros((len(rows), len(columns)), int), (across >= 0) & (down >= 0)
        np.add.at(counts, (down[shown], across[shown]), 1)
        self.counts_ = pd.DataFrame(counts, rows, columns)
        image = self.ax_.imshow(np.ma.masked_equal(counts, 0), cmap="Blues", vmin=0, aspect="auto")
        if max(counts.shape) > _MOST_WRITTEN:
            self.figure_.colorbar(image, ax=self.ax_, label="rows")
        else:
            for (row, column), count in np.ndenumerate(counts):
                colour = "white" if 2 * count > counts.max() else "black" if count else "0.7"
                style = {"color": colour, "ha": "center", "va": "center", "fontsize": "small"}
                self.ax_.text(column, row, f"{count:,}", **style)
        return int(counts.sum())

    def _draw_points(self, x: pd.Series, y: pd.Series) -> int:
        rng, places = np.random.default_rng(0), []
        for own, axis, rotation in [(x, self.ax_.xaxis, 90), (y, self.ax_.yaxis, 0)]:
            if _is_category(own):
                levels = _place_levels(own, axis, rotation=rotation)[0]
                spread = levels + rng.uniform(-_JITTER, _JITTER, len(own))
                places.append(np.where(levels < 0, np.nan, spread))
            else:
                places.append(own.to_numpy(np.float64))
        rows = rng.permutation(np.flatnonzero(~np.isnan(places).any(axis=0)))[:_MOST_POINTS]
        alpha = float(np.clip((_OPAQUE_POINTS / max(1, len(rows))) ** 0.5, _FAINTEST, 1))
        self.ax_.scatter(places[0][rows], places[1][rows], s=10, alpha=alpha, linewidths=0)
        return len(rows)


def _column(table: Any, key: Any, name: str) -> pd.Series:
    container = as_container(table, name)
    labels = list(range(container.n_columns) if container.labels is None else container.labels)
    if isinstance(key, Integral):
        places = [int(key) % len(labels)] if -len(labels) <= int(key) < len(labels) else []
    else:
        places = [place for place, label in enumerate(labels) if label == key]
    if len(places) != 1:
        raise ValueError(f"{name} has {len(places) or 'no'} columns {key!r}; a pair needs one.")
    values = container.take(np.array(places), "pandas")
    frame = pd.DataFrame(values.toarray() if sparse.issparse(values) else values)
    return frame.iloc[:, 0].rename(labels[places[0]])


def _is_category(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind not in "biuf"


def _shared_rows(*columns: Any) -> list[pd.Series]:
    if len({np.shape(column) for column in columns}) > 1 or np.ndim(columns[0]) != 1:
        raise ValueError(
            "PairDisplay needs two columns of one length, got shapes "
            f"{' and '.join(str(np.shape(column)) for column in columns)}. For two columns of a "
            "table, use PairDisplay.from_table(X, first, second)."
        )
    x, y = (_numbers_as_floats(pd.Series(column).reset_index(drop=True)) for column in columns)
    shared = x.notna() & y.notna()
    if not shared.any():
        raise ValueError(f"Columns {x.name!r} and {y.name!r} share no row, so there is no picture.")
    return [x[shared], y[shared]]


def _numbers_as_floats(column: pd.Series) -> pd.Series:
    if len(PandasTable(column.to_frame()).skipped):
        return column
    values = column.to_numpy(np.float64, na_value=np.nan)
    return pd.Series(np.where(np.isfinite(values), values, np.nan), name=column.name)


def _place_levels(column: pd.Series, axis: Any, **style: Any) -> tuple[np.ndarray, pd.Index]:
    """Writes the commonest levels on the axis. Returns each row's place or -1, and those levels."""
    codes, levels = pd.factorize(column, sort=True)
    shown = np.sort(np.argsort(-np.bincount(codes), kind="stable")[:_MOST_LEVELS])
    places = np.full(len(levels), -1)
    places[shown] = np.arange(len(shown))
    texts = (f"{level:.6g}" if isinstance(level, float) else level for level in levels[shown])
    label_ticks(axis, texts, shown, **style)
    return places[codes], levels[shown]
