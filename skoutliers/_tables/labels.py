"""Holds the labels of what comes beside a table against the table's own."""

from collections.abc import Iterable
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from .._validation import warn
from .table import Table


def labels_of(values: Any) -> pd.Index | None:
    """Along the first axis of a Series, a DataFrame or a DataArray."""
    if isinstance(values, pd.DataFrame | pd.Series):
        return values.index
    if hasattr(values, "indexes") and values.dims:
        return values.indexes.get(values.dims[0])
    return None


def _only_counts(labels: pd.Index) -> bool:
    """Whether they are 0, 1, 2, ..., which pandas gives to what has no labels."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def _number_alike(first: pd.Index, second: pd.Index) -> list[np.ndarray]:
    """Both as numbers below their joint length, which are equal where the labels are."""
    dtype = None if first.dtype == second.dtype else object
    joined = np.concatenate([np.asarray(first, dtype), np.asarray(second, dtype)])
    return np.split(pd.factorize(joined, use_na_sentinel=False)[0], [len(first)])


def _show(labels: pd.Index, place: int) -> str:
    return repr(labels[place : place + 1].tolist()[0])


def check_same_index(table: Table, index: pd.Index | None, name: str) -> None:
    if not (table.row_labels is None or index is None or table.row_labels.equals(index)):
        raise ValueError(
            f"The indexes of X and {name} differ. Align them with {name}.loc[X.index], or use "
            "reset_index(drop=True) on both to match rows by position."
        )


def warn_of_row_order(rows: pd.Index | None, values: Any, name: str) -> None:
    """Values go to X's ``rows`` by position, as in scikit-learn, whatever their labels say."""
    labels = labels_of(values)
    if rows is None or labels is None or len(labels) != len(rows) or labels.equals(rows):
        return
    own, given = _number_alike(rows, labels)
    is_shared = np.isin(given, own)
    if not is_shared.all() and (_only_counts(rows) or _only_counts(labels)):
        return  # one index was reset, and meets the other by chance
    moved = np.flatnonzero(is_shared & (given != own))
    if len(moved):
        warn(
            f"{name} has row labels of X in another order: row {moved[0]} is "
            f"{_show(rows, moved[0])} in X and {_show(labels, moved[0])} in {name}. Rows are "
            f"matched by position. To match them by label, pass {name}.loc[X.index]; to keep "
            f"this order, pass {name}.to_numpy()."
        )


def in_column_order(values: Any, table: Table) -> Any:
    """One value for each column, by name, if their labels hold each of the table's names once."""
    labels = labels_of(values)
    if labels is None or table.labels is None or np.ndim(values) != 1:
        return values
    own, given = _number_alike(pd.Index(table.labels), labels)
    if (np.bincount(given, minlength=len(own))[own] != 1).any():
        return values
    order = np.argsort(given)
    places = order[np.searchsorted(given[order], own)]
    return values.iloc[places] if isinstance(values, pd.Series) else values[places]


def check_column_labels(values: Any, table: Table, name: str) -> None:
    """Object to labels that `in_column_order` could not match with the table's names."""
    labels = labels_of(values)
    if labels is None or _only_counts(labels):
        return
    if table.labels is None:
        cause = "X has no column names"
    else:
        own, given = _number_alike(pd.Index(table.labels), labels)
        if np.array_equal(own, given):
            return
        absent = np.flatnonzero(~np.isin(own, given))
        cause = f"they lack {table.describe(absent[:3])}" if len(absent) else "some are repeated"
    problem = f"The labels of {name} cannot be matched with the columns of X, since {cause}"
    remedy = (
        "To match by name, give both the same names: in a Pipeline, with "
        "set_output(transform='pandas'), and verbose_feature_names_out=False in a "
        "ColumnTransformer."
    )
    if len(labels) != table.n_columns:
        raise ValueError(
            f"{problem}. Nor do {len(labels)} values make one entry for each of the "
            f"{table.n_columns} columns. {remedy}"
        )
    warn(f"{problem}, so they go by position. {remedy} If the order is right, pass .to_numpy().")


def as_text(label: Any) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _spellings(label: Any) -> set[str]:
    spellings = {normalize("NFKC", as_text(label)).strip()}
    if isinstance(label, int | float | np.integer | np.floating) and label % 1 == 0:
        spellings |= {f"{int(label)}", f"{int(label)}.0"}
    return spellings


def warn_of_lookalikes(distinct: Iterable[Any], name: str) -> None:
    """Such as 1 and "1", which come of joining files that were read in different ways."""
    seen: dict[str, Any] = {}
    for label in distinct:
        for spelling in _spellings(label):
            if seen.setdefault(spelling, label) is not label:
                warn(
                    f"{name} has both {seen[spelling]!r} and {label!r}, which look alike and count "
                    "as different labels. If they are the same, give them one type and spelling."
                )
                return
