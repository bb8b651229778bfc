"""The algorithm of Karppa, Kaski and Kohonen: rounds of setup, compression, detection, listing."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from enum import Enum
from functools import partial
from itertools import count, product

import numpy as np

from ... import _kernels
from ..._columns.sides import Candidates
from ..._kernels import BitFilter
from ..._runners.calls import Call
from ..._sketches.hyperplanes import Sketcher
from ..context import Context, Sketches
from ..counters import EngineFacts
from .certificate import Level
from .detection import Draw, detect
from .listing import Marked, list_marked
from .setup import Blocks, partition, subdivide

_SKETCH_PLANES = 2048  # drawn in one pass over the table, for as many rounds as they last
_TILE_PRODUCTS = 1 << 34  # multiplications in one call, at most
MOST_LISTED = 0.5  # of the pairs: beyond this, detection has ruled out too little


class Obstacle(Enum):
    """Why detection does not pay."""

    PAIRS = "so many pairs correlate strongly that detection marks most pairs of blocks"
    NOISE = "no affordable sample lifts a pair at rho above the noise of the other pairs"
    COLUMNS = "the table has too few blocks for detection to rule out many of their pairs"
    MARKS = "detection marked most pairs of blocks"
    COST = "detection costs more than multiplying all columns"


@dataclass
class _Round:
    """What a round has found out so far."""

    number: int
    noise: list[tuple[np.ndarray, np.ndarray]]  # for each level and side: sums and counts of risks
    room: float  # pairs that it may list before the marks cover most of the table
    listed: int = 0


@dataclass(frozen=True)
class CartesianPlan:
    algorithm: str  # "cartesian" or "valiant"
    signs: bool
    levels: tuple[Level, ...]
    bit_filter: BitFilter  # on the first planes of the first sketch
    filter_miss: float
    miss: float
    n_rounds: int  # that are expected
    most_rounds: float  # that are worth their cost
    cost: float

    def __str__(self) -> str:
        first, sizes = self.levels[0], [level.sampling.block_size for level in self.levels]
        return (
            f"blocks of {' then '.join(map(str, sizes))}, "
            f"power {first.sampling.power}, sample size {first.sampling.sample_size:,}, "
            f"{first.strassen_levels} Strassen levels"
        )

    def facts(self) -> EngineFacts:
        sampling = self.levels[0].sampling
        return EngineFacts(
            algorithm=self.algorithm,
            block_size=sampling.block_size,
            inner_block_size=self.levels[1].sampling.block_size if self.levels[1:] else None,
            power=sampling.power,
            sample_size=sampling.sample_size,
            strassen_levels=self.levels[0].strassen_levels,
        )

    def search(self, context: Context) -> Generator[Candidates, None, Obstacle | None]:
        """Returns None once it has kept to its miss probability, or else why it gave up."""
        facts = context.announce(self.facts())
        n_pairs = context.sides.n_pairs
        miss, unlisted, filters = 1.0, 1.0, None
        for number, (sketches, draws) in enumerate(self._draws(context), 1):
            facts.n_rounds = number
            filters = filters or sketches
            state = _Round(number, [], (1 - (1 - MOST_LISTED) / unlisted) * n_pairs)
            marked = self._detect(context, sketches, draws, state)
            yield from list_marked(context, filters, self.bit_filter, marked)
            if state.listed > state.room:
                return Obstacle.MARKS
            unlisted *= 1 - state.listed / n_pairs
            noises = zip(draws, state.noise, strict=True)
            lost = [draw.level.miss(np.hstack(noise)) for draw, noise in noises]
            miss *= 1 - np.prod(1 - np.array(lost))  # the levels' signs and planes are independent
            if miss + self.filter_miss <= self.miss:
                break
            if number * math.log(self.miss) < self.most_rounds * math.log(miss):
                return Obstacle.COST
        context.counters.miss = max(context.counters.miss, float(miss) + self.filter_miss)
        return None

    def _draws(self, context: Context) -> Iterator[tuple[Sketches, tuple[Draw, ...]]]:
        """Fresh planes for each round."""
        needs = [level.sampling.n_planes for level in self.levels]
        n_rounds = max(1, min(self.n_rounds + 1, _SKETCH_PLANES // sum(needs)))
        for batch in count():
            first = 0 if batch else 64 * self.bit_filter.long_words
            n_planes = _kernels.round_up(first + n_rounds * sum(needs), 64)
            n_rows = context.sides.n_rows
            sketcher = Sketcher(n_rows, n_planes, context.seed(), self.signs)
            sketches = Sketches(*context.both(partial(context.sketch, sketcher=sketcher)))
            for _ in range(n_rounds):
                draws = []
                for level, need in zip(self.levels, needs, strict=True):
                    draws.append(Draw(level, first, context.seed()))
                    first += need
                yield sketches, tuple(draws)

    def _tile_blocks(self, n_blocks: int) -> int:
        """Blocks along the side of a tile, so that the last tile is about as wide as the others."""
        sampling = self.levels[0].sampling
        most = min(
            (_TILE_PRODUCTS / sampling.sample_size) ** 0.5, 2**14 / sampling.block_size, 1024
        )
        even = n_blocks / math.ceil(n_blocks / most)
        return _kernels.round_up(math.ceil(even), 32 << self.levels[0].strassen_levels)

    def _detect(
        self, context: Context, sketches: Sketches, draws: tuple[Draw, ...], state: _Round
    ) -> Iterator[Marked]:
        """Yields the two sides' blocks and the marks among them, a tile at a time."""
        counters, same = context.counters, context.sides.same
        size, inner = self.levels[0].sampling.block_size, self.levels[-1].sampling.block_size
        left, right = context.both(lambda side: partition(len(side), size, context.rng))
        width = self._tile_blocks(max(len(left.members), len(right.members)))
        scales = [1, -(-size // inner)][: len(draws)]
        for scale in scales:
            rows = np.zeros((2, len(left.members) * scale))
            state.noise.append((rows, rows if same else np.zeros((2, len(right.members) * scale))))
        starts = product(range(0, len(left.members), width), range(0, len(right.members), width))
        tiles = [(i, j) for i, j in starts if not same or i <= j]
        tiles.sort(key=lambda tile: same and tile[0] == tile[1])  # the half tiles go last

        def blocks(i: int, j: int) -> tuple[Blocks, Blocks]:
            return left.part(slice(i, i + width)), right.part(slice(j, j + width))

        calls = (Call(detect, *sketches, blocks(i, j), draws, same and i == j) for i, j in tiles)
        results = counters.timed("detection", context.runner.stream(calls))
        label = f"round {state.number}"
        for (i, j), found in zip(tiles, counters.progress(results, len(tiles), label), strict=True):
            counters.work["compression"] += found.compressed
            counters.work["detection"] += found.multiplications
            for totals, noise, scale in zip(state.noise, found.noise, scales, strict=True):
                for total, part, first in zip(totals, noise, (i, j), strict=True):
                    total[:, first * scale :][:, : part.shape[1]] += part
            a, b = (subdivide(side, inner).members for side in blocks(i, j))
            marked = Marked(a, b, found.marks)
            state.listed += marked.count_pairs(same and i == j)
            if state.listed > state.room:
                return
            yield marked
