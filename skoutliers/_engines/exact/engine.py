"""The exact engine: a cheap product on every pair, with a proven bound on its error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import Proposal, Source
from ..._measures.sparse_units import SparseUnits, sparse_units
from ..._runners.calls import Call
from ..._runners.threads import stop_if_cancelled
from ..._tables.panel import Panel
from ..context import Context, where

SLICE_ROWS = 4096  # rows summed in float32; the slices are added in float64
_TILE_BYTES = 8 << 20


def float32_error(n_rows: int) -> float:
    """Bounds the error of a float32 inner product of unit columns, in any order of summation."""
    return (min(n_rows, SLICE_ROWS) + 8) * 1.01 * 2.0**-24


def _quantise(panel: Panel, head: int) -> _kernels.Quantised:
    return _kernels.quantise(panel.source(), head)


def _prepare_floats(panel: Panel) -> np.ndarray | tuple[Source, np.ndarray]:
    """Unit columns in float32. Those of a tall panel are made a slice at a time, as needed."""
    source = panel.source()
    if len(source.values) * len(source.columns) * 4 <= 2 * _TILE_BYTES:
        return _kernels.standardise(source)
    return source, _kernels.moments(source)


def _compare_floats(
    left: np.ndarray | tuple[Source, np.ndarray],
    right: np.ndarray | tuple[Source, np.ndarray],
    n_rows: int,
    rho: float,
    diagonal: bool,
) -> Proposal:
    def product(rows: slice) -> np.ndarray:
        stop_if_cancelled()
        sides = [left] if diagonal else [left, right]
        units = [
            side[rows] if isinstance(side, np.ndarray) else _kernels.standardise(*side, rows)
            for side in sides
        ]
        return units[0].T @ units[-1]

    total = product(slice(SLICE_ROWS))
    for first in range(SLICE_ROWS, n_rows, SLICE_ROWS):
        total = np.add(total, product(slice(first, first + SLICE_ROWS)), dtype=np.float64)
    marked = np.abs(total, out=total) >= rho - float32_error(n_rows)
    return Proposal(where(marked, diagonal), compared=total.size * n_rows)


def _prepare_sparse(panel: Panel) -> tuple[SparseUnits, SparseUnits]:
    """By columns for the left of a product, and by rows for the right."""
    units = sparse_units(panel)
    return units, units._replace(matrix=units.matrix.tocsr())


def _compare_sparse(
    left: tuple[SparseUnits, SparseUnits],
    right: tuple[SparseUnits, SparseUnits],
    rho: float,
    diagonal: bool,
) -> Proposal:
    a, b = left[0], right[1]
    product = a.matrix.T @ b.matrix
    r = product.toarray()
    r -= np.outer(a.offsets, b.offsets)
    error = 8 * (a.matrix.shape[0] + 8) * 2.0**-53  # the columns' norms are at most sqrt(2)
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
        table = context.sides.left.table
        context.tally.engine.algorithm = "exact"
        context.tally.listed += context.sides.n_pairs
        if self.product == "sparse":
            density = max(table.density or 0, context.sides.right.table.density or 0)
            width = int(np.clip(2**22 / max(1, density * table.n_rows), 16, 1536))
            return context.tiles(
                lambda side, span: Call(_prepare_sparse, side.panel(span)),
                _compare_sparse,
                lambda side: width,
                24 * density + 4 / width,
                self.rho,
            )
        if self.product == "int8":
            return context.tiles(
                lambda side, span: Call(_quantise, side.panel(span), self.head),
                _kernels.screen,
                lambda side: tile_width(side, "int8"),
                1,
                self.head,
                self.rho,
            )
        return context.tiles(
            lambda side, span: Call(_prepare_floats, side.panel(span)),
            _compare_floats,
            lambda side: tile_width(side, "float32"),
            4,
            table.n_rows,
            self.rho,
        )


def tile_width(side: Columns, product: str) -> int:
    """Wide enough for the product to outweigh its panels, and narrow enough to share out."""
    if side.panel_bytes(1) == 0 and product == "float32":
        most = 1024
    else:
        most = max(side.width(4 * _TILE_BYTES), min(32, side.width(16 * _TILE_BYTES)))
    shared = _kernels.round_up(max(len(side) // 4, 2**20 // side.table.n_rows, 1), 32)
    return min(2048 if product == "int8" else 1024, most, max(shared, 256 * (product != "int8")))
