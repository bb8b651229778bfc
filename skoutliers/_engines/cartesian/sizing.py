"""Sizes the Cartesian engine from the noise. The paper's own constants are far too large to run.

A pair at rho adds b^p s to its entry, where b is the agreement of its bits. The other pairs of the
two blocks add noise: the sample's own, of variance t^2 s, and their correlations to the power p.
These estimates set the speed only: each round measures the miss probability that it reached.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._options import Options
from ..._planning.background import LEVELS
from ..._planning.costs import Rates
from ..._planning.shape import Shape
from ..._sketches.laws import block_size, design_filter, mismatch, pass_rate
from .certificate import Level
from .compression import CartesianSampling, UniformSampling
from .rounds import MOST_LISTED, CartesianPlan, Obstacle

_FILTER_SHARE = 0.1  # of the miss budget
SIZES = (2, 3, 4, 6, 7, 8, 11, 15, 22, 32)
_LEAST_SPLIT_SIZE = 8  # of a block that a second level divides
_ROWS_IN_A_CODE = {3: 3, 7: 2}  # by the largest block whose entries are multiplied by look-ups
_POWERS = (2, 4, 6, 8)
_RATIOS = np.geomspace(3.5, 11, 24)  # of the signal to the sample's noise
_LEAST_RATIO = 7  # the same over all rounds: the root of the sum of their squares
_MARK_SHARES = np.linspace(0.22, 0.5, 12)  # of the signal: a lower mark lists more and misses less
_SMALLEST_SIDE, _LARGEST_SIDE = 16, 2048
_STRONG_SHARE = 1 / 6  # of the signal: a pair that adds more is an event, and not noise
_TILE_COLUMNS = 2**13  # over which a tile's compression is shared

# Fitted to what rounds claim on planted noise, mice_geno and pbmc_counts: factors on the two causes
# of a miss, and the range of a claim. The worst row of n entries adds a few times 1 / n.
_NOISE_CLAIM, _STRONG_CLAIM, _ROW_CLAIM, _CLAIM_RANGE = 2.4, 1.5, 2.0, (1e-6, 0.8)
# From this share of strong pairs, some blocks hold similar columns or ones with many partners.
# Fitted likewise: the factor on the worst block's noise, and what it adds to a claim in any case.
_CLUSTERED, _CLUSTERED_NOISE, _CLUSTERED_CLAIM = 5e-5, 1.25, 0.04
_UNSEEN_PAIRS = 5e-4  # the share of strong pairs to allow for then, in clusters that were not drawn
_SMALL_BLOCK_MARKS = 1.3  # over the block size: the share of marks beyond the normal law's
_FREE_LISTING = 0.26  # of the pairs: whoever asks for this engine wants detection to do the work
_LISTING_PENALTY = 30  # on what all rounds list beyond that
_OBSTACLE_PENALTY = 1e9  # so that any sizes that pay come first
_SHARE_OF_PRODUCT = (
    0.6  # of its cost, since rounds on real tables can take far longer than forecast
)
_FREE_SEARCH = 1e8  # nanoseconds that a search may take, however small its table's product is
_PATIENCE = 1.5  # times `most_cost`, for a search that has begun


class Sizing(NamedTuple):
    """A level with its forecast. Costs and work are for one pair of columns."""

    score: float  # the cost, with penalties
    level: Level
    n_rounds: int
    round_cost: float
    obstacle: Obstacle | None
    least_work: float  # of any sizes, with each marked pair multiplied in full as in the paper


def most_cost(shape: Shape) -> float:
    """For one pair: less than the plain product's, unless the whole search is brief in any case."""
    product = shape.sides.n_rows * shape.rates.float32 + shape.rates.float32_pair
    return max(_SHARE_OF_PRODUCT * product, _FREE_SEARCH / shape.sides.n_pairs)


def size_level(shape: Shape, options: Options, size: int, to_beat: float = math.inf) -> Sizing:
    """The best power, sample size and mark for blocks of this size, if they beat that score."""
    sizings = [_size_at_power(shape, options, size, _POWERS[0])]
    for power in _POWERS[1:]:
        to_beat = min(to_beat, sizings[-1].score)
        if _least_pair_cost(shape, size, power) < to_beat:
            sizings.append(_size_at_power(shape, options, size, power))
    best = min(sizings, key=lambda sizing: sizing.score)
    return best._replace(least_work=min(sizing.least_work for sizing in sizings))


def _least_pair_cost(shape: Shape, size: int, power: int) -> float:
    """Of the product alone, for a sample that lifts the signal as far as any search needs."""
    signal = (1 - 2 * float(mismatch(shape.rho, shape.signs))) ** power
    side = min(_LEAST_RATIO * size / max(signal, 1e-9), _LARGEST_SIDE)
    return (side / size) ** 2 * _multiplication_cost(shape.rates, size)


def _multiplication_cost(rates: Rates, size: int) -> float:
    code = rates.look_up * rates.detect_in_look_ups
    coded = [code / rows for largest, rows in _ROWS_IN_A_CODE.items() if size <= largest]
    return min([rates.tiled_int8 * rates.detect_in_int8, *coded])


def _size_at_power(shape: Shape, options: Options, size: int, power: int) -> Sizing:
    """Arrays have a row for each sample size and a column for each mark. All is in units of s."""
    kind = UniformSampling if options.algorithm == "valiant" else CartesianSampling
    agreement = 1 - 2 * float(mismatch(shape.rho, shape.signs))
    signal, mark = agreement**power, agreement**power * _MARK_SHARES
    wanted = np.clip(_RATIOS * size / max(signal, 1e-9), _SMALLEST_SIDE, _LARGEST_SIDE)
    sides = 4 * np.unique(np.ceil(wanted / 4))[:, None]

    added = (1 - 2 * mismatch(np.minimum(LEVELS, options.tau or 1), shape.signs)) ** power
    counts = size**2 * shape.background.shares  # of the pairs in two blocks, at each level
    is_weak = added <= _STRONG_SHARE * signal
    noise = np.sqrt(counts @ (is_weak * added**2) + kind.sampling_noise * (size / sides) ** 2)
    of_signal = 2 * signal * (1 - signal) / sides  # the variance of what a pair at rho adds
    spread = np.sqrt(noise**2 + of_signal)
    added, counts = (values[~is_weak & (counts > 0)] for values in (added, counts))
    is_clustered = counts.sum() > _CLUSTERED * size**2
    worst_spread = np.sqrt((noise * _CLUSTERED_NOISE**is_clustered) ** 2 + of_signal)

    def strong_pairs_above(least: np.ndarray) -> np.ndarray:
        return special.ndtr((added - least[:, None]) / spread[..., None]) @ counts

    n_blocks = max(1, min(len(shape.sides.left), len(shape.sides.right)) / size)
    heavy_tails = 1 + _SMALL_BLOCK_MARKS / size
    by_pairs = heavy_tails * strong_pairs_above(mark)
    by_noise = heavy_tails * 2 * special.ndtr(-mark / noise)
    on_diagonal = shape.sides.same / n_blocks
    marks = by_pairs + by_noise + on_diagonal  # that an entry can expect
    marked = np.minimum(1, marks)
    claim = _NOISE_CLAIM * special.ndtr((mark - signal) / worst_spread) + _ROW_CLAIM / n_blocks
    claim += _STRONG_CLAIM * strong_pairs_above(signal - mark) / 2  # half of them cancel the pair
    claim += _CLUSTERED_CLAIM * is_clustered
    budget = shape.miss * (1 - _FILTER_SHARE)
    n_rounds = np.ceil(math.log(budget) / np.log(np.clip(claim, *_CLAIM_RANGE)))

    rates = shape.rates
    compressing = rates.compress * size / min(n_blocks * size, _TILE_COLUMNS)
    entry = sides**2 * (_multiplication_cost(rates, size) + compressing) + rates.detect_entry
    cost = entry / size**2 + marked * rates.list_pair
    # Only smaller blocks help against pairs that the sample lacks, and gamma leaves no such choice.
    unseen = _UNSEEN_PAIRS * size**2 * (is_clustered and options.gamma is None)
    excess = np.maximum(0, n_rounds * (marked + unseen) - _FREE_LISTING)
    score = n_rounds * cost * (1 + _LISTING_PENALTY * excess)
    lists_most = -np.expm1(-n_rounds * marks) > MOST_LISTED
    costs_most = n_rounds * cost > most_cost(shape)
    score *= np.where(lists_most | costs_most, _OBSTACLE_PENALTY, 1)
    best = np.unravel_index(np.argmin(score), score.shape)

    obstacle = Obstacle.COST if costs_most[best] else None
    if lists_most[best]:
        causes = {by_pairs[best]: Obstacle.PAIRS, by_noise[best]: Obstacle.NOISE}
        causes[on_diagonal] = Obstacle.COLUMNS
        obstacle = causes[max(causes)]
    sampling = kind(size, power, int(sides[best[0], 0]))
    level = Level(sampling, agreement, options.strassen_levels or 0, float(_MARK_SHARES[best[1]]))
    work = np.min(n_rounds * ((sides / size) ** 2 + marks * shape.sides.n_rows))
    return Sizing(score[best], level, int(n_rounds[best]), float(cost[best]), obstacle, work)


def widest_table(shape: Shape) -> int:
    """The n of which ``gamma`` is the exponent."""
    return max(side.table.n_columns for side in shape.sides.distinct)


def size_first_level(shape: Shape, options: Options) -> Sizing:
    if options.gamma is not None:
        return size_level(shape, options, block_size(widest_table(shape), options.gamma))
    sizes = [size for size in SIZES if size >= _LEAST_SPLIT_SIZE or options.kappa is None]
    best = size_level(shape, options, sizes[0])
    for size in sizes[1:]:
        best = min(best, size_level(shape, options, size, best.score), key=lambda own: own.score)
    return best


def plan_cartesian(shape: Shape, options: Options, first: Sizing) -> CartesianPlan:
    levels = [first.level]
    if options.kappa is not None:
        size = block_size(first.level.sampling.block_size, options.kappa)
        levels.append(replace(size_level(shape, options, size).level, strassen_levels=0))
    p = float(mismatch(shape.rho, shape.signs))

    def filter_cost(n_words: int) -> float:
        tests = design_filter(p, n_words, shape.miss * _FILTER_SHARE)[0]
        passed = pass_rate(64 * n_words, tests.long_cutoff, mismatch(LEVELS, shape.signs))
        n_candidates = shape.sides.n_pairs * passed @ shape.background.shares
        return shape.sketch_cost(64 * n_words) + float(shape.check_cost(n_candidates))

    n_words = min((8, 16, 32, 64), key=filter_cost)
    bit_filter, lost = design_filter(p, n_words, shape.miss * _FILTER_SHARE)
    return CartesianPlan(
        algorithm=options.algorithm,
        signs=shape.signs,
        levels=tuple(levels),
        bit_filter=bit_filter,
        filter_miss=lost,
        miss=shape.miss,
        n_rounds=first.n_rounds,
        most_rounds=_PATIENCE * most_cost(shape) / first.round_cost,
        cost=shape.sides.n_pairs * first.n_rounds * first.round_cost + filter_cost(n_words),
    )
