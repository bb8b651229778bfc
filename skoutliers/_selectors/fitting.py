"""What a selector is given."""

from dataclasses import dataclass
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
