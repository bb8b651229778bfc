"""What a selector is given."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._measures.rows import Rows
from .._tables.labels import warn_of_row_order
from .._tables.opening import as_container
from .._tables.table import Table


@dataclass(frozen=True)
class Fitting:
    """The arguments of one `fit`."""

    X: Any
    table: Table  # without the rows whose weight is 0
    rows: Rows
    y: Any = None
    groups: Any = None
    n_jobs: int | None = None
    min_periods: int = 1

    @cached_property
    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Room for the selector's score of each column, and whether it is known."""
        return np.empty(self.table.n_columns), np.zeros(self.table.n_columns, bool)

    def refuse_categories(self, name: str) -> None:
        """For a selector that has to read each column as numbers."""
        levels = self.table.levels
        if levels is not None and levels.any():
            raise ValueError(
                f"{name} is not defined for categories, which take part with method='association': "
                f"{self.table.describe(np.flatnonzero(levels)[:3])}. Use selector='first', "
                "'fewest_missing', 'cardinality' or 'target', or give KeepBest your own scores."
            )

    def warn_of_order(self, values: Any, name: str) -> None:
        """If what was given for each row has the labels of X in another order."""
        is_whole = self.table.n_rows == self.rows.n_given
        labelled = self.table if is_whole else as_container(self.X)
        warn_of_row_order(labelled.row_labels, values, name)

    def target(self, name: str) -> pd.Series:
        """One value for each row of X, matched by position. ``name`` is who asks for it."""
        y = self.y
        if y is None:
            raise ValueError(
                f"{name} requires y to be passed, but the target y is None. Call fit(X, y), or use "
                "a selector that needs no target, such as 'first' or 'variance'."
            )
        if not isinstance(y, pd.Series | pd.Categorical):
            y = y if np.ma.isMaskedArray(y) else np.asarray(y)
            if y.ndim != 1 and y.shape[1:] != (1,):
                raise ValueError(
                    f"{name} needs one target for each row, but y has shape {y.shape}."
                )
            y = y.ravel()
        if len(y) != self.rows.n_given:
            raise ValueError(f"X has {self.rows.n_given} rows and y has {len(y)}; they must match.")
        return pd.Series(y).reset_index(drop=True).infer_objects()

    def numbers(self, name: str, hint: str) -> pd.Series:
        """The target on the kept rows. Classes become numbers, unless the measure takes them."""
        target = self.target(name).iloc[self.rows.kept]
        if target.dtype.kind in "biuf":
            return target
        labels = target.astype("category")
        levels = labels.cat.categories
        if target.dtype == object and all(isinstance(level, Real | Decimal) for level in levels):
            return target
        if labels.cat.ordered or target.nunique() <= 2:
            return labels.cat.codes.where(labels.notna())
        if self.rows.measure.takes_categories:
            return labels
        raise ValueError(f"{name} cannot order the {target.nunique()} class labels in y. {hint}")
