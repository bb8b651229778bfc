"""Sizes the hashing engine, and computes its miss probability.

A pair at rho is lost if it collides in no table, if too many of its probes differ, or if the bit
filter turns it away. The miss probability is the sum of the three chances.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._kernels import BitFilter, round_up
from ..._planning.background import LEVELS
from ..._planning.costs import (
    BLOCK_TARGETS,
    CACHED_COLUMNS,
    UNCACHED_COLUMNS,
    Rates,
    share_of_far_planes,
)
from ..._planning.shape import Shape
from ..._sketches.laws import cutoff, design_filter, mismatch, pass_rate
from .engine import HashingPlan

_PAIRS_FOR_TABLES = 1e11  # from which hash tables may cost far less than a plain scan, at any rho
_TABLES, _PROBES, _FILTER = 0.6, 0.25, 0.15  # shares of the miss budget
_MOST_KEY_PLANES = 4096  # keeps a sketch to some hundreds of bytes
KEY_BITS = [0, *range(5, 25)]
_FILTER_WORDS = (8, 16, 32, 64)
_PROBE_PLANES = (256, 512, 1024, 2048)
_PROBE_COUNTS = (16, 24, 32, 40, 48, 56, 64, 80, 96, 120, 160, 192, 256, 384, 504, 768)
# Further sizes for low thresholds. A probe names its plane in 13 bits.
_LOW_RHO = 0.4
_LONG_FILTERS, _MANY_PLANES = (128, 256, 512), (4096, 8128)
_MANY_PROBES = (1024, 1408, 1920, 2560, 3328, 4480)
_LONG_SKETCH_BYTES, _LONG_SKETCHES_BYTES = 8000, 1 << 30  # of one, and always allowed for all
_BLOCK_QUERIES = 16384  # that the scan takes together
_PART_BLOCKS = 0.7  # for each query in each table: a bucket's last block is not full
_PROBES_AT_ONE, _PROBES_SLOPE = 20, 55  # fitted to the probes that the sizing chooses
_COLUMNS_A_KEY = 16  # at least, on average
_LEAST_SHARD, _FULL = 256, 0.95  # columns; of the room, so that few sizes are tried
_FEWEST_PLANES = 64 * _FILTER_WORDS[0]
FILTER_SLACK = 0.08  # below the threshold, from which a bit filter lets pairs through


class _Probes(NamedTuple):
    """The ways to probe, as parallel arrays."""

    planes: np.ndarray
    size: np.ndarray
    strong: np.ndarray
    passed: np.ndarray  # for each way and each of LEVELS


def _is_low(shape: Shape) -> bool:
    """Whether to weigh long sketches too, which takes longer and needs the memory for them."""
    affordable = max(_LONG_SKETCHES_BYTES, 2 * shape.sides.n_cells)
    return shape.rho < _LOW_RHO and shape.sides.n_columns * _LONG_SKETCH_BYTES <= affordable


@lru_cache(64)
def _ways_to_probe(rho: float, budget: float, signs: bool, low: bool) -> _Probes:
    counts, sizes = _PROBE_COUNTS + low * _MANY_PROBES, _PROBE_PLANES + low * _MANY_PLANES
    ways = [(p, c) for p in sizes for c in counts if p / 64 <= c <= p * 7 / 8]
    planes, count = np.array(ways).T
    # Aim a standard deviation and a half above the probes wanted of each sign, so few run short.
    share = np.minimum((count / 2 + 1.5 * np.sqrt(count / 2)) / planes, 0.5)
    strong = 0 * share if signs else -special.ndtri(share)
    allowed = cutoff(count, mismatch(rho, signs, strong), budget)
    rates = mismatch(LEVELS, signs, strong[:, None])
    typical = np.maximum(count - 1, allowed)
    return _Probes(planes, count, strong, pass_rate(typical[:, None], allowed[:, None], rates))


def _collision(p: np.ndarray, key_bits: int) -> np.ndarray:
    """Keys match if all their bits agree, or if all differ."""
    return (1 - p) ** key_bits + p**key_bits


def rough_scan_cost(rates: Rates, thresholds: np.ndarray) -> np.ndarray:
    """Of one pair in the plain scan, at the default miss probability."""
    n_probes = _PROBES_AT_ONE + _PROBES_SLOPE * (1 / np.maximum(thresholds, 0.01) ** 2 - 1)
    return (rates.query + n_probes * (rates.probe + rates.far_probe)) / BLOCK_TARGETS


def suits(shape: Shape) -> bool:
    """Not where sizing it would take longer than checking every pair."""
    return shape.miss > 0 and bool(shape.check_cost(shape.sides.n_pairs) > shape.rates.sizing)


def least_cost(shape: Shape) -> float:
    """Of the sketches, the sizing, the pairs near rho, and a scan unless tables may pay."""
    has_tables = shape.sides.n_pairs > _PAIRS_FOR_TABLES
    pair = 0.0 if has_tables else float(rough_scan_cost(shape.rates, np.array(shape.rho)))
    pair += shape.background.share_above(shape.rho - FILTER_SLACK) * shape.rates.follow
    fixed = shape.sketch_cost(_FEWEST_PLANES) + shape.rates.sizing
    checking = shape.check_cost_above(shape.rho - FILTER_SLACK / 2)
    return float(fixed + shape.sides.n_pairs * pair + checking)


def _count_tables(shape: Shape, key_bits: int) -> int:
    """How many it takes for a pair at rho to collide in one, within the tables' share of misses."""
    if not key_bits:
        return 0
    collides = float(_collision(mismatch(shape.rho, shape.signs), key_bits))
    return math.ceil(math.log(shape.miss * _TABLES) / np.log1p(-min(collides, 1 - 1e-16)))


class _Choice(NamedTuple):
    """One way to size the engine. Choices sort by cost."""

    cost: float
    key_bits: int
    n_tables: int
    way: int  # to probe
    filter_words: tuple[int, int]  # all, and the fewest in the first stage
    n_planes: int


class _Model:
    """The cost of each step, as arrays with one entry for each way to probe."""

    def __init__(self, shape: Shape, shard: int) -> None:
        """Each shard of so many columns is put in its buckets once for each that it meets."""
        self.shape, self.rates = shape, shape.rates
        sides = shape.sides
        n_left, n_right = (-(-len(side) // shard) for side in (sides.left, sides.right))
        self.n_queries = len(sides.left) * ((n_right + 1) / 2 if sides.same else n_right)
        self.n_visits = len(sides.left) * n_right + (not sides.same) * len(sides.right) * n_left
        self.n_together = min(sides.n_columns, 2 * shard)
        self.probes = _ways_to_probe(shape.rho, shape.miss * _PROBES, shape.signs, _is_low(shape))
        self.differ = mismatch(LEVELS, shape.signs)
        self.pairs = shape.sides.n_pairs * shape.background.shares  # at each of LEVELS
        self.sketch_cost = cache(shape.sketch_cost)
        self.words_read, self.checking = {}, {}  # for each size of the filter
        for words in _FILTER_WORDS + _is_low(shape) * _LONG_FILTERS:
            # Against a strong background, a short first stage turns nothing away.
            for size in {(words, 4), (words, max(4, words // 4))}:
                short, _, short_cutoff, long_cutoff = _design_filter(shape, size)[0]
                goes_on = pass_rate(64 * short, short_cutoff, self.differ)
                self.words_read[size] = short + goes_on * (words - short)
                survives = pass_rate(64 * words, long_cutoff, self.differ)
                self.checking[size] = shape.check_cost(self.probes.passed @ (self.pairs * survives))

    def choices(self, key_bits: int, n_tables: int) -> Iterator[_Choice]:
        """The best way to probe, for each length of the filter."""
        probes, rates = self.probes, self.rates
        met = self.pairs  # at each of LEVELS, summed over the tables
        if n_tables:
            met = met * _collision(self.differ, key_bits) * n_tables
        common = self._scanning_tables(met.sum(), n_tables) if n_tables else self._scanning_all()
        choosing = probes.size * rates.choose_probe + probes.planes * rates.probe_plane
        common += self.shape.sides.n_columns * choosing
        common += probes.passed @ met * rates.follow
        for size, words_read in self.words_read.items():
            planes = np.maximum(round_up(probes.planes + n_tables * key_bits, 64), 64 * size[0])
            distinct, which = np.unique(planes, return_inverse=True)
            sketching = np.array([self.sketch_cost(int(n)) for n in distinct])[which]
            filtering = probes.passed @ (met * words_read) * rates.filter_word
            costs = common + sketching + filtering + self.checking[size]
            way = int(np.argmin(costs))
            yield _Choice(float(costs[way]), key_bits, n_tables, way, size, int(planes[way]))

    def may_pay(self, n_tables: int, way: int) -> bool:
        """Whether so many tables, if no pair met in them, would cost less than a plain scan."""
        return bool(self._scanning_tables(0, n_tables).min() < self._scanning_all()[way])

    @property
    def _query(self) -> np.ndarray:
        """One query against one block of targets."""
        probe = self.rates.probe + self.rates.far_probe * share_of_far_planes(self.probes.planes)
        return self.rates.query + self.probes.size * probe

    @property
    def _slicing(self) -> np.ndarray:
        """One target, transposed."""
        return self.probes.planes * self.rates.probe * self.rates.slice_plane_in_probes

    def _scanning_all(self) -> np.ndarray:
        sides = self.shape.sides
        n_blocks = sides.n_pairs / BLOCK_TARGETS + len(sides.left)
        return self._query * n_blocks + self._slicing * sides.n_pairs / _BLOCK_QUERIES

    def _scanning_tables(self, n_met: float, n_tables: int) -> np.ndarray:
        rates = self.rates
        n_blocks = n_met / BLOCK_TARGETS + _PART_BLOCKS * n_tables * self.n_queries
        widths, fetches = (CACHED_COLUMNS, UNCACHED_COLUMNS), (rates.fetch_near, rates.fetch_far)
        fetching = np.interp(self.n_together, widths, fetches)
        column = fetching + self.probes.size * rates.fetch_probe + self._slicing
        return self._query * n_blocks + column * n_tables * self.n_visits


def _design_filter(shape: Shape, size: tuple[int, int]) -> tuple[BitFilter, float]:
    differ = float(mismatch(shape.rho, shape.signs))
    return design_filter(differ, size[0], shape.miss * _FILTER, size[1])


def plan_hashing(shape: Shape) -> HashingPlan:
    """Where the sketches would not fit a worker, the columns are cut into shards."""
    plan = _cheapest(shape, max(map(len, shape.sides.distinct)))
    while plan.shard * plan.sketch_bytes > shape.room and plan.shard > _LEAST_SHARD:
        plan = _cheapest(shape, max(_LEAST_SHARD, int(_FULL * shape.room / plan.sketch_bytes)))
    return plan


def _cheapest(shape: Shape, shard: int) -> HashingPlan:
    """The cheapest keys, probes and filter that keep within the miss budget."""
    model, choices = _Model(shape, shard), list[_Choice]()
    for key_bits in KEY_BITS:
        n_tables = _count_tables(shape, key_bits)
        too_fine = 2**key_bits * _COLUMNS_A_KEY > model.n_together
        if key_bits and (too_fine or n_tables * key_bits > _MOST_KEY_PLANES):
            break
        if choices and not model.may_pay(n_tables, choices[0].way):
            break  # finer keys need still more tables
        choices += model.choices(key_bits, n_tables)
    return _complete(shape, model.probes, min(choices), shard)


def _complete(shape: Shape, probes: _Probes, choice: _Choice, shard: int) -> HashingPlan:
    """Set the cut-offs of a choice, and add up its three chances of a miss."""
    n_tables, strong = choice.n_tables, probes.strong[choice.way]
    n_real = np.arange(probes.size[choice.way] + 1)  # probes that a column may have
    differ = mismatch(shape.rho, shape.signs, strong)
    allowed = cutoff(n_real, differ, shape.miss * (_PROBES + (0 if n_tables else _TABLES)))
    bit_filter, filtered_out = _design_filter(shape, choice.filter_words)
    miss = special.bdtrc(allowed, n_real, differ).max() + filtered_out
    if n_tables:
        miss += (1 - _collision(mismatch(shape.rho, shape.signs), choice.key_bits)) ** n_tables
    return HashingPlan(
        signs=shape.signs,
        n_planes=choice.n_planes,
        key_bits=choice.key_bits,
        n_tables=n_tables,
        probe_planes=int(probes.planes[choice.way]),
        strong=float(strong),
        cutoffs=tuple(allowed.tolist()),
        bit_filter=bit_filter,
        miss=float(miss),
        cost=choice.cost,
        shard=shard,
    )
