"""A level of detection: its threshold, and the miss probability that a round certifies.

A pair at rho is missed when the other pairs of its two blocks pull its entry under the threshold.
Every entry is a sample of that noise, so a round can certify its own miss probability.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._kernels import weigh_entries
from .compression import CartesianSampling

_STEPS = 64  # of the table of risks, from no noise to the threshold
MARGIN = 1.5  # on the worst row: a pair's entry carries the noise of two blocks' rows


class Noise(NamedTuple):
    """For each block of a tile's two sides: the sum of its entries' risks, and their number."""

    left: np.ndarray
    right: np.ndarray


@dataclass(frozen=True)
class Level:
    """One level of detection, for pairs whose bits have the inner product ``agreement``."""

    sampling: CartesianSampling
    agreement: float
    strassen_levels: int
    mark_share: float  # of what a pair at rho adds to its entry

    @property
    def threshold(self) -> int:
        sampling = self.sampling
        return max(1, int(self.agreement**sampling.power * sampling.sample_size * self.mark_share))

    @cached_property
    def risks(self) -> np.ndarray:
        """The chance of a miss, for noise of each size in steps, with a fair sign.

        No noise is taken to be too large to cancel a signal, so this holds above rho as well.
        """
        noise = np.arange(4 * _STEPS + 1) * self.threshold / _STEPS
        below = self.sampling.signal_below
        helped = below(self.agreement, self.threshold - noise)
        hindered = below(self.agreement, self.threshold + noise + self.threshold / _STEPS)
        hindered[-1] = 1
        return ((helped + hindered) / 2).astype(np.float32)

    def miss(self, rows: np.ndarray) -> float:
        """This round's miss probability, from every block's sum and count of risks.

        Whatever the noise, the signs leave an entry at least as large as its largest term a quarter
        of the time. That cap needs no sample.
        """
        cap = (
            1 - (1 - self.sampling.signal_below(self.agreement, np.array([self.threshold]))[0]) / 4
        )
        worst = np.max((rows[0] + 0.5) / (rows[1] + 1))
        return float(min(MARGIN * worst, cap))

    def weigh(self, entries: np.ndarray, diagonal: bool) -> tuple[np.ndarray, Noise]:
        """The marked entries of a tile, and its noise. On the ``diagonal``, of its upper half."""
        marks, left, right = weigh_entries(entries, self.threshold, self.risks, _STEPS, diagonal)
        height, width = entries.shape
        if diagonal:
            own = np.stack([left + right, np.full(height, width - 1)])
            return marks, Noise(own, 0 * own)
        counts = np.full(height, width), np.full(width, height)
        return marks, Noise(np.stack([left, counts[0]]), np.stack([right, counts[1]]))
