"""Sizes the Cartesian engine from the noise. The paper's own constants are far too large to run.

A pair at rho adds b^p s to its entry, where b is the agreement of its bits. The other pairs of the
two blocks add noise of variance t^2 (s + s^2 mean(b'^2p)). The plan buys a ratio z of the two.
These estimates set the speed only: each round measures the miss probability that it reached.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._kernels import round_up
from ..._options import Options
from ..._planning.background import LEVELS
from ..._planning.shape import Shape
from ..._sketches.laws import block_size, design_filter, mismatch, pass_rate
from .certificate import Level
from .compression import CartesianSampling, UniformSampling
from .rounds import CartesianPlan

_FILTER_SHARE = 0.1  # of the miss budget
_SIZES = (2, 3, 4, 6, 8, 11, 15, 22, 32)
_POWERS = (2, 4, 6, 8)
_RATIOS = (5.0, 5.5, 6.0, 7.0, 8.0, 10.0)
_MARK_SHARES = (0.5, 0.45, 0.41)  # of the signal: a lower mark lists more, and may spare a round
_LARGEST_SIDE = 2048
_HOPELESS_SIDE = 64  # where no affordable sample would lift a pair above the noise
_SMALLEST_SIDE = 16
_LEAST_RATIO = 4  # of signal to noise, for the largest sample to be worth drawing
_LEAST_SAMPLING_SHARE = 1 / 4  # of the noise: a larger sample cannot remove the background's
_STRONG_RATIO = 3  # a pair that adds more than the signal over this marks an entry on its own
_TILE_COLUMNS = 2**13  # over which a tile's compression is shared

# Fitted to what rounds claim: factors on the two causes of a miss, and the range of a claim.
_NOISE_CLAIM, _STRONG_CLAIM, _CLAIM_RANGE = 1.8, 1.5, (1e-4, 0.8)
# Listing beyond the free share is penalised, but for most of what strong pairs make necessary.
_FREE_LISTING, _LISTING_PENALTY, _STRONG_EXCUSED = 0.075, 30, 0.8


class _Terms(NamedTuple):
    """What pairs add to an entry at one power, for each unit of the sample."""

    signal: float  # a pair at rho
    variance: float  # a typical other pair
    strong_share: float  # of the pairs, that add too much to count as noise


class _Sizer:
    """Estimates what a block size, a power and a ratio of signal to noise would cost."""

    def __init__(self, shape: Shape, options: Options) -> None:
        self.shape = shape
        self.kind = UniformSampling if options.algorithm == "valiant" else CartesianSampling
        self.agreement = 1 - 2 * float(mismatch(shape.rho, shape.signs))
        self.others = 1 - 2 * mismatch(np.minimum(LEVELS, options.tau or 1), shape.signs)
        self.n_partners = min(len(shape.sides.left), len(shape.sides.right))

    def cheapest(self, sizes: tuple[int, ...]) -> tuple[Level, float]:
        """The cheapest block size among ``sizes``, with its other sizes and its cost for a pair."""
        best, least = (self.kind(sizes[0], 2, _HOPELESS_SIDE), _MARK_SHARES[0]), np.inf
        backgrounds = {power: self._background(power) for power in _POWERS}
        for size, power, ratio, share in product(sizes, _POWERS, _RATIOS, _MARK_SHARES):
            sampling = self.kind(size, power, _side(backgrounds[power], size, ratio))
            cost = self._cost(sampling, share, backgrounds[power])
            if cost < least:
                best, least = (sampling, share), cost
        return Level(best[0], self.agreement, 0, best[1]), least

    def _background(self, power: int) -> _Terms:
        signal, added = self.agreement**power, self.others**power
        strong, shares = added > signal / _STRONG_RATIO, self.shape.background.shares
        return _Terms(signal, shares[~strong] @ added[~strong] ** 2, shares[strong].sum())

    def _cost(self, sampling: CartesianSampling, mark_share: float, terms: _Terms) -> float:
        """For each pair of columns, over all rounds."""
        size, side, signal = sampling.block_size, sampling.side, terms.signal
        noise = size * math.sqrt(terms.variance + sampling.sampling_noise / side**2)
        if signal < _LEAST_RATIO * noise and side == _LARGEST_SIDE:
            return np.inf
        by_strong_pairs = -math.expm1(-size * size * terms.strong_share)
        on_diagonal = size / self.n_partners
        by_noise = 2 * special.ndtr(-signal * mark_share / noise)
        marked = min(1, by_strong_pairs + by_noise + on_diagonal)

        spread = math.sqrt(noise**2 + 2 * signal * (1 - signal) / side)
        missed = _NOISE_CLAIM * special.ndtr(-signal * (1 - mark_share) / spread)
        missed += _STRONG_CLAIM * by_strong_pairs + on_diagonal
        n_rounds = math.ceil(math.log(self.shape.miss) / math.log(np.clip(missed, *_CLAIM_RANGE)))

        rates = self.shape.rates
        compressing = rates.rotate * size / min(self.n_partners, _TILE_COLUMNS)
        entry = side**2 * (rates.int8 * rates.detect_in_int8 + compressing) + rates.detect_entry
        cost = n_rounds * (entry / size**2 + marked * rates.list_pair)
        # Whoever asks for this engine wants detection, not listing, to do the work.
        listed_in_vain = min(1, n_rounds * (marked - _STRONG_EXCUSED * by_strong_pairs))
        return cost * (1 + _LISTING_PENALTY * max(0.0, listed_in_vain - _FREE_LISTING))


def _side(terms: _Terms, size: int, ratio: float) -> int:
    """The square root of the sample size that lifts the signal ``ratio`` times above the noise."""
    allowed = (terms.signal / ratio / size) ** 2  # the variance that one pair may add
    for_sampling = max(allowed - terms.variance, allowed * _LEAST_SAMPLING_SHARE, 1e-12)
    side = math.ceil(min(for_sampling**-0.5, _LARGEST_SIDE))
    return max(round_up(side, 4), _SMALLEST_SIDE)


def plan_cartesian(shape: Shape, options: Options) -> CartesianPlan:
    if options.gamma is not None:
        n_columns = max(shape.sides.left.table.n_columns, shape.sides.right.table.n_columns)
        sizes: tuple[int, ...] = (block_size(n_columns, options.gamma),)
    else:
        sizes = tuple(size for size in _SIZES if size >= 8 or options.kappa is None)
    sizer = _Sizer(shape, options)
    outer, pair_cost = sizer.cheapest(sizes)
    p = float(mismatch(shape.rho, shape.signs))
    levels = [replace(outer, strassen_levels=options.strassen_levels or 0)]
    if options.kappa is not None:
        levels.append(sizer.cheapest((block_size(outer.sampling.block_size, options.kappa),))[0])

    def filter_cost(n_words: int) -> float:
        tests = design_filter(p, n_words, shape.miss * _FILTER_SHARE)[0]
        passed = pass_rate(64 * n_words, tests.long_cutoff, mismatch(LEVELS, shape.signs))
        n_candidates = shape.sides.n_pairs * passed @ shape.background.shares
        return shape.sketch_cost(64 * n_words) + float(shape.check_cost(n_candidates))

    n_words = min((8, 16, 32, 64), key=filter_cost)
    bit_filter, lost = design_filter(p, n_words, shape.miss * _FILTER_SHARE)
    cost = shape.sides.n_pairs * pair_cost + filter_cost(n_words)
    return CartesianPlan(
        options.algorithm, shape.signs, tuple(levels), bit_filter, lost, shape.miss, cost
    )
