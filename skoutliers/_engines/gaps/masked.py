"""The masked product: exact, and quadratic whatever the gaps are.

One float32 product of the filled columns, with each column's sums on the shared rows, gives a
pair's correlation. It is proposed unless even the worst rounding leaves it below rho.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import Patterns, Proposal, SharedRows, Units
from ..._runners.calls import Call
from ..._tables.panel import Panel
from ..context import Context
from ..floats import SLICE_ROWS, float32_error, multiply_in_slices
from ..tiles import Tiling

_TILE_COLUMNS, _TILE_BYTES = 512, 32 << 20  # the sums of a wider tile outgrow the cache
_LEAST_HALF = 128  # columns: one set is cut in two at least, so that threads share it
_NARROWEST, _NARROWEST_BYTES = 32, 256 << 20  # narrower panels would be prepared over and over


def _prepare(panel: Panel, moves: np.ndarray) -> tuple[Units, Patterns]:
    units = _kernels.standardise(panel.source())._replace(moves=moves)
    return units, _kernels.find_patterns(units)


def _compare(
    rule: SharedRows, left: tuple[Units, Patterns], right: tuple[Units, Patterns], diagonal: bool
) -> Proposal:
    a, b = left[0].padded, right[0].padded
    product = multiply_in_slices(lambda rows: a[rows].T @ b[rows], len(a))
    # Of the product, and of the sums in the three terms beside it, whose slices add up in float32.
    error = 8 * (float32_error(len(a)) + float32_error(0) * (len(a) // SLICE_ROWS))
    return _kernels.screen_shared(
        left, right, np.asarray(product, np.float32), rule, error, diagonal
    )


@dataclass(frozen=True)
class MaskedPlan:
    rule: SharedRows
    cost: float

    def __str__(self) -> str:
        return ""

    def propose(self, context: Context) -> Iterator[Candidates]:
        context.counters.n_masked += context.sides.n_pairs
        return self.tiling(context).propose(context)

    def tiling(self, context: Context) -> Tiling:
        def prepare(side: Columns, span: slice | np.ndarray) -> Call[tuple[Units, Patterns]]:
            return Call(_prepare, side.panel(span), side.moves(span, context.sides.other(side)))

        def width(side: Columns) -> int:
            scale = min(context.runner.grain, 4)
            narrowest = min(_NARROWEST, side.width(_NARROWEST_BYTES, 4))
            half = _kernels.round_up(max(-(-len(side) // 2), _LEAST_HALF), _NARROWEST)
            most = min(_TILE_COLUMNS * scale, half if context.sides.same else len(side))
            return min(most, max(side.width(_TILE_BYTES, 4), narrowest))

        return Tiling(prepare, partial(_compare, self.rule), width, 4.2)
