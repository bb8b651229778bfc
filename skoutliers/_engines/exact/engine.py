"""The exact engine: a cheap product on every pair, with a proven bound on its error."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates, Sides
from ..._kernels import Proposal, Quantised, Source
from ..._measures.sparse_units import SparseUnits, sparse_units
from ..._runners.calls import Call
from ..._tables.panel import Panel
from ..context import Context
from ..floats import float32_error, multiply_in_slices
from ..tally import EngineFacts
from ..tiles import Tiling, where

_TILE_BYTES = 8 << 20
_SPARSE_TILE_ENTRIES = 1 << 22


def _quantise(panel: Panel, head: int) -> Quantised:
    return _kernels.quantise(panel.source(), head)


def _compare_int8(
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


def _prepare_sparse(panel: Panel) -> tuple[SparseUnits, SparseUnits]:
    """By columns for the left of a product, and by rows for the right."""
    units = sparse_units(panel)
    return units, units._replace(matrix=units.matrix.tocsr())


def _compare_sparse(
    rho: float,
    left: tuple[SparseUnits, SparseUnits],
    right: tuple[SparseUnits, SparseUnits],
    diagonal: bool,
) -> Proposal:
    a, b = left[0], right[1]
    product = a.matrix.T @ b.matrix
    r = product.toarray()
    r -= np.outer(a.offsets, b.offsets)
    error = 8 * (a.matrix.shape[0] + 8) * 2.0**-53  # the columns' norms are at most sqrt(2)
    error += 2.0**-22  # crowded columns were rounded to float32
    return Proposal(where(np.abs(r, out=r) >= rho - error, diagonal), -1, product.nnz + r.size)


@dataclass(frozen=True)
class ExactPlan:
    rho: float
    product: str  # "int8", "float32" or "sparse"
    head: int  # int8: rows after which a hopeless tile is dropped; a multiple of 4
    cost: float

    def __str__(self) -> str:
        return f"exact, with {self.product} products"

    def propose(self, context: Context) -> Iterator[Candidates]:
        context.announce(EngineFacts("exact"))
        return self._tiling(context.sides).propose(context)

    def _tiling(self, sides: Sides) -> Tiling:
        if self.product == "sparse":
            density = max(side.table.density or 0 for side in sides.distinct)
            width = int(np.clip(_SPARSE_TILE_ENTRIES / max(1, density * sides.n_rows), 16, 1536))
            return Tiling(
                lambda side, span: Call(_prepare_sparse, side.panel(span)),
                partial(_compare_sparse, self.rho),
                lambda side: width,
                24 * density + 4 / width,
            )
        if self.product == "int8":
            return Tiling(
                lambda side, span: Call(_quantise, side.panel(span), self.head),
                partial(_compare_int8, self.head, self.rho),
                partial(tile_width, product="int8"),
                1,
            )
        return Tiling(
            lambda side, span: Call(_prepare_floats, side.panel(span)),
            partial(_compare_floats, sides.n_rows, self.rho),
            partial(tile_width, product="float32"),
            4,
        )


def tile_width(side: Columns, product: str) -> int:
    """Wide enough for the product to outweigh its panels, and narrow enough to share out."""
    if side.panel_bytes(1) == 0 and product == "float32":
        most = 1024
    else:
        most = max(side.width(4 * _TILE_BYTES), min(32, side.width(16 * _TILE_BYTES)))
    shared = _kernels.round_up(max(len(side) // 4, 2**20 // side.table.n_rows, 1), 32)
    return min(2048 if product == "int8" else 1024, most, max(shared, 256 * (product != "int8")))
