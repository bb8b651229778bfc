"""The first pass over a table: which columns are constant, which have gaps, which are complete."""

from dataclasses import dataclass

import numpy as np

from .. import _kernels
from .._measures import Measure
from .._runners.calls import Call, Runner
from .._tables.panel import Panel
from .._tables.table import Table
from .columns import PANEL_BYTES, Columns

_FACTS = np.dtype([("varies", bool), ("missing", np.int64), ("infinite", bool), ("signs", bool)])


@dataclass(frozen=True)
class Survey:
    """One entry for each column of the table. A skipped column does not vary."""

    table: Table
    measure: Measure
    varies: np.ndarray
    missing: np.ndarray
    infinite: np.ndarray
    signs: bool  # whether every column that varies is its own sketch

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


def survey_table(
    table: Table, measure: Measure, runner: Runner, positions: np.ndarray | None = None
) -> Survey:
    """Survey the numeric columns, or those among ``positions``."""
    if table.only_signs:
        return Survey(
            table,
            measure,
            np.ones(table.n_columns, bool),
            np.zeros(table.n_columns, int),
            np.arange(0),
            True,
        )
    wanted = np.full(table.n_columns, positions is None)
    if positions is not None:
        wanted[positions] = True
    wanted[table.skipped] = False
    columns = Columns(table, measure, np.flatnonzero(wanted))
    if table.density is None:
        survey, spans = _survey_dense, table.passing_spans(columns.positions, PANEL_BYTES)
    else:
        survey, spans = _survey_sparse, [slice(None)]
    facts = np.zeros(table.n_columns, _FACTS)
    results = runner.gather([Call(survey, columns.raw(span), measure) for span in spans])
    for span, result in zip(spans, results, strict=True):
        facts[columns.positions[span]] = result
    varies, missing = facts["varies"].copy(), facts["missing"].copy()
    signs = bool(facts["signs"].any() and facts["signs"][varies].all())
    return Survey(table, measure, varies, missing, np.flatnonzero(facts["infinite"]), signs)
