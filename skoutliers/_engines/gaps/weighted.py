"""Gaps, for measures that fit a weighted mean or covariates again on each pair's shared rows.

The fit takes some squares c from a unit column. A pair's covariance is then within the root of its
two c of the filled product, and "Gaps" in the manual's derivations bounds c.
"""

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
_LEAST_ROOM = 1e-30  # stands for none, and keeps the bounds finite
_FEW_CANDIDATES = 0.03  # of a tile: checking them costs less than two products for each covariate
_WEIGHT_ROUNDING = 1e-12  # of a sum of weights

_Both = tuple[np.ndarray, np.ndarray]  # of the left and of the right column, for each pair


def refitted_cutoffs(sides: Sides, rho: float, cutoffs: tuple[float, float]) -> tuple[float, float]:
    """What two columns keep of rho once they are fitted again, if they keep ``cutoffs`` before.

    The fit costs (1 + rho) c, and c is at most e times the partner's leverage, over the room.
    """
    leverages = [float(side.leverage.max()) for side in (sides.left, sides.right)]
    room = 1 - sum(leverages)
    if room <= 0:
        return 0.0, 0.0
    left, right = (
        max(0.0, cutoff - (1 - cutoff / rho) * (1 + rho) * of_partner / room)
        for cutoff, of_partner in zip(cutoffs, leverages[::-1], strict=True)
    )
    return left, right


class _Rule(NamedTuple):
    rho: float
    min_periods: int  # in rows
    weights: np.ndarray  # of at most 1
    basis: np.ndarray
    ranks: bool
    covariate_drift: float


class _Prepared(NamedTuple):
    units: np.ndarray
    present: np.ndarray
    unit: np.ndarray  # what a difference of 1 has become
    leverage: np.ndarray


def _prepare(panel: Panel, leverage: np.ndarray) -> _Prepared:
    units = _kernels.standardise(panel.source())
    return _Prepared(units.values, (~units.gaps).astype(np.float32), units.unit, leverage)


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return multiply_in_slices(lambda rows: a[rows].T @ b[rows], len(a)).astype(np.float64)


class _Tile:
    """The sums of each pair on its shared rows, and whether it may reach rho there."""

    def __init__(self, rule: _Rule, left: _Prepared, right: _Prepared) -> None:
        self.rule, self.left, self.right = rule, left, right
        self.error = 8 * float32_error(len(rule.weights))
        self.shared = (left.present * rule.weights[:, None]).T @ right.present
        self.filled = _product(left.units, right.units)
        self.squares = (
            _product(left.units**2, right.present),
            _product(left.present, right.units**2),
        )
        self.room = np.maximum(1 - np.add.outer(left.leverage, right.leverage), _LEAST_ROOM)
        self.n_products = 4

    def with_means(self) -> np.ndarray:
        """Without covariates, the fit is known."""
        roots = np.sqrt(self.rule.weights)[:, None]
        a = (self.left.units * roots).T @ self.right.present / np.sqrt(self.shared)
        b = self.left.present.T @ (self.right.units * roots) / np.sqrt(self.shared)
        self.n_products += 2
        return self._may_reach(np.abs(self.filled - a * b), (a * a, b * b))

    def with_leverages(self) -> np.ndarray:
        lost = [1 + self.error - squares for squares in self.squares]
        return self._with_fits(lost[0] * self.right.leverage, lost[1] * self.left.leverage[:, None])

    def with_projections(self) -> np.ndarray:
        a, b = np.zeros_like(self.shared), np.zeros_like(self.shared)
        for vector in self.rule.basis.astype(np.float32)[:, :, None]:
            a += _product(self.left.units * vector, self.right.present) ** 2
            b += _product(self.left.present, self.right.units * vector) ** 2
            self.n_products += 2
        error = self.error * len(self.rule.basis) ** 0.5
        return self._with_fits((np.sqrt(a) + error) ** 2, (np.sqrt(b) + error) ** 2)

    def _with_fits(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """From bounds on each column's squared products with the basis, on the shared rows."""
        a, b = a / self.room, b / self.room
        return self._may_reach(np.abs(self.filled) + np.sqrt(a * b), (a, b))

    def _may_reach(self, covariance: np.ndarray, fitted: _Both) -> np.ndarray:
        """Unless even the worst rounding leaves the pair below rho."""
        a, b = (
            np.sqrt(np.maximum(squares - c - self.error, 0))
            for squares, c in zip(self.squares, fitted, strict=True)
        )
        angle = np.arccos(self.rule.rho) + (self._angle((a, b)) if self.rule.ranks else 0)
        least_weight = self.rule.min_periods * self.rule.weights.min() * (1 - _WEIGHT_ROUNDING)
        return (covariance + self.error >= np.cos(angle) * a * b) & (self.shared >= least_weight)

    def _angle(self, lengths: _Both) -> np.ndarray:
        """Ranking again moves each doubled rank by 0 to twice the weight that is dropped."""
        weights = self.rule.weights

        def move(total: np.ndarray) -> np.ndarray:
            dropped = np.maximum(total - self.shared, 0) + _WEIGHT_ROUNDING * total
            return dropped * np.sqrt(self.shared)

        tilt = self.rule.covariate_drift * move(weights.sum()) / np.sqrt(self.room)
        totals = (weights @ self.left.present)[:, None], weights @ self.right.present
        units, angle = (self.left.unit[:, None], self.right.unit), np.zeros_like(self.shared)
        for total, unit, length in zip(totals, units, lengths, strict=True):
            moved = move(total) + tilt * np.sqrt(total**3 / 3)  # the length of its centred ranks
            angle += np.arcsin(np.fmin(moved * unit / length, 1))
        return angle


def _compare(rule: _Rule, left: _Prepared, right: _Prepared, diagonal: bool) -> Proposal:
    tile = _Tile(rule, left, right)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        may_reach = tile.with_means() if len(rule.basis) == 1 else tile.with_leverages()
        if len(rule.basis) > 1 and may_reach.mean() > _FEW_CANDIDATES:
            may_reach &= tile.with_projections()
    compared = tile.n_products * may_reach.size * len(rule.weights)
    return Proposal(where(may_reach, diagonal), compared=compared)


@dataclass(frozen=True)
class WeightedMaskedPlan:
    rho: float
    min_periods: int
    cost: float

    def __str__(self) -> str:
        return "fitted again on the shared rows"

    def propose(self, context: Context) -> Iterator[Candidates]:
        context.counters.n_masked += context.sides.n_pairs
        return self.tiling(context).propose(context)

    def tiling(self, context: Context) -> Tiling:
        def prepare(side: Columns, span: slice | np.ndarray) -> Call[_Prepared]:
            return Call(_prepare, side.panel(span), side.leverage[span])

        def width(side: Columns) -> int:
            return min(_TILE_COLUMNS, side.width(_TILE_BYTES, 4))

        measure = context.sides.left.measure
        weights = np.ones(context.sides.n_rows) if measure.weights is None else measure.weights
        ranking = bool(measure.drift), measure.covariate_drift
        rule = _Rule(self.rho, self.min_periods, weights / weights.max(), measure.basis(), *ranking)
        return Tiling(prepare, partial(_compare, rule), width, 8)
