"""The exact engine with a cheaper first product, by look-ups on a few bits a value.

It may miss a pair, so only "auto" takes it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import Coded, LookupRule, Rotation
from ..._runners.calls import Call
from ..._tables.panel import Panel
from ..context import Context
from ..counters import EngineFacts
from ..tiles import Tiling
from .products import tile_width

CELL_BYTES = 1.5  # a byte, and up to half of one for the codes
_CODES_SHARE = 0.75  # of the miss probability; the bytes get the rest


def code_deviations(miss: float) -> float:
    """By which the product of the codes may fall short. Below 2, no normal tail bounds its law."""
    return max(2.0, float(-special.ndtri(_CODES_SHARE * miss)))


def byte_spread(miss: float) -> float:
    """The same for the product of the bytes, in steps, by Hoeffding's inequality."""
    return math.sqrt(-math.log((1 - _CODES_SHARE) * miss) / 2)


def _prepare(panel: Panel, rotation: Rotation, bits: int, seed: int) -> Coded:
    return _kernels.code_columns(panel.source(), rotation, bits, seed)


@dataclass(frozen=True)
class LookupPlan:
    rho: float
    miss: float
    bits: int  # of a value: 1, 2 or 3
    cost: float

    def __str__(self) -> str:
        return f"{self.bits}-bit values"

    def propose(self, context: Context) -> Iterator[Candidates]:
        context.announce(EngineFacts("exact"))
        context.counters.miss = max(context.counters.miss, self.miss)
        rotation = _kernels.draw_rotation(context.sides.n_rows, context.rng)
        dithers = _kernels.draw_dithers(context.sides.n_rows, self.bits, context.rng)
        rule = LookupRule(self.rho, code_deviations(self.miss), byte_spread(self.miss), dithers)

        def prepare(side: Columns, span: slice | np.ndarray) -> Call[Coded]:
            return Call(_prepare, side.panel(span), rotation, self.bits, context.seed())

        compare, width = partial(_kernels.screen_coded, rule), partial(tile_width, product="int8")
        return Tiling(prepare, compare, width, CELL_BYTES).propose(context)
