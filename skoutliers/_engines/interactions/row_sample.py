"""Spares most pairs three of their five products, where there are no gaps and no covariates.

Four of the five say how much a, b and ab vary apart from each other. Rows can only add to that, so
a sample of the rows bounds it from below. The pairs that this bound leaves open take the four on
all rows, one pair at a time. See "Interactions" in the manual's derivations.
"""

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ..._kernels import HALF_RUN, ByteFactors, Proposal, WeightedRows
from ..._runners.calls import Bulky
from ..._tables.panel import Panel
from .moments import DECISIVE, POWERS, Prepared, Screen

_SHARE = 0.5  # of the rows: measured, on noise, as about the cheapest
_FEWEST_ROWS, _MOST_ROWS = 224, 1 << 18  # for a sample of two runs; whose products fit 32 bits
_ALL_MULTIPLES = 2**31 // 2**15  # added up, so that their sums of 16 bits fit 32
_MOST_ERROR = 1.3  # of the product with y in int8, in the null law's deviations


@dataclass(eq=False)
class _Prepared:
    panel: Panel
    factors: ByteFactors
    _fine: Prepared | None = None

    def in_int16(self, screen: Screen) -> Prepared:
        """Made when a tile first needs it."""
        self._fine = self._fine or screen.prepare(self.panel)
        return self._fine


def weigh_rows(y: np.ndarray, share: float) -> WeightedRows:
    """Sorted by y, a few neighbours have nearly the same value. So their product with y is nearly
    a multiple of their plain product, and one multiplication gives both.
    """
    padded = np.append(y, np.zeros(-len(y) % (2 * HALF_RUN)))
    mixed = np.random.default_rng(0).permutation(len(padded))  # ties may be sorted by their groups
    halves = mixed[np.argsort(padded[mixed], kind="stable")].reshape(-1, HALF_RUN)
    low, high = padded[halves[:, 0]], padded[halves[:, -1]]
    peaks = np.where(high > -low, high, low)
    unit = max(
        np.abs(peaks).sum() / (_ALL_MULTIPLES - len(peaks)), np.abs(peaks).max() / 32000, 1e-30
    )
    multiples = np.copysign(np.floor(np.abs(peaks) / unit) + 1, peaks)
    weights = padded[halves] / (multiples[:, None] * unit)
    best = np.argsort(np.where(low * high < 0, 1, -weights.mean(axis=1)), kind="stable")

    def in_runs(values: np.ndarray) -> np.ndarray:
        return values[best].reshape(-1, 2, HALF_RUN // 2, 2).transpose(0, 2, 1, 3).ravel()

    return WeightedRows(
        in_runs(np.where(halves < len(y), halves, -1)).astype(np.int32),
        in_runs(weights).astype(np.float32),
        multiples[best].reshape(-1, 2).astype(np.int16),
        float(unit),
        2 * HALF_RUN * round(share * len(y) / (2 * HALF_RUN)),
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
        return self.whole.cell_bytes(gaps) + 4 + 2 * _SHARE

    def prepare(self, panel: Panel) -> _Prepared:
        return _Prepared(
            panel, _kernels.round_factors(panel.source()._replace(centre=True), self.rows)
        )

    def compare(
        self, left: _Prepared, right: _Prepared, diagonal: bool, threshold: float
    ) -> Proposal:
        """In int16 as well, or alone, where bytes are too coarse."""
        whole, a, b, d = self.whole, left.factors, right.factors, self.whole.n_rows
        with_y = np.empty((0, 0), np.float32)
        if (a.typical_error(True) + b.typical_error(False)) * d**0.5 > _MOST_ERROR:
            fine = left.in_int16(whole), right.in_int16(whole)
            with_y = np.empty((a.padded, b.padded), np.float32)
            whole.multiply(*fine, diagonal, DECISIVE, with_y)
            a = a.with_finer(fine[0].fine[DECISIVE[:2]], True, d)
            b = b.with_finer(fine[1].fine[0, DECISIVE[2]], False, d)
        share = float(self.rows.weights[: self.rows.n_sampled].sum(dtype=float)) / d
        found = _kernels.screen_sampled(a, b, self.rows, with_y, share, threshold, diagonal)
        if found.resume >= 0:
            return whole.compare(left.in_int16(whole), right.in_int16(whole), diagonal, threshold)
        tiled = (
            a.n
            * b.n
            * (d + (len(POWERS) - (not with_y.size)) * self.rows.n_sampled)
            // (1 + diagonal)
        )
        return found._replace(compared=tiled + len(POWERS) * d * found.filtered)
