"""Holds the labels of what comes beside a table against the table's own."""

from typing import Any

import pandas as pd

from .table import Table


def check_same_index(table: Table, index: pd.Index | None, name: str) -> None:
    if not (table.row_labels is None or index is None or table.row_labels.equals(index)):
        raise ValueError(
            f"The indexes of X and {name} differ. Align them with {name}.loc[X.index], or use "
            "reset_index(drop=True) on both to match rows by position."
        )


def check_same_columns(values: Any, table: Table, name: str) -> None:
    """Values are matched to columns by position, so refuse a Series that is in another order."""
    if isinstance(values, pd.Series) and table.labels is not None:
        labels = pd.Index(table.labels)
        if not values.index.equals(labels) and set(values.index) == set(labels):
            raise ValueError(
                f"The index of {name} has the columns of X in another order. Align it with "
                ".loc[X.columns], or pass .to_numpy() to match by position."
            )
