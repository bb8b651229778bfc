"""Phases 1 and 2: a sample of the tensor power, expanded and aggregated over blocks.

The two samplings are all that separates the paper's algorithm from Valiant's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ... import _kernels
from .setup import Blocks


@dataclass(frozen=True)
class CartesianSampling:
    """I = I1 x I2. I1 and I2 each hold ``side`` tuples of power / 2 fresh planes."""

    block_size: int  # t
    power: int  # p
    side: int  # the square root of s; a multiple of 4
    sampling_noise = 1.0  # the variance of an entry of unrelated blocks, over t^2 s

    @property
    def sample_size(self) -> int:
        return self.side**2

    @property
    def n_planes(self) -> int:
        return self.side * self.power

    @property
    def n_factors(self) -> int:
        """Words that are joined for one entry."""
        return 2

    def gather(self, sketches: np.ndarray, blocks: Blocks, first: int, padded: int) -> np.ndarray:
        """The rows of every block's L and R, from the planes that start at ``first``."""
        return _kernels.gather_blocks(
            sketches, *blocks, first, 2 * self.side, self.power // 2, padded
        )

    def compress(self, words: np.ndarray, first: int, count: int, seed: int) -> np.ndarray:
        """A slice of the rows of the compressed matrix: the entries of each block's L R^T."""
        return _kernels.compress(words, self.block_size, first, count)

    def signal_below(self, agreement: float, values: np.ndarray) -> np.ndarray:
        """The chance that a pair adds less than each value to its entry, or nothing.

        It adds the product of two independent sums of ``side`` signs.
        """
        p = (1 + agreement ** (self.power // 2)) / 2
        heads = np.arange(self.side + 1)
        weights, sums = stats.binom.pmf(heads, self.side, p), 2 * heads - self.side
        needed = np.maximum(np.ceil(values[:, None] / np.maximum(sums, 1)), 1)
        too_few = np.append(0, np.cumsum(weights))[np.searchsorted(sums, needed)]
        return np.where(sums > 0, too_few, 1) @ weights


@dataclass(frozen=True)
class UniformSampling(CartesianSampling):
    """Valiant's sample: s independent tuples of ``power`` planes, from a pool of them."""

    sampling_noise = 1.5  # the pool's own noise adds to the sample's

    @property
    def n_planes(self) -> int:
        return min(8 * self.side, max(4096, 2 * self.side))

    @property
    def n_factors(self) -> int:
        return self.power

    def gather(self, sketches: np.ndarray, blocks: Blocks, first: int, padded: int) -> np.ndarray:
        return _kernels.gather_blocks(sketches, *blocks, first, self.n_planes, 1, padded)

    def tuples(self, first: int, count: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng([seed, first])
        return rng.integers(self.n_planes, size=(count, self.power), dtype=np.int32)

    def compress(self, words: np.ndarray, first: int, count: int, seed: int) -> np.ndarray:
        tuples = self.tuples(first, count, seed)
        return _kernels.compress(words, self.block_size, first, count, tuples)

    def signal_below(self, agreement: float, values: np.ndarray) -> np.ndarray:
        """Given the pair's agreement on the pool, it adds a sum of s independent signs."""
        heads = np.arange(self.n_planes + 1)
        weights = stats.binom.pmf(heads, self.n_planes, (1 + agreement) / 2)
        likely = weights > 1e-12
        p = (1 + np.maximum(2 * heads[likely] / self.n_planes - 1, 0) ** self.power) / 2
        most = np.ceil((np.maximum(values, 1) + self.sample_size) / 2) - 1
        below = special.bdtr(np.minimum(most, self.sample_size)[:, None], self.sample_size, p)
        return below @ weights[likely] + weights[~likely].sum()
