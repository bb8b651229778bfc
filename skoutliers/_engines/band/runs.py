"""Goes through a band one column's run at a time: to list it, or to compare it on packed bits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates, Sides
from ..._columns.windows import Band
from ..._kernels import Dosages, Proposal
from ..._runners.calls import Call, Handle
from ..context import Context
from ..counters import EngineFacts
from ..exact.dosages import DosagePlan, pack

_PAIRS_AT_ONCE = 1 << 19


def numbers_in_band(sides: Sides, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """The numbers that the two sides give their columns, in the band's order."""
    left = _numbers(sides.left, band.left)
    return left, left if sides.same else _numbers(sides.right, band.right)


def _numbers(side: Columns, positions: np.ndarray) -> np.ndarray:
    numbers = np.empty(side.table.n_columns, np.int32)
    numbers[side.positions] = np.arange(len(side), dtype=np.int32)
    return numbers.take(positions)


def run_band(context: Context, calls: list[Call[Proposal]]) -> Iterator[Candidates]:
    counters = context.counters
    context.announce(EngineFacts("exact"))
    counters.listed += context.sides.n_pairs
    with counters.phase("listing"):
        for found in counters.progress(context.runner.stream(calls), len(calls), "tasks"):
            counters.work["listing"] += found.compared
            yield Candidates(context.sides, found.pairs)


def _groups(band: Band, n_pairs: int) -> list[np.ndarray]:
    """Places of left columns, in groups that have about so many pairs."""
    owners = np.flatnonzero(band.ends > band.starts)
    totals = np.cumsum((band.ends - band.starts)[owners])
    return np.split(owners, np.flatnonzero(np.diff(totals // n_pairs)) + 1)


@dataclass(frozen=True)
class ListedBand:
    band: Band
    cost: float

    def __str__(self) -> str:
        return ""

    def propose(self, context: Context) -> Iterator[Candidates]:
        band, sides = self.band, context.sides
        context.counters.listed += band.n_pairs
        left, right = numbers_in_band(sides, band)
        for owners in _groups(band, _PAIRS_AT_ONCE):
            runs = band.ends[owners] - band.starts[owners]
            places = np.repeat(band.ends[owners] - np.cumsum(runs), runs) + np.arange(runs.sum())
            pairs = np.stack([np.repeat(left[owners], runs), right[places]], axis=1)
            yield Candidates(sides, pairs)


@dataclass(frozen=True)
class DosageBand:
    band: Band
    counting: DosagePlan

    @property
    def cost(self) -> float:
        return self.counting.cost

    def __str__(self) -> str:
        return ""

    def propose(self, context: Context) -> Iterator[Candidates]:
        band, counting, calls = self.band, self.counting, []
        left, right = numbers_in_band(context.sides, band)
        with context.counters.phase("listing"):
            packed = context.both(lambda side: _Packed.of(context, side, counting.ranked))
        for owners in _groups(band, _PAIRS_AT_ONCE * context.runner.grain):
            starts, ends = band.starts[owners], band.ends[owners]
            columns = left[owners], right[starts[0] : ends[-1]]
            taken = map(_Packed.take, packed, columns)
            runs = starts - starts[0], ends - starts[0]
            rule = counting.rho, counting.ranked
            calls.append(Call(_compare, *taken, context.sides.n_rows, *columns, *runs, *rule))
        yield from run_band(context, calls)


class _Packed(NamedTuple):
    """A side's dosages, in the parts in which they were read."""

    parts: Sequence[Handle[Dosages]]
    firsts: np.ndarray  # the number of each one's first column

    @classmethod
    def of(cls, context: Context, side: Columns, ranked: bool) -> "_Packed":
        spans = side.spans()
        parts = context.runner.keep([pack(ranked, side, span) for span in spans])
        return cls(parts, np.array([span.start for span in spans]))

    def take(self, numbers: np.ndarray) -> Call[Dosages]:
        lowest, highest = np.searchsorted(self.firsts, [numbers.min(), numbers.max()], "right")
        own = slice(lowest - 1, highest)
        return Call(_take, numbers, self.firsts[own], *self.parts[own])


def _take(numbers: np.ndarray, firsts: np.ndarray, *parts: Dosages) -> Dosages:
    if len(parts) == 1:
        return Dosages(*(own.take(numbers - firsts[0], axis=0) for own in parts[0]))
    out = Dosages(*(np.empty((len(numbers), *own.shape[1:]), own.dtype) for own in parts[0]))
    for first, part in zip(firsts, parts, strict=True):
        inside = np.flatnonzero((first <= numbers) & (numbers < first + len(part.fits)))
        for whole, own in zip(out, part, strict=True):
            whole[inside] = own.take(numbers[inside] - first, axis=0)
    return out


def _compare(
    left: Dosages,
    right: Dosages,
    n_rows: int,
    own: np.ndarray,
    partners: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    rho: float,
    ranked: bool,
) -> Proposal:
    found = _kernels.screen_dosages(left, right, n_rows, starts, ends, rho, ranked)
    i, j = found.pairs.T
    return found._replace(pairs=np.stack([own.take(i), partners.take(j)], axis=1))
