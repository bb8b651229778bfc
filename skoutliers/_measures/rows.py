"""What the user says about the rows: their weights and their covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._tables.opening import as_other_frame, check_same_index
from .._tables.other_frames import frame_to_pandas
from .._tables.pandas_frames import PandasTable
from .._tables.some_rows import SomeRows
from .._tables.table import Table
from . import MEASURES, PEARSON
from .adjusted import Adjusted
from .measure import Measure

_SPARE_ROWS = 3  # beyond the covariates: one for the intercept, and two for a residual to vary in
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean")
_LIGHTEST = 1e-200  # of the heaviest weight: lighter rows count as 0, or they would underflow


@dataclass(frozen=True)
class Rows:
    """The rows that take part, and the measure that applies their weights and covariates."""

    n_given: int
    kept: np.ndarray  # those whose weight is not 0
    measure: Measure

    @property
    def weights(self) -> np.ndarray | None:
        """Of the kept rows, unless all are 1."""
        return self.measure.weights

    def pearson(self) -> Measure:
        """With these weights, and no covariates."""
        if self.weights is None:
            return PEARSON
        return Adjusted(PEARSON, np.empty((len(self.kept), 0)), self.weights)

    def of(self, table: Table) -> Table:
        return table if len(self.kept) == self.n_given else SomeRows(table, self.kept)


def open_rows(
    table: Table, measure: Measure, sample_weight: Any = None, covariates: Any = None
) -> Rows:
    for name, given, trait in [
        ("sample_weight", sample_weight, "takes_weights"),
        ("covariates", covariates, "takes_covariates"),
    ]:
        if given is not None and not getattr(measure, trait):
            able = ", ".join(repr(m.name) for m in MEASURES.values() if getattr(m, trait))
            raise ValueError(
                f"method={measure.name!r} is not defined with {name}. Use one of: {able}."
            )
    n_rows = table.n_rows
    kept, weights = np.arange(n_rows), None
    if sample_weight is not None:
        given = _check_weights(sample_weight, n_rows)
        kept = np.flatnonzero(given)
        weights = None if np.all(given[kept] == 1) else given[kept]
    design = np.empty((len(kept), 0))
    if covariates is not None:
        design = _design(table, covariates, kept)
    if weights is not None or design.shape[1]:
        measure = Adjusted(measure, design, weights)
    _check_room(measure.n_covariates, len(kept))
    return Rows(n_rows, kept, measure)


def _check_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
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


def _design(table: Table, covariates: Any, kept: np.ndarray) -> np.ndarray:
    """Numbers as they are, and an indicator for each category but the first."""
    frame, n_rows = _as_frame(covariates), table.n_rows
    if len(frame) != n_rows:
        raise ValueError(f"X has {n_rows} rows and covariates has {len(frame)}; they must match.")
    check_same_index(table, _row_labels(covariates), "covariates")
    parts = [np.empty((len(kept), 0))]
    for name, whole in frame.items():
        column = whole.iloc[kept].infer_objects()
        if column.dtype.kind in "cmM":
            raise ValueError(f"Covariate {name!r} has dtype {column.dtype}. Convert it to numbers.")
        if pd.api.types.infer_dtype(column) in _NUMBERS:
            values = PandasTable(column.to_frame()).read(np.arange(1), PEARSON).floats()
            absent = np.isnan(values[:, 0])
        else:
            codes, categories = pd.factorize(column)
            _check_room(len(categories) - 1, len(kept))
            values, absent = codes[:, None] == np.arange(1, len(categories)), codes < 0
        if absent.any():
            raise ValueError(
                f"Covariate {name!r} is missing or infinite in row {kept[np.argmax(absent)]}. "
                "Fill the gaps in the covariates, or give those rows a sample_weight of 0."
            )
        parts.append(values)
    return np.hstack(parts)


def _check_room(n_covariates: int, n_rows: int) -> None:
    if n_covariates > max(0, n_rows - _SPARE_ROWS):
        raise ValueError(
            f"{n_covariates} independent covariates are more than {n_rows} rows can carry: at most "
            f"{max(0, n_rows - _SPARE_ROWS)} fit. Each category but the first counts as one."
        )
