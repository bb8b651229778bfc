"""Checked pairs, and their order.

A pair (i, j) is held as the code i * 2**32 + j, so that codes sort by i and then j.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


def encode(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    return i << 32 | j


def decode(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return codes >> 32, codes & 0xFFFFFFFF


class Found(NamedTuple):
    """Pairs with their float64 correlations and their numbers of shared rows."""

    codes: np.ndarray
    r: np.ndarray
    shared: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["Found"]) -> "Found":
        if not parts:
            return cls(np.empty(0, np.int64), np.empty(0), np.empty(0, np.uint8))
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def where(self, wanted: np.ndarray) -> "Found":
        return Found(self.codes[wanted], self.r[wanted], self.shared[wanted])

    def strongest(self, limit: int | None = None) -> "Found":
        """The first pairs by size, and then by code."""
        order, shared = _strongest_first(self.codes, self.r)[:limit], self.shared
        alike = len(shared) and shared.min() == shared.max()
        shared = shared[:limit] if alike else shared.take(order)
        return Found(self.codes.take(order), self.r.take(order), shared)

    def indices(self) -> np.ndarray:
        """The pairs as two columns, made without a temporary copy of either."""
        out = np.empty((len(self.codes), 2), np.int64)
        np.right_shift(self.codes, 32, out=out[:, 0])
        np.bitwise_and(self.codes, 0xFFFFFFFF, out=out[:, 1])
        return out


def _strongest_first(codes: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The order by size and then by code.

    Sorting the leading bits of each size, with its position in the rest, is many times faster than
    `numpy.lexsort`. Only the ties among those bits need a second look.
    """
    low = (1 << len(r).bit_length()) - 1
    order = np.abs(r).view(np.int64)  # positive floats sort as their bits do
    order |= low
    np.invert(order, out=order)
    order |= np.arange(len(r), dtype=np.min_scalar_type(-low - 1))
    order.sort()
    equal = np.flatnonzero((order[1:] ^ order[:-1]).view(np.uint64) <= low)
    order &= low
    if len(equal):
        tied = np.zeros(len(r), bool)
        tied[equal] = tied[equal + 1] = True
        own = order[tied]
        own = own[np.argsort(codes[own])]
        order[tied] = own[np.argsort(-np.abs(r[own]), kind="stable")]
    return order
