"""Genotypes with gaps, sorted by their allele frequencies. No pair can be missed.

The shares of two columns' levels limit the rows in which they can differ and still reach rho: see
"Sorted dosages" in the manual's derivations. Most pairs have no room at all, and the others run
out of it within a few dozen rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._columns.columns import Columns
from ..._columns.sides import Candidates, Sides, count_pairs
from ..._kernels import Proposal, SharedRows, Strata
from ..._runners.calls import Call, Handle
from ..._tables.panel import Panel
from ..context import Context
from ..counters import EngineFacts
from .masked import MaskedPlan
from .strata import Sorted, mirror, stratify

_QUERIES, _QUERY_CELLS = 4096, 1 << 23  # the most in one call
_CALLS, _FEWEST_QUERIES = 8, 512  # so that threads finish together


class _Side(NamedTuple):
    bits: Handle[np.ndarray]
    strata: Sorted
    kept: Handle[Sorted]  # the same strata, for the workers
    fitting: Columns
    misfits: Columns  # with other values than 0, 1 and 2, which the planner's sample did not show


def _pack(panel: Panel) -> np.ndarray:
    """Each column counts its rarer allele. One that does not fit has nothing but gaps."""
    bits, fits = _kernels.pack_dosages(panel.source())
    bits[fits == 0] = 0
    counts, planes = _count_levels(bits), bits.reshape(len(bits), 3, -1)
    turned = np.flatnonzero(counts[:, 2] > counts[:, 0])
    planes[turned, 1:] = planes[turned, :1] & ~planes[turned, :0:-1]
    return bits


def _count_levels(bits: np.ndarray) -> np.ndarray:
    at_least = np.bitwise_count(bits.reshape(len(bits), 3, -1)).sum(axis=2, dtype=np.int32)
    return -np.diff(at_least, append=0)


def _stratify(bits: np.ndarray, n_rows: int, n_columns: int) -> Sorted:
    return stratify(_count_levels(bits), n_rows, n_columns)


def _scan(
    query_bits: np.ndarray,
    queries: Sorted,
    firsts: np.ndarray,
    target_bits: np.ndarray,
    targets: Sorted,
    n_rows: int,
    rho: float,
    mirrored: bool,
    start: int,
) -> Proposal:
    targets = targets.between(firsts[0], len(targets.members))
    bounds = mirror(targets.bounds) if mirrored else targets.bounds
    return _kernels.scan_mismatches(
        Strata(query_bits, queries.members, queries.starts),
        Strata(target_bits, targets.members, targets.starts),
        firsts - firsts[0],
        _kernels.limit_mismatches(queries.bounds, bounds, n_rows, rho),
        n_rows,
        rho,
        mirrored,
        start,
    )


@dataclass(frozen=True)
class SortedPlan:
    rho: float
    rule: SharedRows  # for columns that do not fit
    cost: float

    def __str__(self) -> str:
        return ""

    def propose(self, context: Context) -> Iterator[Candidates]:
        sides, counters = context.sides, context.counters
        context.announce(EngineFacts("exact"))
        with counters.phase("listing"):
            left, right = context.both(lambda side: self._sort(context, side))
            counters.listed += count_pairs(len(left.fitting), len(right.fitting), sides.same)
            if sides.same:
                yield from self._meet(context, left, right, np.arange(len(left.fitting)) + 1)
            else:  # the column in the earlier stratum is the query
                yield from self._meet(context, left, right, left.strata.firsts(right.strata, 0))
                firsts = right.strata.firsts(left.strata, 1)
                yield from self._meet(context, right, left, firsts, swapped=True)
        rest = [Sides(left.misfits, right.fitting), Sides(left.misfits, right.misfits)]
        for part in rest if sides.same else [*rest, Sides(left.fitting, right.misfits)]:
            if part.n_pairs:
                counters.start_plan("masked product", part.n_pairs)
                yield from MaskedPlan(self.rule, 0.0).propose(replace(context, sides=part))

    def _sort(self, context: Context, side: Columns) -> _Side:
        runner, sides = context.runner, context.sides
        bits = runner.stack([Call(_pack, side.panel(span)) for span in side.spans()], len(side))
        (kept,) = runner.keep([Call(_stratify, bits, sides.n_rows, sides.n_columns)])
        (strata,) = runner.gather([Call(Sorted._make, kept)])
        fits = np.zeros(len(side), bool)
        fits[strata.members] = True
        fitting, misfits = (replace(side, positions=side.positions[own]) for own in (fits, ~fits))
        return _Side(bits, strata, kept, fitting, misfits)

    def _meet(
        self,
        context: Context,
        queries: _Side,
        targets: _Side,
        firsts: np.ndarray,
        swapped: bool = False,
    ) -> Iterator[Candidates]:
        """Each query with the targets from its entry in ``firsts`` on, for either sign."""
        n_rows = context.sides.n_rows
        size = min(_QUERIES, _QUERY_CELLS // n_rows, max(_FEWEST_QUERIES, len(firsts) // _CALLS))
        calls = []
        for top in range(0, np.searchsorted(firsts, len(targets.fitting)), size):
            own = queries.bits, queries.strata.between(top, top + size), firsts[top : top + size]
            shared = targets.bits, targets.kept, n_rows, self.rho
            calls += [Call(_scan, *own, *shared, mirrored) for mirrored in (False, True)]
        for found in context.resumable(calls, len(calls)):
            context.counters.work["listing"] += found.compared
            yield Candidates(context.sides, found.pairs[:, ::-1] if swapped else found.pairs)
