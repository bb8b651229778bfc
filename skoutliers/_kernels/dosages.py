"""Kernels for columns whose values are 0, 1 or 2 above their least, as genotypes are."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, propose
from .columns import Source
from .tiers import tier


class Dosages(NamedTuple):
    bits: np.ndarray
    fits: np.ndarray  # for each column: whether it is of this kind

    def take(self, columns: np.ndarray) -> "Dosages":
        return Dosages(self.bits.take(columns, axis=0), self.fits.take(columns))


def pack_dosages(source: Source) -> Dosages:
    n, n_words = len(source.columns), -(-len(source.values) // 64)
    out = Dosages(np.empty((n, 3 * n_words), np.uint64), np.empty(n, np.uint8))
    tier().pack_dosages(source, *out)
    return out


def screen_dosages(
    left: Dosages, right: Dosages, starts: np.ndarray, ends: np.ndarray, rho: float
) -> Proposal:
    """Of each left column with its range of right ones: those that may reach ``rho``, centred."""
    n_pairs = int(np.sum(ends - starts))
    found = propose(tier().screen_dosages, n_pairs, left, right, starts, ends, rho)
    return found._replace(compared=n_pairs * left.bits.shape[1] * 8 // 3)
