"""The masked product: exact, and quadratic whatever the gaps are.

One int16 product of the filled columns, with each column's sums on the shared rows, gives a
pair's correlation. It is proposed unless even the worst rounding leaves it below rho.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import Masked, SharedRows
from ..._runners.calls import Call
from ..._tables.panel import Panel
from ..context import Context
from ..tiles import Tiling

TILE_COLUMNS, _TILE_BYTES = 768, 32 << 20  # the sums of a wider tile outgrow the cache
_LEAST_HALF = 128  # columns: one set is cut in two at least, so that threads share it
_NARROWEST, _NARROWEST_BYTES = 32, 256 << 20  # narrower panels would be prepared over and over
CELL_BYTES = 2.2  # an int16 and a bit


def _prepare(panel: Panel, moves: np.ndarray) -> Masked:
    return _kernels.mask(panel.source(), moves)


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
        def prepare(side: Columns, span: slice | np.ndarray) -> Call[Masked]:
            return Call(_prepare, side.panel(span), side.moves(span, context.sides.other(side)))

        def width(side: Columns) -> int:
            scale = min(context.runner.grain, 4)
            narrowest = min(_NARROWEST, side.width(_NARROWEST_BYTES, 4))
            half = _kernels.round_up(max(-(-len(side) // 2), _LEAST_HALF), _NARROWEST)
            most = min(TILE_COLUMNS * scale, half if context.sides.same else len(side))
            return min(most, max(side.width(_TILE_BYTES, 4), narrowest))

        compare = partial(_kernels.screen_shared, context.sides.n_rows, self.rule)
        return Tiling(prepare, compare, width, CELL_BYTES)
