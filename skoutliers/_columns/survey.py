"""The first pass over a table: which columns are constant, which have gaps, which are complete."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _kernels
from .._measures import Measure
from .._measures.summed import Summed
from .._runners.calls import Call, Runner
from .._tables.panel import Panel, as_slice
from .._tables.table import Table
from .columns import PANEL_BYTES, Columns

_LEVERAGE_ROUNDING = 1e-9
_FACTS = np.dtype(
    [
        ("varies", bool),
        ("missing", np.int64),
        ("lost_weight", np.float64),
        ("n_covariates", np.int32),
        ("leverage", np.float64),
        ("infinite", bool),
        ("signs", bool),
    ]
)


@dataclass(frozen=True)
class Survey:
    """One entry for each column of the table. A skipped column does not vary."""

    table: Table
    measure: Measure
    varies: np.ndarray
    missing: np.ndarray
    counts: np.ndarray  # of its rows, against ``min_periods``
    leverage: np.ndarray  # see `Columns`
    infinite: np.ndarray
    signs: bool  # whether every column that varies is its own sketch

    @cached_property
    def labels(self) -> np.ndarray | None:
        return self.table.label_array()

    @cached_property
    def has_gaps(self) -> bool:
        return bool(self.missing.any())

    def columns(self, positions: np.ndarray) -> Columns:
        most_gaps = int(self.missing[positions].max(initial=0)) if self.has_gaps else 0
        leverage = self.leverage[positions if self.measure.recentres else slice(0)]
        return Columns(self.table, self.measure, positions, most_gaps, leverage)

    def usable(self, min_periods: int) -> np.ndarray:
        """The positions of the columns that can pair."""
        return np.flatnonzero(self.varies & (self.counts >= min_periods))

    def constant(self) -> np.ndarray:
        constant = ~self.varies
        constant[self.table.skipped] = False
        return np.flatnonzero(constant)


def _survey_dense(panel: Panel, measure: Measure) -> np.ndarray:
    facts = np.zeros(len(panel.columns), _FACTS)
    flags, facts["missing"] = _kernels.survey(panel.source())
    facts["varies"] = measure.varies(flags)
    facts["infinite"] = flags & _kernels.INFINITE
    facts["signs"] = measure.is_own_sketch(panel)
    return facts


def _survey_sparse(panel: Panel, measure: Measure) -> np.ndarray:
    matrix = panel.entries()
    n_rows, n = matrix.shape
    stored = np.diff(matrix.indptr)
    facts = np.zeros(n, _FACTS)
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    owner = np.searchsorted(matrix.indptr, bad, "right") - 1
    facts["missing"] = np.bincount(owner, minlength=n)
    facts["infinite"][owner[np.isinf(matrix.data[bad])]] = True
    facts["varies"] = stored > facts["missing"]
    full = np.flatnonzero(stored == n_rows)
    for part in np.array_split(full, 1 + len(full) * n_rows * 8 // PANEL_BYTES):
        if len(part):
            facts[part] = _survey_dense(Panel.whole(panel.part(part).dense(), measure), measure)
    return facts


def _survey(panel: Panel, measure: Measure, epsilons: np.ndarray) -> dict[str, np.ndarray]:
    """Only the facts that are not 0 throughout, since they may have to travel."""
    facts = (_survey_sparse if panel.is_sparse else _survey_dense)(panel, measure)
    if measure.weights is not None and facts["missing"].any():
        rows, counts = panel.gap_rows()
        owners = np.repeat(np.arange(len(counts)), counts)
        facts["lost_weight"] = np.bincount(owners, measure.weights[rows], len(counts))
        facts["leverage"] = facts["lost_weight"] / measure.weights.sum()
    if measure.n_covariates:
        remains, facts["n_covariates"], leverage = measure.own_fits(panel, epsilons)
        facts["varies"] &= remains
        facts["leverage"] = leverage + _LEVERAGE_ROUNDING * (facts["missing"] > 0)
    return {name: facts[name].copy() for name in _FACTS.names or () if facts[name].any()}


def survey_table(
    table: Table, measure: Measure, runner: Runner, positions: np.ndarray | None = None
) -> Survey:
    """Survey the numeric columns, or those among ``positions``."""
    if table.only_signs:
        none, counts = np.zeros(table.n_columns, int), np.full(table.n_columns, table.n_rows)
        return Survey(table, measure, none == 0, none, counts, none, np.arange(0), True)
    if isinstance(measure, Summed):
        varies, missing, counts, infinite, _ = measure.tables[table]
        none = np.zeros(table.n_columns)
        return Survey(
            table, measure, varies, missing, counts, none, np.flatnonzero(infinite), False
        )
    wanted = np.full(table.n_columns, positions is None)
    if positions is not None:
        wanted[positions] = True
    wanted[table.skipped] = False
    columns = Columns(table, measure, np.flatnonzero(wanted))
    if measure.n_covariates or (measure.weights is not None and table.density is None):
        spans = columns.spans()
    else:
        spans = table.passing_spans(columns.positions, PANEL_BYTES)
    facts = {name: np.zeros(table.n_columns, _FACTS[name]) for name in _FACTS.names or ()}
    epsilons = table.epsilons()[columns.positions if measure.n_covariates else slice(0)]
    results = runner.gather([Call(_survey, columns.raw(s), measure, epsilons[s]) for s in spans])
    for span, result in zip(spans, results, strict=True):
        for name, values in result.items():
            facts[name][as_slice(columns.positions[span])] = values
    varies, missing, leverage = facts["varies"], facts["missing"], facts["leverage"]
    own = slice(None if missing.any() or measure.n_covariates else 1)  # or else all count alike
    counts = measure.count(
        table.n_rows - missing[own], facts["lost_weight"][own], facts["n_covariates"][own]
    )
    counts = np.broadcast_to(counts, table.n_columns)
    signs = bool(facts["signs"].any() and facts["signs"][varies].all())
    infinite = np.flatnonzero(facts["infinite"])
    return Survey(table, measure, varies, missing, counts, leverage, infinite, signs)
