"""The first pass over a table: which columns are constant, which have gaps, which are complete."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .. import _kernels
from .._runners.threads import Call, Runner
from .._tables.arrays import Table
from .._tables.panel import Panel

PANEL_BYTES = 8 << 20
_CHUNKED_PANEL_BYTES = 64 << 20  # a Dask task costs a millisecond
_FACTS = np.dtype([("varies", bool), ("missing", np.int64), ("infinite", bool), ("signs", bool)])


@dataclass(frozen=True)
class Columns:
    """Ascending positions of a table. Engines number these columns from 0."""

    table: Table
    positions: np.ndarray
    gaps: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    def raw(self, which: slice | np.ndarray) -> Call:
        """A call that gives the panel of the user's values."""
        return self.table.panel(self.positions[which])

    def panel(self, which: slice | np.ndarray = slice(None)) -> Call:
        """A call that gives the panel to correlate: the values, or their ranks."""
        if self.table.method != "spearman":
            return self.raw(which)
        return Call(Panel.ranks if self.gaps else Panel.complete_ranks, self.raw(which))

    def width(self, budget: int, cell_bytes: int | None = None) -> int:
        """How many columns make a dense panel of about ``budget`` bytes."""
        table = self.table
        copied = self.gaps or table.method == "spearman"
        width = budget // (table.n_rows * (cell_bytes or (8 if copied else table.cell_bytes)))
        if width >= 32:
            return width // 32 * 32
        return 16 if table.in_place and not copied and not cell_bytes else max(width, 1)

    def spans(self, width: int | None = None) -> list[slice]:
        """Ranges of at most ``width`` columns. By default they follow the table's own chunks."""
        edges, n = self.table.edges, len(self)
        if width is not None or edges is None:
            width = width or self.width(PANEL_BYTES)
            return [slice(first, min(first + width, n)) for first in range(0, n, width)]
        width, cuts = self.width(_CHUNKED_PANEL_BYTES), [0]
        for first, end in pairwise(np.searchsorted(self.positions, edges).tolist()):
            if end - cuts[-1] > width and first > cuts[-1]:
                cuts.append(first)
            if end - first > 4 * width:
                cuts.extend(range(first + width, end, width))
        return [slice(first, end) for first, end in pairwise([*cuts, n]) if end > first]


@dataclass(frozen=True)
class Survey:
    """One entry for each column of the table. A skipped column does not vary."""

    table: Table
    varies: np.ndarray
    missing: np.ndarray
    infinite: np.ndarray
    signs: bool  # whether method="cosine" and every complete column is +1 or -1 throughout

    def complete(self) -> Columns:
        return Columns(self.table, np.flatnonzero(self.varies & (self.missing == 0)))

    def gapped(self, min_periods: int) -> Columns:
        enough = self.table.n_rows - self.missing >= min_periods
        return Columns(self.table, np.flatnonzero(self.varies & (self.missing > 0) & enough), True)

    def constant(self) -> np.ndarray:
        constant = ~self.varies
        constant[self.table.skipped] = False
        return np.flatnonzero(constant)


def _survey_dense(panel: Panel) -> np.ndarray:
    facts = np.zeros(len(panel.columns), _FACTS)
    flags = _kernels.survey(panel.source())
    facts["varies"] = flags & _kernels.VARIES
    gapped = np.flatnonzero(flags & _kernels.HAS_GAP)
    if len(gapped):
        values = panel.part(gapped).dense()
        present = np.isfinite(values)
        facts["missing"][gapped] = len(values) - np.count_nonzero(present, axis=0)
        facts["infinite"][gapped] = np.isinf(values).any(axis=0)
        first = values[present.argmax(axis=0), np.arange(len(gapped))]
        origin = 0 if panel.method == "cosine" else first
        facts["varies"][gapped] = (present & (values != origin)).any(axis=0)
    if panel.method == "cosine" and (np.abs(panel.values[0, panel.columns]) == 1).any():
        facts["signs"] = (np.abs(panel.dense()) == 1).all(axis=0)
    return facts


def _survey_sparse(panel: Panel) -> np.ndarray:
    matrix = panel.stored()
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
            facts[part] = _survey_dense(Panel.whole(panel.part(part).dense(), panel.method))
    return facts


def survey_table(table: Table, runner: Runner, positions: np.ndarray | None = None) -> Survey:
    """Survey the numeric columns, or those among ``positions``."""
    if table.signs:
        return Survey(
            table,
            np.ones(table.n_columns, bool),
            np.zeros(table.n_columns, int),
            np.arange(0),
            True,
        )
    wanted = np.full(table.n_columns, positions is None)
    if positions is not None:
        wanted[positions] = True
    wanted[table.skipped] = False
    columns = Columns(table, np.flatnonzero(wanted))
    if table.density is None:
        survey, spans = _survey_dense, columns.spans()
    else:
        survey, spans = _survey_sparse, [slice(None)]
    facts = np.zeros(table.n_columns, _FACTS)
    results = runner.gather([Call(survey, columns.raw(span)) for span in spans])
    for span, result in zip(spans, results, strict=True):
        facts[columns.positions[span]] = result
    varies, missing = facts["varies"].copy(), facts["missing"].copy()
    signs = table.method == "cosine" and bool(facts["signs"][varies & (missing == 0)].all())
    return Survey(table, varies, missing, np.flatnonzero(facts["infinite"]), signs)
