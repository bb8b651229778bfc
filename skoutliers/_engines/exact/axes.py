"""The exact engine on a strong background, where a few axes hold most of every column.

Any orthonormal axes give a true bound. The principal axes of a sample give a tight one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import Axes, Projected
from ..._runners.calls import Call
from ..._tables.panel import Panel
from ..context import Context
from ..counters import EngineFacts
from ..tiles import Tiling
from .products import draw_rounding, tile_width

COLUMNS_AN_AXIS = 12  # in the sample that the axes are fitted to
_SAMPLE_BYTES = 64 << 20
_ITERATIONS = 2
_HEADROOM = 1.1  # above the sample's largest coordinate


def fit_axes(units: np.ndarray, n_axes: int, n_iterations: int) -> np.ndarray:
    """An orthonormal basis near the leading axes, by subspace iteration. So is each first part."""
    basis = units[:, np.arange(n_axes) * units.shape[1] // n_axes]
    for _ in range(n_iterations):
        start = basis.astype(np.float32, copy=False)
        basis = np.linalg.qr((units @ (units.T @ start)).astype(np.float64))[0]
    return basis


def _find_axes(n_axes: int, seed: int, *samples: Panel) -> Axes:
    """They are rotated at random among themselves, so that all coordinates are of one size."""
    units = np.hstack([_kernels.standardise(panel.source()).values for panel in samples])
    rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal((n_axes, n_axes)))[0]
    basis = (fit_axes(units, n_axes, _ITERATIONS) @ rotation).astype(np.float32)
    peak = _HEADROOM * float(np.abs(units.T @ basis).max())
    leading = rotation[: _kernels.BOX_AXES].T
    return Axes(basis, leading, min(_kernels.MOST_GAIN, _kernels.INT8_LIMIT / peak))


def _prepare(
    panel: Panel, axes: Axes, thresholds: np.ndarray, spread: float, seed: int
) -> Projected:
    return _kernels.project(panel.source(), axes, thresholds, spread, seed)


@dataclass(frozen=True)
class AxesPlan:
    rho: float
    n_axes: int
    cost: float
    miss: float = 0.0  # if not 0, whole columns are rounded at random

    def __str__(self) -> str:
        return f"{self.n_axes} of them" + ", rounded at random" * bool(self.miss)

    def propose(self, context: Context) -> Iterator[Candidates]:
        sides = context.sides
        context.announce(EngineFacts("exact"))
        context.counters.miss = max(context.counters.miss, self.miss)
        with context.counters.phase("plan"):
            samples = [self._draw(context, side) for side in sides.distinct]
            axes = context.runner.keep([Call(_find_axes, self.n_axes, context.seed(), *samples)])[0]

        def prepare(side: Columns, span: slice | np.ndarray) -> Call[Projected]:
            own = sides.thresholds(side, self.rho)[span], *draw_rounding(self.miss, context)
            return Call(_prepare, side.panel(span), axes, *own)

        width = partial(tile_width, product="int8")
        return Tiling(prepare, _kernels.screen_projected, width, cell_bytes=1).propose(context)

    def _draw(self, context: Context, side: Columns) -> Call[Panel]:
        wanted = COLUMNS_AN_AXIS * self.n_axes // len(context.sides.distinct)
        size = min(len(side), wanted, side.width(_SAMPLE_BYTES, 4))
        return side.panel(side.table.draw(side.positions, size, context.rng))
