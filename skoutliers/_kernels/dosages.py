"""Genotypes as packed bits, and the two screens on them."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, propose, round_up
from .columns import Source
from .tiers import tier

MOST_DOSAGE_ROWS = 8191  # so that the sums of two dosages fit 16 bits
MOST_SORTED_ROWS = 8128  # that `scan_mismatches` takes
_PLANE_ROWS = 512  # packed dosages are padded to a multiple of so many
_WIDEST_BLOCK = 512  # of targets, in any tier


class Dosages(NamedTuple):
    """Columns whose values are 0, 1 or 2 above their least, as genotypes are."""

    bits: np.ndarray
    fits: np.ndarray  # for each column: whether it is of this kind


def dosage_words(n_rows: int) -> int:
    """Of one packed column."""
    return 3 * round_up(n_rows, _PLANE_ROWS) // 64


def pack_dosages(source: Source, ranked: bool = False) -> Dosages:
    """If they will be ``ranked``, any three values will do."""
    n, n_words = len(source.columns), dosage_words(len(source.values))
    out = Dosages(np.empty((n, n_words), np.uint64), np.empty(n, np.uint8))
    tier().pack_dosages(source, ranked, *out)
    return out


def screen_dosages(
    left: Dosages,
    right: Dosages,
    n_rows: int,
    starts: np.ndarray,
    ends: np.ndarray,
    rho: float,
    ranked: bool = False,
) -> Proposal:
    """Of each left column with its range of right ones: those that may reach ``rho``, centred.

    If ``ranked``, that is on the ranks among their shared rows.
    """
    n_pairs = int(np.sum(ends - starts))
    found = propose(tier().screen_dosages, n_pairs, left, right, n_rows, starts, ends, rho, ranked)
    return found._replace(compared=n_pairs * left.bits.shape[1] * 8 // 3)


class Strata(NamedTuple):
    """Stratum s has the columns ``members[starts[s] : starts[s + 1]]``."""

    bits: np.ndarray  # of packed dosages
    members: np.ndarray
    starts: np.ndarray


def limit_mismatches(
    queries: np.ndarray, targets: np.ndarray, n_rows: int, rho: float
) -> np.ndarray:
    """For each two strata: the most that a pair at ``rho`` has, or -1 if there can be no such pair.

    A stratum is a row of bounds on its columns: the least share of each level, the most of each,
    the fewest and the most rows without a gap, and the largest variance.
    """
    limits = np.empty((len(queries), len(targets)), np.int16)
    tier().limit_mismatches(queries, targets, n_rows, rho, limits)
    return limits


def scan_mismatches(
    queries: Strata,
    targets: Strata,
    firsts: np.ndarray,
    limits: np.ndarray,
    n_rows: int,
    rho: float,
    mirrored: bool,
    start: int,
) -> Proposal:
    """The pairs within these limits that reach ``rho``, or ``-rho`` if ``mirrored``.

    Each query meets the targets from its entry in ``firsts`` on.
    """
    job = queries, targets, firsts, limits, n_rows, rho, mirrored
    return propose(tier().scan_mismatches, 2 * _WIDEST_BLOCK * len(firsts), job, start)
