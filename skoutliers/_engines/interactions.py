"""Screens every pair for an interaction, from products of the powers of its columns.

Let a column a have the mean square 1, and 0 in its gaps. Its *factors* are minus the indicator of
its gaps, a, and a² - 1. Adding 1, 0 and 1 to them gives its powers on its own rows. So a moment
such as the mean of y a b² is one product of two factors, and terms that each column has by itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from .._columns.columns import Columns
from .._columns.sides import Candidates
from .._kernels import MomentSide, Proposal, Quantised, Shorts, Source, round_up
from .._measures.interaction import Interaction
from .._runners.calls import Bulky, Call
from .._runners.threads import stop_if_cancelled
from .._tables.panel import Panel
from .context import Context
from .counters import EngineFacts
from .floats import float32_error, multiply_in_slices
from .tiles import Tiling

_ADDED = np.array([1, 0, 1], np.float32)  # to each factor, to make it a power
_INT8_ROWS = 1 << 14  # above which chance interactions are smaller than the rounding to int8
_MOST_AFTER_INT8 = 0.03  # of a tile's pairs: more cost longer to check than to screen in int16
_FEW_GAPS = 0.1  # of the cells, up to which a product with the gaps visits only those
_DECISIVE = (1, 1, 1)  # the mean of y a b, which is always in int16
_SLACK = 2e-5  # for the float32 arithmetic of the factors and of the screen
_PRODUCT_BYTES, _FACTOR_BYTES = 16 << 20, 128 << 20  # of one tile; of one panel, in float32
_MOST_WIDTH, _FEWEST_PANELS, _WIDTH_STEP = 768, 4, 32
_KEPT_BYTES = 1 << 30  # since a panel takes about as long to prepare as a tile to screen

_Moment = tuple[int, int, int]  # a line, and the powers of the left and the right column
_Key = tuple[int, int]  # a factor: the number of the line that it is multiplied by, and its power


class _Prepared(NamedTuple):
    """A panel, padded with zeros. A factor that is 0 throughout is left out."""

    fine: dict[_Key, Shorts]
    coarse: dict[_Key, Quantised]
    means: np.ndarray  # [line][power][column], of each factor
    leverage: np.ndarray
    n: int
    has_few_gaps: bool

    def is_sparse(self, power: int) -> bool:
        return power == 0 and self.has_few_gaps


@dataclass(frozen=True, eq=False)
class _Screen(Bulky):
    lines: np.ndarray  # 1, y and y², and then each covariate and its product with y
    moments: list[_Moment]

    @classmethod
    def of(cls, measure: Interaction) -> "_Screen":
        basis = measure.basis()
        centred = basis - basis.mean(axis=1, keepdims=True)
        covariates = np.linalg.svd(centred, full_matrices=False)[2][: measure.n_covariates]
        y = measure.target[0] / np.abs(measure.target[0]).max()
        for _ in range(2):
            y = y - y.mean()
            y = y - covariates @ y @ covariates
        y, covariates = y / (y.std() or 1), covariates * len(y) ** 0.5
        lines = [np.ones_like(y), y, y * y, *(line for c in covariates for line in (c, c * y))]
        moments = [(0, i, j) for i in range(3) for j in range(3)]
        for line in range(1, len(lines), 2):
            moments += [*((line, i, j) for i in range(2) for j in range(2)), (line + 1, 0, 0)]
        return cls(np.array(lines, np.float32), moments)

    @property
    def rounds(self) -> bool:
        return self.lines.shape[1] <= _INT8_ROWS

    def factors(self, gaps: bool) -> list[_Key]:
        """Those that are not 0."""
        return sorted({(line, i) for line, i, _ in self.moments if i or gaps})

    def prepare(self, panel: Panel) -> _Prepared:
        units = _kernels.standardise(panel.source()._replace(centre=True))
        (n_lines, d), n, gaps = self.lines.shape, len(panel.columns), units.gaps
        width = round_up(n, _WIDTH_STEP)
        means, leverage = np.zeros((n_lines, 3, width)), np.zeros(width, np.float32)
        own = _Prepared({}, {}, means, leverage, n, np.count_nonzero(gaps) <= _FEW_GAPS * n * d)
        powers = np.zeros((3, d, width), np.float32)
        if has_gaps := bool(gaps.any()):
            np.negative(gaps, out=powers[0, :, :n], dtype=np.float32)
        np.multiply(units.values, d**0.5, out=powers[1, :, :n])
        np.subtract(np.square(powers[1], out=powers[2]), 1, out=powers[2])
        for line, power in self.factors(has_gaps):
            factor = powers[power] * self.lines[line][:, None] if line else powers[power]
            own.fine[line, power] = _kernels.round_to_shorts(factor)
            if self.rounds and not own.is_sparse(power):
                source = Source(factor, np.arange(width), centre=False)
                own.coarse[line, power] = _kernels.quantise(source, round_up(d, 4))
            if not line:
                own.means[:, power] = multiply_in_slices(partial(self._times, factor), d) / d
        for column in np.flatnonzero(gaps.any(axis=0)) if n_lines > 3 else ():
            lost = np.linalg.norm(self.lines[3::2, gaps[:, column]].astype(float), 2) ** 2
            own.leverage[column] = lost / d + _SLACK
        return own

    def _times(self, factor: np.ndarray, rows: slice) -> np.ndarray:
        return self.lines[:, rows] @ factor[rows]

    def compare(
        self, left: _Prepared, right: _Prepared, diagonal: bool, threshold: float
    ) -> Proposal:
        """Mostly in int8, and again in int16 if that lets too many pairs through."""
        keys = {m: ((m[0], m[1]), (0, m[2])) for m in self.moments}
        needed = [m for m, (a, b) in keys.items() if a in left.fine and b in right.fine]
        sources = np.array([needed.index(m) if m in needed else -1 for m in self.moments])
        products = np.empty((len(needed), len(left.leverage), len(right.leverage)), np.float32)
        coarse = {m for m, (a, b) in keys.items() if a in left.coarse and b in right.coarse}
        coarse.discard(_DECISIVE)
        waiting, compared = set(needed), 0
        while True:
            for m in waiting:
                stop_if_cancelled()
                (a, b), out = keys[m], products[needed.index(m)]
                if m in coarse:
                    _kernels.multiply_rounded(left.coarse[a], right.coarse[b], diagonal, out)
                elif left.is_sparse(a[1]):
                    out[:] = _kernels.multiply_sparse_shorts(left.fine[a], right.fine[b])
                    continue
                elif right.is_sparse(b[1]):
                    out[:] = _kernels.multiply_sparse_shorts(right.fine[b], left.fine[a]).T
                    continue
                else:
                    _kernels.multiply_shorts(left.fine[a], right.fine[b], diagonal, out)
                compared += out.size * self.lines.shape[1] // (1 + diagonal)
            sides = self._side(left, True, coarse), self._side(right, False, coarse)
            found = _kernels.screen_interactions(products, sources, *sides, threshold, diagonal)
            if (
                not coarse
                or len(found.pairs) * (1 + diagonal) <= _MOST_AFTER_INT8 * left.n * right.n
            ):
                return found._replace(compared=compared)
            waiting, coarse = coarse, set()

    def _side(self, side: _Prepared, is_left: bool, coarse: set[_Moment]) -> MomentSide:
        """The left side takes what both share: the lines' own means, and float32's errors."""
        d = self.lines.shape[1]
        terms = np.zeros((len(self.moments), 5, len(side.leverage)), np.float32)
        for (own, unit, norm, scaled, plain), moment in zip(terms, self.moments, strict=True):
            line, i, j = moment
            key, other = ((line, i), j) if is_left else ((0, j), i)
            own[:] = _ADDED[other] * side.means[line, key[1]]
            if key in side.fine:
                _, steps, norms = side.fine[key]
                norm[:] = norms / d**0.5
                if moment in coarse:
                    unit[:], scaled[:] = (
                        norm * side.coarse[key].steps,
                        norm * side.coarse[key].errors,
                    )
                else:
                    unit[:], scaled[:] = steps / d**0.5, steps / 2
                    norm += scaled
            if is_left:
                mean, size = self.line_sizes[line]
                own += _ADDED[i] * _ADDED[j] * mean
                plain[:] = (float32_error(d) + _SLACK) * (norm + size)
                scaled += plain
        return MomentSide.of(terms, side.leverage, side.n)

    @cached_property
    def line_sizes(self) -> np.ndarray:
        """The mean and the root mean square of each."""
        lines = self.lines.astype(float)
        return np.column_stack([lines.mean(axis=1), np.mean(lines * lines, axis=1) ** 0.5])


@dataclass(frozen=True)
class _RisingTiling(Tiling):
    """Each tile is screened at the threshold that holds when its turn comes."""

    threshold: Callable[[], float]
    kept_bytes = _KEPT_BYTES

    def comparison(self, *arguments: Any) -> Call[Proposal]:
        return Call(self.compare, *arguments, self.threshold())


def propose_interactions(
    context: Context, measure: Interaction, threshold: Callable[[], float]
) -> Iterator[Candidates]:
    screen, gaps = _Screen.of(measure), context.sides.gaps
    context.announce(EngineFacts("exact"))
    name = "int8 and int16 moments" if screen.rounds else "int16 moments"
    context.counters.start_plan(name, context.sides.n_pairs)
    context.counters.say(f"{context.sides.n_pairs:,} pairs from rho={threshold():.4g}: {name}")
    n_products = sum(gaps or i * j > 0 for _, i, j in screen.moments)
    return _RisingTiling(
        lambda side, span: Call(screen.prepare, side.raw(span)),
        screen.compare,
        partial(_tile_width, n_products),
        (2 + screen.rounds) * len(screen.factors(gaps)),
        threshold,
    ).propose(context)


def _tile_width(n_products: int, side: Columns) -> int:
    by_products = int((_PRODUCT_BYTES / 4 / n_products) ** 0.5)
    width = min(_MOST_WIDTH, by_products, len(side) // _FEWEST_PANELS, side.width(_FACTOR_BYTES, 4))
    return max(width // _WIDTH_STEP, 1) * _WIDTH_STEP
