"""Multiplies the tiles that a band crosses."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._columns.sides import Candidates
from ..._columns.windows import Band
from ..._kernels import Proposal
from ..._runners.calls import Call
from ..._runners.threads import stop_if_cancelled
from ..._tables.table import WIDTH_STEP, even_spans
from ..context import Context, Plan
from ..tiles import Tiling
from .runs import numbers_in_band, run_band

_WIDEST_BLOCK = 512
_BLOCKS_A_RUN = 1.5  # narrower blocks waste fewer pairs, and cost more calls of a kernel
_CALL_BYTES, _MOST_BLOCKS = 16 << 20, 32  # on each side of one call


class Tiled(Plan, Protocol):
    def tiling(self, context: Context) -> Tiling: ...


def block_width(band: Band) -> int:
    runs = band.ends - band.starts
    typical = runs @ runs / band.n_pairs / _BLOCKS_A_RUN  # as the pairs see it
    return int(np.clip(round(typical / WIDTH_STEP) * WIDTH_STEP, WIDTH_STEP, _WIDEST_BLOCK))


class _Block(NamedTuple):
    """Neighbours in the band, in the order in which the table is read."""

    numbers: np.ndarray  # in their side
    places: np.ndarray  # in the band
    starts: np.ndarray  # of their runs, if they are on the left
    ends: np.ndarray


@dataclass(frozen=True)
class TiledBand:
    band: Band
    product: Tiled
    cost: float

    def __str__(self) -> str:
        return f"of {block_width(self.band)} columns"

    def propose(self, context: Context) -> Iterator[Candidates]:
        context.counters.n_masked += self.band.n_pairs * context.sides.gaps
        return run_band(context, _calls(context, self.band, self.product.tiling(context)))


def _calls(context: Context, band: Band, tiling: Tiling) -> list[Call[Proposal]]:
    sides = context.sides
    width = min(block_width(band), *map(tiling.width, sides.distinct))
    held = _CALL_BYTES / (width * sides.n_rows * tiling.cell_bytes)
    together = int(np.clip(held, 1, _MOST_BLOCKS))
    groups = defaultdict(list)
    for a, span in enumerate(even_spans(len(band.left), width)):
        used = band.ends[span] > band.starts[span]
        if used.any():
            first, last = band.starts[span][used][0], band.ends[span][used][-1] - 1
            for b in range(first // width, last // width + 1):
                groups[a // together, b // together].append((a, b))

    numbers = numbers_in_band(sides, band)

    def block(side: int, number: int) -> _Block:
        own = numbers[side][number * width : (number + 1) * width]
        places = np.argsort(own) + number * width
        runs = places[: 0 if side else None]
        return _Block(np.sort(own), places, band.starts[runs], band.ends[runs])

    calls, right = [], int(not sides.same)
    for tiles in groups.values():
        named = [((0, a), (right, b)) for a, b in tiles]
        names = list(dict.fromkeys(name for tile in named for name in tile))
        blocks = [block(*name) for name in names]
        panels = [
            tiling.prepare(sides.distinct[side], own.numbers)
            for (side, _), own in zip(names, blocks, strict=True)
        ]
        pairs = [(names.index(a), names.index(b)) for a, b in named]
        calls.append(Call(_compare_tiles, tiling.compare, pairs, blocks, *panels))
    return calls


def _compare_tiles(
    compare: Callable[..., Proposal],
    tiles: list[tuple[int, int]],
    blocks: list[_Block],
    *panels: object,
) -> Proposal:
    parts, compared = [], 0
    for a, b in tiles:
        stop_if_cancelled()
        found, left, right = compare(panels[a], panels[b], a == b), blocks[a], blocks[b]
        i, j = found.pairs.T
        if a == b:
            in_order = left.places[i] < left.places[j]
            i, j = np.where(in_order, i, j), np.where(in_order, j, i)
        inside = (left.starts[i] <= right.places[j]) & (right.places[j] < left.ends[i])
        parts.append(np.stack([left.numbers[i[inside]], right.numbers[j[inside]]], axis=1))
        compared += found.compared
    return Proposal(np.concatenate(parts), compared=compared)
