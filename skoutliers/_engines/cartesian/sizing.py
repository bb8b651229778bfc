"""Sizes the Cartesian engine from the noise. The paper's own constants are far too large to run.

A pair at rho adds b^p s to its entry, where b is the agreement of its bits. The other pairs of the
two blocks add noise of variance t^2 (s + s^2 mean(b'^2p)). The plan buys a ratio z of the two.
These estimates set the speed only: each round measures the miss probability that it reached.
"""

import math
from itertools import product

import numpy as np
from scipy import special

from ..._kernels import INT8_LIMIT, has_vnni, round_up
from ..._options import Options
from ..._planning.background import LEVELS
from ..._planning.costs import Shape
from ..._sketches.laws import block_size, design_filter, mismatch, pass_rate
from .certificate import Level
from .compression import CartesianSampling, UniformSampling
from .rounds import CartesianPlan

_FILTER_SHARE = 0.1  # of the miss budget
_SIZES = (2, 3, 4, 6, 8, 11, 15, 22, 32)
_POWERS = (2, 4, 6, 8)
_RATIOS = (5.0, 5.5, 6.0, 7.0, 8.0, 10.0)
_LARGEST_SIDE = 2048
_HOPELESS_SIDE = 64  # where no affordable sample would lift a pair above the noise


def _size_level(shape: Shape, options: Options, sizes: tuple[int, ...]) -> CartesianSampling:
    """The cheapest block size among ``sizes``, with its power and sample size."""
    kind = UniformSampling if options.algorithm == "valiant" else CartesianSampling
    agreement = 1 - 2 * float(mismatch(shape.rho, shape.signs))
    levels = np.minimum(LEVELS, options.tau or 1)
    others, shares = 1 - 2 * mismatch(levels, shape.signs), shape.background.shares
    n_partners = min(len(shape.sides.left), len(shape.sides.right))
    best, least = kind(sizes[0], 2, _HOPELESS_SIDE), np.inf
    for size, power, ratio in product(sizes, _POWERS, _RATIOS):
        signal, added = agreement**power, others**power
        loud = added > signal / 3  # these mark an entry on their own
        variance = shares[~loud] @ added[~loud] ** 2
        wanted = max((signal / ratio / size) ** 2 - variance, (signal / ratio / size) ** 2 / 4)
        side = round_up(math.ceil(min(max(wanted, 1e-12) ** -0.5, _LARGEST_SIDE)), 4)
        side = max(side, 16)
        noise = size * math.sqrt(variance + (1.5 if kind is UniformSampling else 1) / side**2)
        if signal < 4 * noise and side == _LARGEST_SIDE:
            continue
        by_others = -math.expm1(-size * size * shares[loud].sum())
        marked = min(1, by_others + 2 * special.ndtr(-signal / 2 / noise) + size / n_partners)
        spread = math.sqrt(noise**2 + 2 * signal * (1 - signal) / side)
        missed = 1.8 * special.ndtr(-signal / 2 / spread) + 1.5 * by_others + size / n_partners
        n_rounds = math.ceil(math.log(shape.miss) / math.log(min(max(missed, 1e-4), 0.8)))
        # For each pair: the product, the compression of a tile's two sides, and the listing.
        entry = shape.rates.int8 * 0.7 + shape.rates.rotate * size / min(n_partners, 2**13)
        cost = n_rounds * ((side**2 * entry + 10) / size**2 + 8 * marked)
        # Whoever asks for this engine wants detection, not listing, to do the work.
        cost *= 1 + 30 * max(0.0, min(1, n_rounds * (marked - 0.8 * by_others)) - 0.06)
        if cost < least:
            best, least = kind(size, power, side), cost
    return best


def plan_cartesian(shape: Shape, options: Options) -> CartesianPlan:
    n = max(len(shape.sides.left), len(shape.sides.right))
    if options.gamma is not None:
        n_columns = max(shape.sides.left.table.n_columns, shape.sides.right.table.n_columns)
        sizes: tuple[int, ...] = (block_size(n_columns, options.gamma),)
    else:
        sizes = tuple(size for size in _SIZES if size >= 8 or options.kappa is None)
    outer = _size_level(shape, options, sizes)
    p = float(mismatch(shape.rho, shape.signs))
    strassen = options.strassen_levels
    if strassen is None:
        # One level pays on full tiles whose sums of four quadrants still fit the kernel. With VNNI
        # the additions cost more than the multiplications that they save.
        fits = 4 * outer.block_size <= INT8_LIMIT and n >= 2048 * outer.block_size
        strassen = int(fits and not has_vnni())
    levels = [Level(outer, 1 - 2 * p, strassen)]
    if options.kappa is not None:
        inner = _size_level(shape, options, (block_size(outer.block_size, options.kappa),))
        levels.append(Level(inner, 1 - 2 * p, 0))

    def filter_cost(n_words: int) -> float:
        tests = design_filter(p, n_words, shape.miss * _FILTER_SHARE)[0]
        passed = pass_rate(64 * n_words, tests.long_cutoff, mismatch(LEVELS, shape.signs))
        n_candidates = shape.sides.n_pairs * passed @ shape.background.shares
        return shape.sketch_cost(64 * n_words) + shape.check_cost(n_candidates)

    n_words = min((8, 16, 32, 64), key=filter_cost)
    bit_filter, lost = design_filter(p, n_words, shape.miss * _FILTER_SHARE)
    return CartesianPlan(
        options.algorithm, shape.signs, tuple(levels), bit_filter, lost, shape.miss
    )
