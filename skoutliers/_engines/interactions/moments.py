"""Screens every pair for an interaction, from products of the powers of its columns.

Let a column a have the mean square 1, and 0 in its gaps. Its *factors* are minus the indicator of
its gaps, a, and a² - 1. Adding 1, 0 and 1 to them gives its powers on its own rows. So a moment
such as the mean of y a b² is one product of two factors, and terms that each column has by itself.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._kernels import MomentSide, MomentTile, Proposal, Shorts, Units, round_up
from ..._measures.interaction import Interaction
from ..._runners.calls import Bulky
from ..._runners.threads import stop_if_cancelled
from ..._tables.panel import Panel
from ..floats import float32_error, multiply_in_slices

WIDTH_STEP = 32  # columns, to a multiple of which a panel is padded
POWERS = [(0, i, j) for i in (1, 2) for j in (1, 2)]  # the means of ab, ab², a²b and a²b²
DECISIVE = (1, 1, 1)  # the mean of y a b
_ADDED = np.array([1, 0, 1], np.float32)  # to each factor, to make it a power
_FEW_GAPS = 0.1  # of the cells, up to which a product with the gaps visits only those
_SLACK = 2e-5  # for the float32 arithmetic of the factors and of the screen

_Moment = tuple[int, int, int]  # a line, and the powers of the left and the right column
_Key = tuple[int, int]  # a factor: the number of the line that it is multiplied by, and its power


class Prepared(NamedTuple):
    """A panel, padded with zeros. A factor that is 0 throughout is left out."""

    fine: dict[_Key, Shorts]
    means: np.ndarray  # [line][power][column], of each factor
    leverage: np.ndarray
    n: int
    has_few_gaps: bool

    def is_sparse(self, power: int) -> bool:
        return power == 0 and self.has_few_gaps


@dataclass(frozen=True, eq=False)
class Screen(Bulky):
    lines: np.ndarray  # 1, y and y², and then each covariate and its product with y
    moments: list[_Moment]
    name = "int16 moments"

    @classmethod
    def of(cls, measure: Interaction) -> "Screen":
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
    def n_rows(self) -> int:
        return self.lines.shape[1]

    @property
    def n_covariates(self) -> int:
        return max(0, len(self.lines) - 3) // 2

    @property
    def error(self) -> float:
        """Of a moment in float32, relative to its factors."""
        return float32_error(self.n_rows) + _SLACK

    def cell_bytes(self, gaps: bool) -> float:
        return 2 * len(self.factors(gaps))

    def factors(self, gaps: bool) -> list[_Key]:
        """Those that are not 0."""
        return sorted({(line, i) for line, i, _ in self.moments if i or gaps})

    def prepare(self, panel: Panel) -> Prepared:
        return self.from_units(_kernels.standardise(panel.source()._replace(centre=True)))

    def from_units(self, units: Units, most: float = np.inf) -> Prepared:
        """A factor that is multiplied by a line has at most so many steps."""
        (n_lines, d), n, gaps = self.lines.shape, len(units.moments), units.gaps
        width = round_up(n, WIDTH_STEP)
        means, leverage = np.zeros((n_lines, 3, width)), np.zeros(width, np.float32)
        own = Prepared({}, means, leverage, n, np.count_nonzero(gaps) <= _FEW_GAPS * n * d)
        powers = np.empty((3, d, width), np.float32)
        powers[:, :, n:] = 0
        if has_gaps := bool(gaps.any()):
            np.negative(gaps, out=powers[0, :, :n], dtype=np.float32)
        np.multiply(units.values, d**0.5, out=powers[1, :, :n])
        np.subtract(np.square(powers[1], out=powers[2]), 1, out=powers[2])
        for line, power in self.factors(has_gaps):
            factor = powers[power] * self.lines[line][:, None] if line else powers[power]
            own.fine[line, power] = _kernels.round_to_shorts(factor, most if line else np.inf)
            if not line:
                own.means[:, power] = multiply_in_slices(partial(self._times, factor), d) / d
        for column in np.flatnonzero(gaps.any(axis=0)) if self.n_covariates else ():
            lost = np.linalg.norm(self.lines[3::2, gaps[:, column]].astype(float), 2) ** 2
            own.leverage[column] = lost / d + _SLACK
        return own

    def _times(self, factor: np.ndarray, rows: slice) -> np.ndarray:
        return self.lines[:, rows] @ factor[rows]

    def compare(
        self, left: Prepared, right: Prepared, diagonal: bool, threshold: float
    ) -> Proposal:
        needed = [m for m in self.moments if m[:2] in left.fine and (0, m[2]) in right.fine]
        products = np.empty((len(needed), len(left.leverage), len(right.leverage)), np.float32)
        multiply = partial(self.multiply, left, right, diagonal)
        compared = sum(map(multiply, needed, products))
        tile = self.tile(products, needed, left, right, threshold, diagonal)
        return _kernels.screen_interactions(tile)._replace(compared=compared)

    def multiply(
        self, left: Prepared, right: Prepared, diagonal: bool, moment: _Moment, out: np.ndarray
    ) -> int:
        """Writes a moment's products in steps, and counts the multiplications of dense ones."""
        stop_if_cancelled()
        a, b = moment[:2], (0, moment[2])
        if left.is_sparse(a[1]):
            out[:] = _kernels.multiply_sparse_shorts(left.fine[a], right.fine[b])
            return 0
        elif right.is_sparse(b[1]):
            out[:] = _kernels.multiply_sparse_shorts(right.fine[b], left.fine[a]).T
            return 0
        else:
            _kernels.multiply_shorts(left.fine[a], right.fine[b], diagonal, out)
        return out.size * self.n_rows // (1 + diagonal)

    def tile(
        self,
        products: np.ndarray,
        multiplied: list[_Moment],
        left: Prepared,
        right: Prepared,
        threshold: float,
        diagonal: bool,
        lines_go_left: bool = True,
    ) -> MomentTile:
        """The factors of one side were multiplied by the lines."""
        sources = np.array([multiplied.index(m) if m in multiplied else -1 for m in self.moments])
        sides = self._side(left, True, lines_go_left), self._side(right, False, not lines_go_left)
        return MomentTile(products, sources, *sides, threshold, diagonal)

    def _side(self, side: Prepared, is_left: bool, has_lines: bool) -> MomentSide:
        """The left side takes what both share: the lines' own means, and float32's errors."""
        d = self.n_rows
        terms = np.zeros((len(self.moments), 5, len(side.leverage)), np.float32)
        for (own, unit, norm, scaled, plain), moment in zip(terms, self.moments, strict=True):
            line, i, j = moment
            power, other = (i, j) if is_left else (j, i)
            own[:] = _ADDED[other] * side.means[line, power]
            if (key := (line * has_lines, power)) in side.fine:
                _, steps, norms = side.fine[key]
                norm[:] = norms / d**0.5
                unit[:], scaled[:] = steps / d**0.5, steps / 2
                norm += scaled
            if is_left:
                mean, size = self.line_sizes[line]
                own += _ADDED[i] * _ADDED[j] * mean
                plain[:] = self.error * (norm + size)
                scaled += plain
        return MomentSide.of(terms, side.leverage, side.n)

    @cached_property
    def line_sizes(self) -> np.ndarray:
        """The mean and the root mean square of each."""
        lines = self.lines.astype(float)
        return np.column_stack([lines.mean(axis=1), np.mean(lines * lines, axis=1) ** 0.5])
