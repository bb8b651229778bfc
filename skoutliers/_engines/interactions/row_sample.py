"""Spares most pairs four of their five products, where there are no gaps and no covariates.

Those four say how much a, b and ab vary apart from each other. Rows can only add to that, so a
sample of the rows bounds it from below. The pairs that this bound leaves open take the four on all
rows, one pair at a time. See "Interactions" in the manual's derivations.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._kernels import Proposal, SampledSide, Source
from ..._runners.calls import Bulky
from ..._runners.threads import stop_if_cancelled
from ..._tables.panel import Panel
from .moments import DECISIVE, POWERS, Prepared, Screen

_SHARE = 0.45  # of the rows: measured, on noise and on genotypes, as about the cheapest
_FEWEST_ROWS = 100  # in the sample
_INT8_ROWS = 1 << 18  # whose products fit 32 bits
_LEAST_SQUARES = 0.05  # of a column in the sample: with less, its rounding would grow too much
_LEAST_ROOM = 2.0  # under the bound, in the null law's variances, for a usual pair of the tile


class _Prepared(NamedTuple):
    whole: Prepared
    sample: Prepared
    columns: np.ndarray  # see `SampledSide`
    powers: np.ndarray  # a and a² - 1 in int16, as [column][power][row]


@dataclass(frozen=True, eq=False)
class SampledScreen(Bulky):
    whole: Screen
    sample: Screen
    rows: np.ndarray

    @staticmethod
    def suits(whole: Screen, gaps: bool) -> bool:
        return not gaps and not whole.n_covariates and _SHARE * whole.n_rows >= _FEWEST_ROWS

    @classmethod
    def of(cls, whole: Screen) -> "SampledScreen":
        """The rows are spread evenly, since a table may be sorted by its groups."""
        size = _kernels.round_up(int(_SHARE * whole.n_rows), 4)
        sample = Screen(np.ones((1, size), np.float32), POWERS, rounds=size <= _INT8_ROWS)
        return cls(whole, sample, np.arange(size) * whole.n_rows // size)

    @property
    def name(self) -> str:
        return "int8 and int16 moments" if self.sample.rounds else self.whole.name

    def cell_bytes(self, gaps: bool) -> float:
        return self.whole.cell_bytes(gaps) + 4 + _SHARE * self.sample.cell_bytes(gaps)

    def prepare(self, panel: Panel) -> _Prepared:
        units = _kernels.standardise(panel.source()._replace(centre=True))
        whole, drawn = self.whole.from_units(units), units.values[self.rows]
        sample = self.sample.from_units(
            _kernels.standardise(Source(drawn, np.arange(whole.n), centre=True))
        )
        drawn, error = drawn.astype(float) * self.whole.n_rows**0.5, self.whole.error
        means, squares, mains = drawn.mean(axis=0), drawn.var(axis=0), whole.means[1, 1, : whole.n]
        scales = np.where(squares > _LEAST_SQUARES, squares, np.nan) ** -0.5
        largest, least = abs(mains) + error, np.maximum(abs(mains) - error, 0)
        terms = means, scales, mains, abs(means) * error, largest * scales, least**2
        columns = np.pad(np.array(terms, np.float32), ((0, 0), (0, len(whole.leverage) - whole.n)))
        powers = _kernels.by_columns([whole.fine[0, 1], whole.fine[0, 2]])
        return _Prepared(whole, sample, columns, powers)

    def compare(
        self, left: _Prepared, right: _Prepared, diagonal: bool, threshold: float
    ) -> Proposal:
        whole, share = self.whole, len(self.rows) / self.whole.n_rows
        if not self._pays(left.whole, right.whole, threshold):
            return whole.compare(left.whole, right.whole, diagonal, threshold)
        needed = [*POWERS, DECISIVE]
        products = np.empty((len(needed), len(left.powers), len(right.powers)), np.float32)
        for moment, out in zip(POWERS, products, strict=False):
            self.sample.multiply(left.sample, right.sample, diagonal, moment, out)
        whole.multiply(left.whole, right.whole, diagonal, DECISIVE, products[-1])

        own, other = self.sample.sides(left.sample, right.sample)
        sampled = SampledSide(own, left.columns), SampledSide(other, right.columns)
        job = whole.tile(products, needed, left.whole, right.whole, threshold, diagonal)
        listed = _kernels.bound_interactions(job, *sampled, share).pairs
        stop_if_cancelled()
        _kernels.multiply_listed(left.powers, right.powers, listed, products)
        tiled = products[0].size * (1 + len(POWERS) * share) / (1 + diagonal)
        compared = int((tiled + len(POWERS) * len(listed)) * whole.n_rows)
        return _kernels.screen_interactions(job, listed)._replace(compared=compared)

    def _pays(self, left: Prepared, right: Prepared, threshold: float) -> bool:
        """The bound overstates what the columns explain by themselves, too."""
        mains = [np.mean(side.means[1, 1, : side.n] ** 2) for side in (left, right)]
        room = _SHARE * (threshold**2 + max(mains)) - sum(mains)
        return bool(room * self.whole.n_rows > _LEAST_ROOM)
