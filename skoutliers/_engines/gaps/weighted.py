"""Gaps among rows that have weights, for measures that centre a pair on its shared rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates, Sides
from ..._kernels import Proposal
from ..._runners.calls import Call
from ..._tables.panel import Panel
from ..context import Context
from ..floats import float32_error, multiply_in_slices
from ..tiles import Tiling, where

_TILE_COLUMNS, _TILE_BYTES = 256, 16 << 20


def centred_floors(sides: Sides, rho: float, floors: tuple[float, float]) -> tuple[float, float]:
    """What two columns keep of rho once they are centred, if they keep ``floors`` uncentred.

    Centring costs (1 + rho) a^2 / m. By Cauchy-Schwarz, a^2 is at most e times the gaps' weight.
    """
    shared = 1 - sides.left.lost_weight - sides.right.lost_weight
    if shared <= 0:
        return 0.0, 0.0
    left, right = (
        max(0.0, floor - (1 - floor / rho) * (1 + rho) * partner.lost_weight / shared)
        for floor, partner in zip(floors, (sides.right, sides.left), strict=True)
    )
    return left, right


class _Prepared(NamedTuple):
    units: np.ndarray
    present: np.ndarray
    unit: np.ndarray  # what a difference of 1 has become


def _prepare(panel: Panel) -> _Prepared:
    units = _kernels.standardise(panel.source())
    return _Prepared(units.values, (~units.gaps).astype(np.float32), units.unit)


def _compare(
    rho: float, weights: np.ndarray, ranks: bool, left: _Prepared, right: _Prepared, diagonal: bool
) -> Proposal:
    """Proposes a pair unless even the worst rounding leaves it below rho."""

    def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return multiply_in_slices(lambda rows: a[rows].T @ b[rows], len(a)).astype(np.float64)

    roots = np.sqrt(weights, dtype=np.float64)[:, None]
    shared = (left.present * weights[:, None]).T @ right.present
    error = 8 * float32_error(len(weights))
    with np.errstate(divide="ignore", invalid="ignore"):
        a = (left.units * roots).T @ right.present / np.sqrt(shared)
        b = left.present.T @ (right.units * roots) / np.sqrt(shared)
        size = np.abs(product(left.units, right.units) - a * b) + error
        lengths = [
            np.sqrt(np.maximum(squares - sums**2 - error, 0))
            for squares, sums in [
                (product(left.units**2, right.present), a),
                (product(left.present, right.units**2), b),
            ]
        ]
        angle = np.arccos(rho)
        if ranks:  # ranking again moves each doubled rank by 0 to twice the weight that is dropped
            own = (weights @ left.present)[:, None], weights @ right.present
            for total, unit, length in zip(
                own, (left.unit[:, None], right.unit), lengths, strict=True
            ):
                dropped = np.maximum(total - shared, 0) + 1e-12 * total
                angle = angle + np.arcsin(np.fmin(dropped * np.sqrt(shared) * unit / length, 1))
        may_reach = (size >= np.cos(angle) * lengths[0] * lengths[1]) & (shared > 0)
    return Proposal(where(may_reach, diagonal), compared=6 * size.size * len(weights))


@dataclass(frozen=True)
class WeightedMaskedPlan:
    rho: float
    cost: float

    def __str__(self) -> str:
        return "exact, with the weighted masked product"

    def propose(self, context: Context) -> Iterator[Candidates]:
        context.tally.n_masked += context.sides.n_pairs
        return self.tiling(context).propose(context)

    def tiling(self, context: Context) -> Tiling:
        def prepare(side: Columns, span: slice | np.ndarray) -> Call[_Prepared]:
            return Call(_prepare, side.panel(span))

        measure = context.sides.left.measure
        assert measure.weights is not None
        weights = measure.weights / measure.weights.max()
        compare = partial(_compare, self.rho, weights, bool(measure.drift))
        return Tiling(
            prepare, compare, lambda side: min(_TILE_COLUMNS, side.width(_TILE_BYTES, 4)), 8
        )
