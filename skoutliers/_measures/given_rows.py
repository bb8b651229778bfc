"""Reads the weights and the covariates that the user gives for the rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._tables.advice import looks_numeric
from .._tables.labels import (
    as_text,
    check_same_index,
    labels_of,
    warn_of_lookalikes,
    warn_of_row_order,
)
from .._tables.pandas_frames import PandasTable, sort_dtype
from .._tables.table import Table
from .._validation import warn
from . import PEARSON
from .covariate_frames import as_frame

_SPARE_ROWS = 3  # beyond the covariates: one for the intercept, and two for a residual to vary in
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean")
_NAMES_SHOWN = 10
_LIGHTEST = 1e-200  # of the heaviest weight: lighter rows count as 0, or they would underflow


class Covariates(NamedTuple):
    """Numbers as they are, and an indicator for each category but the first."""

    values: np.ndarray  # a line for each row
    epsilons: np.ndarray  # see `Table.epsilons`

    @classmethod
    def none(cls, n_rows: int) -> "Covariates":
        return cls(np.empty((n_rows, 0)), np.empty(0))


def read_weights(table: Table, sample_weight: Any) -> np.ndarray:
    n_rows = table.n_rows
    if isinstance(sample_weight, str):
        raise ValueError(
            f"sample_weight takes values, not the name of a column. Pass X[{sample_weight!r}], and "
            "drop that column from X."
        )
    try:
        values = sample_weight if np.ma.isMaskedArray(sample_weight) else np.asarray(sample_weight)
        if values.dtype.kind not in "biufO":
            raise TypeError(f"its dtype is {values.dtype}")
        absent = pd.isna(np.ma.getdata(values)) | np.ma.getmaskarray(values)
        weights = np.where(absent, np.nan, np.ma.getdata(values)).astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"sample_weight must hold real numbers: {error}.") from error
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must have one number for each of the {n_rows} rows of X, "
            f"but has shape {weights.shape}."
        )
    for cause, bad in [("missing or infinite", ~np.isfinite(weights)), ("negative", weights < 0)]:
        if bad.any():
            raise ValueError(f"sample_weight is {cause} in row {np.argmax(bad)}.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero, which leaves no row.")
    with np.errstate(over="ignore"):
        if np.isinf(weights.sum()):
            raise ValueError(
                "The sum of sample_weight is infinite in float64. Scale the weights down, as in "
                "sample_weight / sample_weight.max(), which changes no correlation."
            )
    warn_of_row_order(table.row_labels, sample_weight, "sample_weight")
    weights[weights < _LIGHTEST * weights.max()] = 0
    return weights


def _refuse_names(table: Table, covariates: Any) -> None:
    names = [covariates] if isinstance(covariates, str) else covariates
    if not isinstance(names, list | tuple | set | pd.Index) or len(names) in (0, table.n_rows):
        return
    if all(isinstance(name, str) for name in names) and len(set(names)) == len(names):
        shown = list(names) if len(names) <= _NAMES_SHOWN else "names"
        raise ValueError(
            f"covariates takes values for each of the {table.n_rows} rows, not the names of "
            f"columns. Pass covariates=X[{shown}], and drop those columns from X."
        )


def read_covariates(table: Table, covariates: Any, kept: np.ndarray) -> Covariates:
    """On the ``kept`` rows."""
    _refuse_names(table, covariates)
    frame, n_rows = as_frame(covariates), table.n_rows
    if len(frame) != n_rows:
        raise ValueError(f"X has {n_rows} rows and covariates has {len(frame)}; they must match.")
    check_same_index(table, labels_of(covariates), "covariates")
    parts = [Covariates.none(len(kept))]
    for name, whole in frame.items():
        column = whole.iloc[kept].infer_objects()
        if column.dtype.kind in "cmM":
            raise ValueError(f"Covariate {name!r} has dtype {column.dtype}. Convert it to numbers.")
        if pd.api.types.infer_dtype(column) in _NUMBERS:
            numbers = PandasTable(column.to_frame())
            values, epsilons = numbers.read(np.arange(1), PEARSON).floats(), numbers.epsilons()
            absent = np.isnan(values[:, 0])
        else:
            codes, categories = pd.factorize(column)
            _warn_of_categories(categories, name)
            check_room(len(categories) - 1, len(kept))
            values, absent = codes[:, None] == np.arange(1, len(categories)), codes < 0
            epsilons = np.zeros(values.shape[1])
        if absent.any():
            raise ValueError(
                f"Covariate {name!r} is missing or infinite in row {kept[np.argmax(absent)]}. "
                "Fill the gaps in the covariates, or give those rows a sample_weight of 0."
            )
        parts.append(Covariates(values, epsilons))
    return Covariates(*map(np.hstack, zip(*parts, strict=True)))


def _warn_of_categories(categories: pd.Index, name: Any) -> None:
    """Those that the dtype declares are meant as categories, whatever they look like."""
    labels = categories.tolist()
    has_text = any(isinstance(label, str | bytes) for label in labels)
    is_declared = sort_dtype(categories.dtype) == "other"
    if has_text and not is_declared and looks_numeric(map(as_text, labels)):
        warn(
            f"Covariate {name!r} holds text that looks like numbers, and each of its {len(labels)} "
            "values is taken as a category. For a slope, convert it with pd.to_numeric. If they "
            "are categories, say so with .astype('category')."
        )
    warn_of_lookalikes(labels, f"Covariate {name!r}")


def check_room(n_covariates: int, n_rows: int) -> None:
    if n_covariates > max(0, n_rows - _SPARE_ROWS):
        raise ValueError(
            f"{n_covariates} independent covariates are more than {n_rows} rows can carry: at most "
            f"{max(0, n_rows - _SPARE_ROWS)} fit. Each category but the first counts as one."
        )
