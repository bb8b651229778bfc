"""The products of whole columns: in float32, or rounded to int8."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import Proposal, Quantised, Source
from ..._runners.calls import Call
from ..._tables.panel import Panel
from ..context import Context
from ..counters import EngineFacts
from ..floats import float32_error, multiply_in_slices
from ..tiles import Tiling, where

_TILE_BYTES = 8 << 20


def _quantise(panel: Panel, head: int, spread: float, seed: int, raises: np.ndarray) -> Quantised:
    rounded = _kernels.quantise(panel.source(), head, spread, seed)
    rounded.raises[: rounded.n] = raises
    return rounded


def compare_int8(
    head: int, rho: float, left: Quantised, right: Quantised, diagonal: bool
) -> Proposal:
    return _kernels.screen(left, right, head, rho, diagonal)


def _prepare_floats(panel: Panel) -> np.ndarray | tuple[Source, np.ndarray]:
    """Unit columns in float32. Those of a tall panel are made a slice at a time, as needed."""
    source = panel.source()
    if len(source.values) * len(source.columns) * 4 <= 2 * _TILE_BYTES:
        return _kernels.standardise(source).values
    return source, _kernels.moments(source)


def _compare_floats(
    n_rows: int,
    rho: float,
    left: np.ndarray | tuple[Source, np.ndarray],
    right: np.ndarray | tuple[Source, np.ndarray],
    diagonal: bool,
) -> Proposal:
    def product(rows: slice) -> np.ndarray:
        sides = [left] if diagonal else [left, right]
        units = [
            side[rows] if isinstance(side, np.ndarray) else _kernels.standardise(*side, rows).values
            for side in sides
        ]
        return units[0].T @ units[-1]

    total = multiply_in_slices(product, n_rows)
    marked = np.abs(total, out=total) >= rho - float32_error(n_rows)
    return Proposal(where(marked, diagonal), compared=total.size * n_rows)


@dataclass(frozen=True)
class Float32Plan:
    rho: float
    cost: float

    def __str__(self) -> str:
        return ""

    def propose(self, context: Context) -> Iterator[Candidates]:
        context.announce(EngineFacts("exact"))
        return self.tiling(context).propose(context)

    def tiling(self, context: Context) -> Tiling:
        return Tiling(
            lambda side, span: Call(_prepare_floats, side.panel(span)),
            partial(_compare_floats, context.sides.n_rows, self.rho),
            partial(tile_width, product="float32"),
            cell_bytes=4,
        )


@dataclass(frozen=True)
class Int8Plan:
    rho: float
    head: int  # rows after which a hopeless tile is dropped; a multiple of 4
    cost: float
    miss: float = 0.0  # if not 0, values are rounded at random, for a far tighter bound

    def __str__(self) -> str:
        return f"may stop after {self.head} rows" + ", rounded at random" * bool(self.miss)

    def propose(self, context: Context) -> Iterator[Candidates]:
        context.announce(EngineFacts("exact"))
        return self.tiling(context).propose(context)

    def tiling(self, context: Context) -> Tiling:
        context.counters.miss = max(context.counters.miss, self.miss)

        def quantise(side: Columns, span: slice | np.ndarray) -> Call[Quantised]:
            raises = context.sides.thresholds(side, self.rho)[span] - self.rho
            return Call(
                _quantise, side.panel(span), self.head, *draw_rounding(self.miss, context), raises
            )

        compare = partial(compare_int8, self.head, self.rho)
        return Tiling(quantise, compare, partial(tile_width, product="int8"), cell_bytes=1)


def rounding_spread(miss: float) -> float:
    """Steps of error to allow for random rounding: in two columns, at the head and at the end."""
    return math.sqrt(math.log(4 / miss) / 2)


def draw_rounding(miss: float, context: Context) -> tuple[float, int]:
    """The spread and the seed for one panel. Without a miss probability, nothing is random."""
    return (rounding_spread(miss), context.seed()) if miss else (0.0, 0)


def tile_width(side: Columns, product: str) -> int:
    """Wide enough for the product to outweigh its panels, and narrow enough to share out."""
    if side.panel_bytes(1) == 0 and product == "float32":
        most = 1024
    else:
        most = max(side.width(4 * _TILE_BYTES), min(32, side.width(16 * _TILE_BYTES)))
    shared = _kernels.round_up(max(len(side) // 4, 2**20 // side.table.n_rows, 1), 32)
    return min(2048 if product == "int8" else 1024, most, max(shared, 256 * (product != "int8")))
