"""Kernels that find the candidates among columns with gaps."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, propose, round_up
from .columns import NO_MOVES, Source, Units, standardise
from .products import round_to_shorts
from .tiers import tier

_LOSS_ROOM = 1 << 21  # candidates that one call may return
_SPARE_ROWS = 16  # that `list_gaps` may write past the last
_FEW_GAPS = 12  # below which patterns are sorted by their number of gaps


class SharedRows(NamedTuple):
    """How a pair is correlated on the rows that it shares."""

    rho: float
    drift: float  # see `Measure.drift`
    centre: bool
    min_periods: int


class GapLists(NamedTuple):
    """``columns[k]`` has the gaps ``rows[starts[k]:starts[k + 1]]``. The most come first."""

    columns: np.ndarray
    rows: np.ndarray
    starts: np.ndarray


class Patterns(NamedTuple):
    """Column c has the gaps ``bits[which[c]]``: little-endian, in whole words of 64."""

    bits: np.ndarray
    which: np.ndarray


class Masked(NamedTuple):
    """Unit columns for the masked product: rounded to int16, and with their gaps."""

    values: np.ndarray
    steps: np.ndarray
    moments: np.ndarray
    moves: np.ndarray  # see `Measure.moves`
    gaps: Patterns


def mask(source: Source, moves: np.ndarray = NO_MOVES) -> Masked:
    units = standardise(source)
    rounded = round_to_shorts(units.padded)
    return Masked(rounded.values, rounded.steps, units.moments, moves, _find_patterns(units))


def _find_patterns(units: Units) -> Patterns:
    """Those with few gaps go by their number, which the processor then learns to expect. The others
    keep their order, since neighbours often have similar gaps.
    """
    bits = np.empty((len(units.moments), round_up(len(units.padded), 64) // 8), np.uint8)
    tier().gap_bits(units.padded, bits)
    rows = bits.view(f"V{bits.shape[1]}").ravel()
    _, first, which = np.unique(rows, return_index=True, return_inverse=True)
    order = np.lexsort([first, np.minimum(len(units.padded) - units.moments[first, -1], _FEW_GAPS)])
    return Patterns(bits[first[order]], np.argsort(order).astype(np.int32)[which])


def list_gaps(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the gaps, column after column, and how many each column has."""
    counts = np.empty(len(source.columns), np.int64)
    rows = np.empty(len(counts) * len(source.values) + _SPARE_ROWS, np.int32)
    tier().list_gaps(source, rows, counts)
    return rows[: counts.sum()].copy(), counts


def find_losses(
    targets: Source,
    queries: GapLists,
    rule: SharedRows,
    cutoff: float,
    start: int,
    moves: np.ndarray = NO_MOVES,
) -> Proposal:
    """The pairs in which the query's gaps leave the target less than the ``cutoff``."""
    return propose(tier().find_losses, _LOSS_ROOM, targets, moves, queries, rule, cutoff, start)


def screen_shared(
    n_rows: int, rule: SharedRows, left: Masked, right: Masked, upper: bool
) -> Proposal:
    """Every pair that may reach the threshold on its shared rows."""
    room = len(left.moments) * len(right.moments)
    return propose(tier().screen_shared, room, left, right, n_rows, rule, upper)


class PartnerSums(NamedTuple):
    """``src/gaps/partner_sums.hpp`` says what each part is."""

    values: np.ndarray
    gaps: np.ndarray
    powers: np.ndarray


def sum_by_partner(
    columns: np.ndarray,
    first: int,
    origins: np.ndarray,
    lines: np.ndarray,
    n_multiplied: int,
    partners: tuple[np.ndarray, np.ndarray],
    rooted: np.ndarray,
) -> PartnerSums:
    """``n_multiplied`` of the lines are multiplied by the values."""
    n_sums, width = len(partners[0]) + 1, len(origins)
    shapes = (n_sums, n_multiplied + 1, width), (n_sums, width + 1, lines.shape[1]), (2, width)
    sums, given = PartnerSums(*map(np.zeros, shapes)), (partners[0], partners[1].view(np.uint8))
    tier().sum_by_partner(columns, first, origins, lines, given, sums, rooted)
    return sums
