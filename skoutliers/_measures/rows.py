"""What the user says about the rows: their weights and their covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._tables.rearranged import OtherRows
from .._tables.table import Table
from . import MEASURES, PEARSON
from .adjusted import Adjusted
from .given_rows import Covariates, check_room, read_covariates, read_weights
from .measure import Measure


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
        return Adjusted(PEARSON, Covariates.none(len(self.kept)), self.weights)

    def of(self, table: Table) -> Table:
        return table if len(self.kept) == self.n_given else OtherRows(table, self.kept)


def open_rows(
    table: Table,
    measure: Measure,
    sample_weight: Any = None,
    covariates: Any = None,
    min_periods: int | None = None,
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
    kept, weights, design = read_rows(table, sample_weight, covariates)
    if weights is not None or len(design.epsilons):
        measure = Adjusted(measure, design, weights, counts_weight=min_periods is not None)
    check_room(measure.n_covariates, len(kept))
    return Rows(table.n_rows, kept, measure)


def read_rows(
    table: Table, sample_weight: Any, covariates: Any
) -> tuple[np.ndarray, np.ndarray | None, Covariates]:
    """The rows whose weight is not 0, their weights unless all are 1, and their covariates."""
    kept, weights = np.arange(table.n_rows), None
    if sample_weight is not None:
        given = read_weights(table, sample_weight)
        kept = np.flatnonzero(given)
        weights = None if np.all(given[kept] == 1) else given[kept]
    if covariates is None:
        return kept, weights, Covariates.none(len(kept))
    return kept, weights, read_covariates(table, covariates, kept)
