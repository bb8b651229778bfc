"""Spares most pairs three of their five products, where there are no gaps and no covariates.

Four of the five say how much a, b and ab vary apart from each other. Rows can only add to that, so
a sample of the rows bounds it from below. The pairs that this bound leaves open take the four on
the other rows, one pair at a time. See "Interactions" in the manual's derivations.
"""

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ..._kernels import HALF_RUN, ByteFactors, Proposal, SampledTile, WeightedRows
from ..._runners.calls import Bulky
from ..._tables.panel import Panel
from .moments import DECISIVE, POWERS, Prepared, Screen

_SHARE = 0.5  # of the rows: measured, on noise, as about the cheapest
_FEWEST_ROWS, _MOST_ROWS = 224, 1 << 18  # for a sample of two runs; whose products fit 32 bits
_ALL_MULTIPLES = 2**31 // 2**15  # added up, so that their sums of 16 bits fit 32
_CELL_BYTES = 6  # of `ByteFactors`: three factors on each side
_MOST_MULTIPLE = 32000  # in 16 bits
_NEAR_ZERO = 1e-3  # of y, whose variance is 1
_MOST_ERROR = 1.3  # of the product with y in int8, in the null law's deviations


@dataclass(eq=False)
class _Prepared:
    panel: Panel
    factors: ByteFactors
    errors: list[float]  # its `typical_errors`
    _fine: Prepared | None = None

    def in_int16(self, screen: Screen) -> Prepared:
        """Made when a tile first needs it."""
        self._fine = self._fine or screen.prepare(self.panel)
        return self._fine


def weigh_rows(y: np.ndarray, share: float) -> WeightedRows:
    """Sorted by y, a few neighbours have nearly the same value. So their product with y is nearly
    a multiple of their plain product, and one multiplication gives both. The sample is where that
    holds best.
    """
    mixed = np.random.default_rng(0).permutation(len(y))  # ties may be sorted by their groups
    order = mixed[np.argsort(y[mixed], kind="stable")]
    padding = np.full(-len(y) % (2 * HALF_RUN), -1)
    halves = np.insert(order, np.searchsorted(y[order], 0), padding).reshape(-1, HALF_RUN)
    values = np.where(halves < 0, 0, y[halves])
    middles, spreads = (values[:, -1] + values[:, 0]) / 2, (values[:, -1] - values[:, 0]) / 2
    unevenness = (spreads + _NEAR_ZERO) / (np.abs(middles) + spreads + _NEAR_ZERO)
    best = np.lexsort((unevenness, (halves < 0).any(axis=1)))
    halves, values, centres, spreads = halves[best], values[best], middles[best], spreads[best]
    n_sampled = 2 * round(share * len(y) / (2 * HALF_RUN))
    centres[n_sampled:] += np.copysign(spreads, centres)[n_sampled:]  # the peaks: weights up to 1
    sizes = np.abs(centres)
    unit = max(sizes.sum() / (_ALL_MULTIPLES - len(sizes)), sizes.max() / _MOST_MULTIPLE, 1e-30)
    multiples = np.copysign(np.maximum(np.rint(sizes / unit), 1), centres)

    def in_runs(cells: np.ndarray) -> np.ndarray:
        return cells.reshape(-1, 2, HALF_RUN // 2, 2).transpose(0, 2, 1, 3).ravel()

    return WeightedRows(
        in_runs(halves).astype(np.int32),
        in_runs(values / (multiples[:, None] * unit)).astype(np.float32),
        multiples.reshape(-1, 2).astype(np.int16),
        float(unit),
        n_sampled * HALF_RUN,
        len(y),
    )


@dataclass(frozen=True, eq=False)
class SampledScreen(Bulky):
    whole: Screen
    rows: WeightedRows
    name = "int8 and int16 moments"

    @staticmethod
    def suits(whole: Screen, gaps: bool) -> bool:
        return not gaps and not whole.n_covariates and _FEWEST_ROWS <= whole.n_rows <= _MOST_ROWS

    @classmethod
    def of(cls, whole: Screen) -> "SampledScreen":
        return cls(whole, weigh_rows(whole.lines[1].astype(float), _SHARE))

    def cell_bytes(self, gaps: bool) -> float:
        return self.whole.cell_bytes(gaps) + _CELL_BYTES

    def prepare(self, panel: Panel) -> _Prepared:
        factors = _kernels.round_factors(panel.source()._replace(centre=True), self.rows)
        return _Prepared(panel, factors, factors.typical_errors())

    def compare(
        self, left: _Prepared, right: _Prepared, diagonal: bool, threshold: float
    ) -> Proposal:
        """In int16 as well, or alone, where bytes are too coarse."""
        whole, a, b, d = self.whole, left.factors, right.factors, self.whole.n_rows
        tile = SampledTile(a, b, self.rows, np.empty((0, 0), np.int32), threshold, diagonal)
        error = left.errors[0] + right.errors[1]
        is_coarse = error * d**0.5 > _MOST_ERROR
        if is_coarse:
            fine = left.in_int16(whole), right.in_int16(whole)
            products = np.zeros((len(a.left), len(b.left)), np.float32)
            whole.multiply(*fine, diagonal, DECISIVE, products)
            tile = tile.with_finer(
                products, fine[0].fine[DECISIVE[:2]], fine[1].fine[0, DECISIVE[2]]
            )
            error = tile.left.typical_errors()[0] + tile.right.typical_errors()[1]
        found = _kernels.screen_sampled(tile)
        if found.resume >= 0:
            return whole.compare(left.in_int16(whole), right.in_int16(whole), diagonal, threshold)
        assert found.bounds is not None
        # Those that are likely true go to the check at once, and so raise the threshold.
        found.bounds[~(found.bounds < threshold + error)] = np.inf
        n_sampled = self.rows.n_sampled
        tiled = a.n * b.n * (d + (len(POWERS) - (not is_coarse)) * n_sampled) // (1 + diagonal)
        return found._replace(compared=tiled + len(POWERS) * (d - n_sampled) * found.filtered)
