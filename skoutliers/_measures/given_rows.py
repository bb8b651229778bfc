"""Reads the weights and the covariates that the user gives for the rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._tables.labels import check_same_index
from .._tables.opening import as_other_frame
from .._tables.other_frames import frame_to_pandas
from .._tables.pandas_frames import PandasTable
from .._tables.table import Table
from . import PEARSON

_SPARE_ROWS = 3  # beyond the covariates: one for the intercept, and two for a residual to vary in
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean")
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
    try:
        values = sample_weight if np.ma.isMaskedArray(sample_weight) else np.asarray(sample_weight)
        if values.dtype.kind not in "biufO":
            raise TypeError(f"its dtype is {values.dtype}")
        absent = pd.isna(np.ma.getdata(values)) | np.ma.getmaskarray(values)
        weights = np.where(absent, np.nan, np.ma.getdata(values)).astype(np.float64)
    except (TypeError, ValueError) as error:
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
    weights[weights < _LIGHTEST * weights.max()] = 0
    return weights


def _as_frame(covariates: Any) -> pd.DataFrame:
    if isinstance(covariates, pd.DataFrame):
        return covariates
    if isinstance(covariates, pd.Series):
        return covariates.to_frame()
    if (frame := as_other_frame(covariates, "covariates")) is not None:
        return frame_to_pandas(frame)
    if sparse.issparse(covariates):
        covariates = covariates.toarray()
    elif isinstance(covariates, list | tuple):
        covariates = np.array(covariates, object)
    elif not (isinstance(covariates, pd.Categorical) or np.ma.isMaskedArray(covariates)):
        covariates = np.asarray(covariates)
    if covariates.ndim not in (1, 2):
        raise ValueError(f"covariates must have one or two dimensions, got {covariates.shape}.")
    return pd.DataFrame(covariates)


def _row_labels(covariates: Any) -> pd.Index | None:
    if isinstance(covariates, pd.DataFrame | pd.Series):
        return covariates.index
    return covariates.indexes.get(covariates.dims[0]) if hasattr(covariates, "indexes") else None


def read_covariates(table: Table, covariates: Any, kept: np.ndarray) -> Covariates:
    """On the ``kept`` rows."""
    frame, n_rows = _as_frame(covariates), table.n_rows
    if len(frame) != n_rows:
        raise ValueError(f"X has {n_rows} rows and covariates has {len(frame)}; they must match.")
    check_same_index(table, _row_labels(covariates), "covariates")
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


def check_room(n_covariates: int, n_rows: int) -> None:
    if n_covariates > max(0, n_rows - _SPARE_ROWS):
        raise ValueError(
            f"{n_covariates} independent covariates are more than {n_rows} rows can carry: at most "
            f"{max(0, n_rows - _SPARE_ROWS)} fit. Each category but the first counts as one."
        )
