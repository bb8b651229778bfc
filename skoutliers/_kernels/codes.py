"""Lists of pairs. The code of (i, j) is i * 2**32 + j, so that codes sort by i and then j."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .tiers import tier


class Checked(NamedTuple):
    """Pairs with their float64 correlations, NaN where undefined, and their shared rows."""

    codes: np.ndarray
    r: np.ndarray
    shared: np.ndarray  # uint32

    @classmethod
    def empty(cls, n: int = 0) -> "Checked":
        return cls(np.empty(n, np.int64), np.empty(n), np.empty(n, np.uint32))

    def take(self, places: np.ndarray) -> "Checked":
        return Checked(*(field.take(places) for field in self))

    def indices(self) -> np.ndarray:
        """The pairs as two columns."""
        out = np.empty((len(self.codes), 2), np.int64)
        tier().decode_pairs(self.codes, out)
        return out


def encode(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    return i << 32 | j


def decode(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return codes >> 32, codes & 0xFFFFFFFF


def encode_pairs(
    pairs: np.ndarray, left: np.ndarray, right: np.ndarray, ordered: bool
) -> np.ndarray:
    """From numbers among two arrays of positions. If ``ordered``, the lower one goes left."""
    codes = np.empty(len(pairs), np.int64)
    tier().encode_pairs(np.ascontiguousarray(pairs, np.int32), left, right, ordered, codes)
    return codes


def mark_columns(codes: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Set the positions that the pairs name, in two boolean arrays."""
    tier().mark_columns(codes, left.view(np.uint8), right.view(np.uint8))


def strongest_first(parts: Sequence[Checked]) -> Checked:
    """All the pairs by falling size, and then by code."""
    out = Checked.empty(sum(len(part.codes) for part in parts))
    writable = [tuple(np.require(field, requirements="W") for field in part) for part in parts]
    tier().order_pairs(writable, out)
    return out


def fill_quotas(pairs: Checked, quotas: np.ndarray, both: bool, floors: np.ndarray) -> Checked:
    """Of pairs in order, the first ``quotas[c]`` of each left column c, or of ``both`` columns.

    Where a quota is met, ``floors`` is set to the size of its last pair.
    """
    marks = np.empty(len(pairs.codes), np.uint8)
    tier().fill_quotas(pairs.codes, pairs.r, both, quotas.copy(), floors, marks)
    return pairs.take(np.flatnonzero(marks))
