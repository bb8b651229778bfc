"""The exact engine on sparse columns. Its cost follows the rows that they share."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import Proposal, SparseLines
from ..._measures.sparse_units import sparse_units
from ..._runners.calls import Call, Handle
from ..._tables.panel import Panel
from ..._tables.table import even_spans
from ..context import Context
from ..counters import EngineFacts
from ..tiles import renumbered

_BLOCK_BYTES = 128 << 20
_BYTES_A_ROW = 64  # of a block, at least: each block has an index of all rows
_CALLS_A_BLOCK, _FEWEST_COLUMNS = 16, 64


class _Prepared(NamedTuple):
    by_columns: SparseLines
    by_rows: SparseLines


class _Block(NamedTuple):
    span: slice
    prepared: Handle[_Prepared]


def block_spans(side: Columns) -> list[slice]:
    return side.entry_spans(max(_BLOCK_BYTES, _BYTES_A_ROW * side.table.n_rows))


def _prepare(panel: Panel) -> _Prepared:
    matrix, offsets = sparse_units(panel)

    def lines(m: sparse.sparray) -> SparseLines:
        places = m.indices.astype(np.int32, copy=False)
        return SparseLines(m.indptr.astype(np.int64), places, m.data, offsets)

    floats = sparse.csc_array(
        (matrix.data.astype(np.float32), matrix.indices, matrix.indptr), matrix.shape
    )
    return _Prepared(lines(floats), lines(floats.tocsr()))


def _compare(
    rho: float, left: _Prepared, right: _Prepared, diagonal: bool, columns: slice, start: int
) -> Proposal:
    # The columns' norms are at most sqrt(2). Their values are float32, and the sums float64.
    error = 2.0**-21 + 8 * (len(right.by_rows.starts) + 8) * 2.0**-53
    first = max(start, columns.start)
    return _kernels.screen_sparse(
        left.by_columns, right.by_rows, rho - error, diagonal, first, columns.stop
    )


def _compare_from(spans: tuple[slice, slice], *arguments: object) -> Proposal:
    return renumbered(Call(_compare, *arguments)(), *spans)


@dataclass(frozen=True)
class SparsePlan:
    rho: float
    cost: float

    def __str__(self) -> str:
        return ""

    def propose(self, context: Context) -> Iterator[Candidates]:
        def blocks(side: Columns) -> list[_Block]:
            spans = block_spans(side)
            kept = context.runner.keep([Call(_prepare, side.panel(span)) for span in spans])
            return [_Block(*both) for both in zip(spans, kept, strict=True)]

        sides, counters = context.sides, context.counters
        context.announce(EngineFacts("exact"))
        counters.listed += sides.n_pairs
        with counters.phase("listing"):
            calls = list(self._calls(*context.both(blocks), sides.same))
            for found in context.resumable(calls, len(calls)):
                counters.work["listing"] += found.compared
                yield Candidates(sides, found.pairs)

    def _calls(
        self, lefts: list[_Block], rights: list[_Block], same: bool
    ) -> Iterator[Call[Proposal]]:
        for number, left in enumerate(lefts):
            n = left.span.stop - left.span.start
            for right in rights[number:] if same else rights:
                spans, both = (left.span, right.span), (left.prepared, right.prepared)
                for columns in even_spans(n, max(_FEWEST_COLUMNS, -(-n // _CALLS_A_BLOCK))):
                    yield Call(_compare_from, spans, self.rho, *both, left is right, columns)
