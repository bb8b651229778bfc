"""Goes through all pairs in tiles, at a threshold that rises on the way."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._columns.columns import Columns
from ..._columns.sides import Candidates
from ..._kernels import Proposal
from ..._measures.interaction import Interaction
from ..._runners.calls import Call
from ..context import Context
from ..counters import EngineFacts
from ..tiles import Tiling
from .genotypes import CountingScreen
from .moments import WIDTH_STEP, Screen
from .row_sample import SampledScreen

_PRODUCT_BYTES, _FACTOR_BYTES = 16 << 20, 128 << 20  # of one tile; of one panel, in float32
_MOST_WIDTH, _FEWEST_PANELS = 896, 4
_MOST_WAITING = 1 << 18  # candidates
_KEPT_BYTES = 1 << 30  # since a panel takes about as long to prepare as a tile to screen


@dataclass(frozen=True)
class _RisingTiling(Tiling):
    """Each tile is screened at the threshold that holds when its turn comes."""

    threshold: Callable[[], float]
    kept_bytes = _KEPT_BYTES

    def comparison(self, *arguments: Any) -> Call[Proposal]:
        return Call(self.compare, *arguments, self.threshold())


def propose_interactions(
    context: Context, measure: Interaction, threshold: Callable[[], float]
) -> Iterator[Candidates]:
    whole, gaps = Screen.of(measure), context.sides.gaps
    screen: Screen | SampledScreen | CountingScreen = whole
    with context.counters.phase("plan"):
        if CountingScreen.suits(whole, context):
            screen = CountingScreen(whole)
        elif SampledScreen.suits(whole, gaps):
            screen = SampledScreen.of(whole)
    context.announce(EngineFacts("exact"))
    context.counters.start_plan(screen.name, context.sides.n_pairs)
    context.counters.say(
        f"{context.sides.n_pairs:,} pairs from rho={threshold():.4g}: {screen.name}"
    )
    n_products = sum(gaps or i * j > 0 for _, i, j in whole.moments)
    tiling = _RisingTiling(
        lambda side, span: Call(screen.prepare, side.raw(span)),
        screen.compare,
        partial(_tile_width, n_products),
        screen.cell_bytes(gaps),
        threshold,
    )
    return _likely_first(tiling.propose(context), threshold)


def _likely_first(
    proposed: Iterator[Candidates], threshold: Callable[[], float]
) -> Iterator[Candidates]:
    """Candidates with a bound wait, since the threshold will rise above most of them."""
    waiting: list[np.ndarray] = []
    bounds: list[np.ndarray] = []
    n_waiting = 0

    def still_possible() -> Candidates:
        pairs = np.concatenate(waiting)[np.concatenate(bounds) >= threshold()]
        del waiting[:], bounds[:]
        return Candidates(own.sides, pairs)

    for own in proposed:
        if own.bounds is None:
            yield own
            continue
        waits = own.bounds < np.inf
        yield Candidates(own.sides, own.pairs[~waits])
        waiting.append(own.pairs[waits])
        bounds.append(own.bounds[waits])
        n_waiting += 1 + len(waiting[-1])
        if n_waiting > _MOST_WAITING:
            yield still_possible()
            n_waiting = 0
    if waiting:
        yield still_possible()


def _tile_width(n_products: int, side: Columns) -> int:
    by_products = int((_PRODUCT_BYTES / 4 / n_products) ** 0.5)
    width = min(_MOST_WIDTH, by_products, len(side) // _FEWEST_PANELS, side.width(_FACTOR_BYTES, 4))
    return max(width // WIDTH_STEP, 1) * WIDTH_STEP
