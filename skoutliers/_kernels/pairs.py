"""Lists of pairs. The code of (i, j) is i * 2**32 + j, so that codes sort by i and then j."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .tiers import tier

_SORTED_AT_ONCE, _READ_AT_ONCE = 1 << 16, 1 << 17  # pairs
_FIRST_ROUND = 1 / 16  # of the ranks in a greedy walk
_RANGE_PAIRS, _MOST_RANGES = 4096, 1024  # pairs are split by size, and then each range is sorted
_NEARLY_FULL = 0.75  # of an array: a copy would free too little
_N_GROUPS = 6  # of parts, that threads split side by side

Each = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Checked(NamedTuple):
    """Pairs with their float64 correlations, NaN where undefined, and their shared rows."""

    codes: np.ndarray
    r: np.ndarray
    shared: np.ndarray  # uint32

    @classmethod
    def empty(cls, n: int = 0) -> "Checked":
        return cls(np.empty(n, np.int64), np.empty(n), np.empty(n, np.uint32))

    @classmethod
    def joined(cls, parts: Iterable["Checked"]) -> "Checked":
        return cls(*map(np.concatenate, zip(cls.empty(), *parts, strict=True)))

    def take(self, places: np.ndarray) -> "Checked":
        return Checked(*(field.take(places) for field in self))

    def indices(self, each: Each = map) -> np.ndarray:
        """The pairs as two columns."""
        out = np.empty((len(self.codes), 2), np.int64)
        list(each(lambda span: tier().decode_pairs(self.codes[span], out[span]), _spans(len(out))))
        return out


def _spans(n: int) -> list[slice]:
    return [slice(first, first + _READ_AT_ONCE) for first in range(0, max(n, 1), _READ_AT_ONCE)]


def _cuts(edges: np.ndarray, size: int) -> list[tuple[int, int]]:
    """Ranges of the parts between these edges, with about so many pairs in each."""
    inner = np.flatnonzero(np.diff(edges // size)) + 1
    return list(pairwise(np.unique([0, *inner, len(edges) - 1]).tolist()))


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


def mark_columns(codes: np.ndarray, left: np.ndarray, right: np.ndarray, each: Each = map) -> None:
    """Set the positions that the pairs name, in two boolean arrays."""
    marks = left.view(np.uint8), right.view(np.uint8)
    list(each(lambda span: tier().mark_columns(codes[span], *marks), _spans(len(codes))))


def mark_paired(pairs: np.ndarray, n_columns: int, each: Each = map) -> np.ndarray:
    """The mask of the columns that occur in rows of two positions."""
    pairs, marks = np.ascontiguousarray(pairs, np.int64), np.zeros(n_columns, np.uint8)
    list(each(lambda span: tier().mark_paired(pairs[span], marks), _spans(len(pairs))))
    return marks.view(bool)


def join(parts: Sequence[np.ndarray], each: Each = map) -> np.ndarray:
    """As `numpy.concatenate`, for at least one part."""
    edges = np.cumsum([0, *map(len, parts)])
    if edges[-1] <= _READ_AT_ONCE:
        return np.concatenate(parts)
    out = np.empty((edges[-1], *parts[0].shape[1:]), parts[0].dtype)

    def copy(own: tuple[int, int]) -> None:
        np.concatenate(parts[own[0] : own[1]], out=out[edges[own[0]] : edges[own[1]]])

    list(each(copy, _cuts(edges, _READ_AT_ONCE)))
    return out


class Wanted(NamedTuple):
    """The pairs that are of use."""

    sign: int  # 1 or -1, or 0 for both
    threshold: float
    min_periods: int


def keep_wanted(codes: np.ndarray, r: np.ndarray, shared: np.ndarray, wanted: Wanted) -> Checked:
    out = Checked.empty(len(codes))
    given = (
        np.ascontiguousarray(values) for values in (codes, r, shared.astype(np.int64, copy=False))
    )
    n = tier().keep_wanted(*given, *wanted, out)
    is_nearly_full = n >= _NEARLY_FULL * len(codes)
    return Checked(*(field[:n] if is_nearly_full else field[:n].copy() for field in out))


def strongest_first(parts: Sequence[Checked], each: Each = map) -> Checked:
    """All the pairs by falling size, and then by code. ``each`` may map on threads."""
    total = sum(len(part.codes) for part in parts)
    if total < _RANGE_PAIRS:
        tier().sort_pairs(out := Checked.joined(parts), np.array([0, total]))
        return out
    out = Checked.empty(total)
    edges = _partition(parts, out, each if total > _SORTED_AT_ONCE else map)
    ranges = [edges[first : end + 1] for first, end in _cuts(edges, _SORTED_AT_ONCE)]
    list(each(partial(tier().sort_pairs, out), ranges))
    return out


def _partition(parts: Sequence[Checked], out: Checked, each: Each) -> np.ndarray:
    """Write the pairs to ranges of falling size, and return the ranges' edges."""
    parts = [Checked(*(np.require(f, requirements="W") for f in p)) for p in parts if len(p.codes)]
    groups = [parts[first::_N_GROUPS] for first in range(min(_N_GROUPS, len(parts)))]
    n_ranges = min(len(out.codes) // _RANGE_PAIRS + 1, _MOST_RANGES)
    counts = np.zeros((len(groups), n_ranges), np.int64)

    def extremes(group: list[Checked]) -> np.ndarray:
        sizes = np.empty((len(group), 2))
        for part, own in zip(group, sizes, strict=True):
            tier().find_extremes(part.r, own)
        return sizes

    def count(number: int) -> None:
        for part in groups[number]:
            tier().count_ranges(part, high, low, counts[number])

    def write(number: int) -> None:
        for part in groups[number]:
            tier().partition_pairs(part, high, low, places[number], out)

    sizes = np.concatenate(list(each(extremes, groups)))
    high, low = sizes.max(), sizes.min()
    list(each(count, range(len(groups))))
    edges = np.append(0, np.cumsum(counts.sum(axis=0)))
    places = edges[:-1] + np.cumsum(counts, axis=0) - counts
    list(each(write, range(len(groups))))
    return edges


def fill_quotas(pairs: Checked, quotas: np.ndarray, both: bool, weakest: np.ndarray) -> Checked:
    """Of pairs in order, the first ``quotas[c]`` of each left column c, or of ``both`` columns.

    Where a quota is met, ``weakest`` is set to the size of its last pair.
    """
    marks = np.empty(len(pairs.codes), np.uint8)
    tier().fill_quotas(pairs.codes, pairs.r, both, quotas.copy(), weakest, marks)
    return pairs.take(np.flatnonzero(marks))


def walk_greedily(
    pairs: np.ndarray, ranks: np.ndarray, n_ranks: int, n_protected: int, each: Each = map
) -> np.ndarray:
    """For each rank: whether no earlier partner is kept, or is among the first ``n_protected``.

    Where pairs are many, the first few ranks drop most columns. So a first round decides those,
    and the second needs only the pairs of the columns that are left.
    """
    kept, pairs = np.ones(n_ranks, bool), np.ascontiguousarray(pairs, np.int64)

    def due(left: np.ndarray, end: int, span: slice) -> np.ndarray:
        out = np.empty(pairs[span].shape, np.int32)
        return out[: tier().rank_pairs(pairs[span], left, end, out)].copy()

    first = max(n_protected, int(_FIRST_ROUND * n_ranks))
    ends = [first, n_ranks] if _FIRST_ROUND * len(pairs) > n_ranks else [n_ranks]
    for end in ends if n_ranks else ():
        left = np.where(kept[ranks], ranks, -1).astype(np.int32)
        ranked = join(list(each(partial(due, left, end), _spans(len(pairs)))), each)
        tier().keep_greedily(ranked, n_protected, kept.view(np.uint8))
    return kept
