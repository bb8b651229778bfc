"""Pairs in which a column has gaps: exact, from masked float32 products with an error bound.

The correlation on shared rows needs six sums, and each is a matrix product of values, squares and
masks. A pair is proposed unless even the worst rounding of those sums leaves it below rho.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from .._columns.columns import Columns
from .._columns.sides import Candidates
from .._kernels import Proposal
from .._measures import Measure
from .._runners.calls import Call
from .._tables.panel import Panel
from .context import Context
from .exact.engine import SLICE_ROWS, float32_error
from .tiles import Tiling, where

_LEAST_VARIANCE = 1e-16  # of a unit column: below this, centring it may have lost the signal


class _Units(NamedTuple):
    values: np.ndarray  # float32 unit columns, 0 in the gaps
    present: np.ndarray | None
    unit: np.ndarray  # a difference of 1 in the column, in `values`: used for ranks


def _prepare_gapped(panel: Panel, measure: Measure) -> _Units:
    x = panel.floats()
    present = ~np.isnan(x)
    exponent = np.frexp(np.fmax.reduce(np.abs(x), axis=0))[1].clip(-1000, 1000)
    scale = np.ldexp(1.0, -exponent)
    x *= scale
    if panel.reading.centre:
        x -= np.fmin.reduce(x, axis=0)
        x -= np.nansum(x, axis=0) / np.count_nonzero(present, axis=0)
    x[~present] = 0
    norms = np.maximum(np.sqrt(np.einsum("ij,ij->j", x, x)), 1e-300)
    x /= norms
    return _Units(x.astype(np.float32), present, scale / norms if measure.reranks else norms)


def _prepare_complete(panel: Panel, measure: Measure) -> _Units:
    source = panel.source()
    if not measure.reranks:
        return _Units(_kernels.standardise(source), None, np.empty(0))
    moments = _kernels.moments(source)
    return _Units(_kernels.standardise(source, moments), None, moments[:, 0] * moments[:, 2])


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if len(a) <= SLICE_ROWS:
        return a.T @ b
    slices = (slice(first, first + SLICE_ROWS) for first in range(0, len(a), SLICE_ROWS))
    return sum((a[rows].T @ b[rows] for rows in slices), np.zeros(1))


def _sums(a: _Units, b: _Units) -> tuple[Any, ...]:
    """On shared rows: the count, then each side's sum, sum of squares and scale of its errors."""
    assert a.present is not None
    x, y = a.values, b.values
    if b.present is None:
        # Take the missing rows off the whole column's sums. Often they are few.
        rows = np.flatnonzero(~a.present.all(axis=1))
        absent, y = (~a.present[rows]).astype(np.float32), y[rows]
        count = np.count_nonzero(a.present, axis=0)[:, None].astype(np.float64)
        own = np.ones_like(count)
        spread = len(x) / count  # the whole column's error, on a mean of fewer rows
        return (
            count,
            (0 * own, own, own),
            (-_product(absent, y), 1 - _product(absent, y * y), spread),
        )
    in_a, in_b = a.present.astype(np.float32), b.present.astype(np.float32)
    xx, yy = _product(x * x, in_b), _product(in_a, y * y)
    return _product(in_a, in_b), (_product(x, in_b), xx, xx), (_product(in_a, y), yy, yy)


def _compare(plan: "MaskedPlan", a: _Units, b: _Units, diagonal: bool) -> Proposal:
    n_rows = len(a.values)
    error = 4 * float32_error(n_rows)
    count, (sx, xx, scale_x), (sy, yy, scale_y) = _sums(a, b)
    enough = count >= plan.min_periods
    weight = plan.measure.centre / np.maximum(count, 1)
    covariance = np.abs(_product(a.values, b.values) - sx * sy * weight)
    covariance += error * np.sqrt(scale_x) * np.sqrt(scale_y)
    norm_x = np.sqrt(np.maximum(xx - sx * sx * weight - error * scale_x - _LEAST_VARIANCE, 0))
    norm_y = np.sqrt(np.maximum(yy - sy * sy * weight - error * scale_y - _LEAST_VARIANCE, 0))
    rho: Any = plan.rho
    if plan.measure.reranks:
        turn_x = _turn(count, _n_present(a)[:, None], a.unit[:, None], norm_x)
        turn_y = _turn(count, _n_present(b), b.unit, norm_y)
        rho = np.cos(np.minimum(np.arccos(rho) + turn_x + turn_y, 2))
    marked = enough & (covariance >= (rho - 1e-6) * norm_x * norm_y)
    return Proposal(
        where(marked, diagonal), -1, marked.size * n_rows * (3 if b.present is None else 6)
    )


def _n_present(units: _Units) -> np.ndarray:
    if units.present is None:
        return np.full(units.values.shape[1], len(units.values))
    return np.count_nonzero(units.present, axis=0)


def _turn(shared: np.ndarray, own: np.ndarray, unit: np.ndarray, norm: np.ndarray) -> np.ndarray:
    """Bounds the angle by which ranking again on the shared rows turns a column.

    Dropping k rows lowers each rank by 0 to k, so after centring it moves by at most k / 2 in the
    mean square.
    """
    moved = np.sqrt(shared) * (own - shared) / 2 * unit
    return np.arcsin(np.minimum(moved / np.maximum(norm, 1e-30), 1))


@dataclass(frozen=True)
class MaskedPlan:
    """The left side has the gaps; the right may have them too."""

    rho: float
    measure: Measure
    min_periods: int

    def propose(self, context: Context) -> Iterator[Candidates]:
        def prepare(side: Columns, span: slice) -> Call:
            return Call(
                _prepare_gapped if side.gaps else _prepare_complete, side.panel(span), self.measure
            )

        def width(side: Columns) -> int:
            if context.runner.grain > 1:
                return min(2048, side.width(64 << 20, 8))
            # Very narrow panels of a tall table would be prepared over and over.
            return min(512, max(side.width(32 << 20, 8), min(32, side.width(256 << 20, 8))))

        return Tiling(prepare, partial(_compare, self), width, 5).propose(context)
