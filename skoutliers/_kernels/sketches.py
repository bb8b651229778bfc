"""Kernels that make sketches and compare them."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, propose
from .columns import Source, SparseSource
from .tiers import SCAN_ROOM, tier

_ROOM = 2 * SCAN_ROOM  # candidates that one call may return


class Planes(NamedTuple):
    """The hyperplanes of a sketch, and how to choose its probes."""

    n_planes: int
    diagonals: np.ndarray
    rows: np.ndarray
    n_probes: int
    probe_planes: int
    strong: float


class BitFilter(NamedTuple):
    """Two Hamming tests, on a short and a long prefix of a sketch. Words come in fours."""

    short_words: int
    long_words: int
    short_cutoff: int
    long_cutoff: int


class Keys(NamedTuple):
    """Where the key of one hash table lies among the signs."""

    first_bit: int = 0
    bits: int = 0
    table: int = 0


class Buckets(NamedTuple):
    """Bucket ``b`` holds ``members[starts[b]:starts[b + 1]]``."""

    members: np.ndarray
    starts: np.ndarray


def sketch(source: Source | SparseSource, planes: Planes) -> np.ndarray:
    """One row of words for each column: its probes, then its signs."""
    n_words = planes.n_planes // 64 + (planes.n_probes // 4 + 1 if planes.n_probes else 0)
    out = np.empty((len(source.columns), n_words), np.uint64)
    kernel = tier().sketch if isinstance(source, Source) else tier().sketch_sparse
    kernel(source, planes, out)
    return out


def bucket(sketches: np.ndarray, n_planes: int, keys: Keys, members: np.ndarray) -> Buckets:
    """Sort ``members`` by key, keeping their order within a bucket."""
    out = Buckets(np.empty_like(members), np.empty(2 ** (keys.bits - 1) + 1, np.int64))
    tier().bucket(sketches, n_planes, keys, members, *out)
    return out


def scan(
    left: np.ndarray,
    right: np.ndarray,
    queries: Buckets,
    targets: Buckets,
    upper: bool,
    probe_planes: int,
    cutoffs: np.ndarray,
    bit_filter: BitFilter,
    keys: Keys,
    start: int,
) -> Proposal:
    """The pairs within buckets that pass the probes and the filter, and met in no earlier table.

    Both sides have the same planes. Only the left one needs probes.
    """
    tests = (probe_planes, cutoffs, bit_filter, keys)
    return propose(tier().scan, _ROOM, left, right, *queries, *targets, upper, *tests, start)


def list_blocks(
    left: np.ndarray,
    right: np.ndarray,
    left_blocks: np.ndarray,
    right_blocks: np.ndarray,
    marks: np.ndarray,
    same: bool,
    bit_filter: BitFilter,
    start: int,
) -> Proposal:
    """The pairs in marked pairs of blocks that pass the filter."""
    size = right_blocks.shape[1]
    room = max(size, min(_ROOM, len(marks) * left_blocks.shape[1] * size))
    blocks = (left_blocks, right_blocks, marks, same)
    return propose(tier().list_blocks, room, left, right, *blocks, bit_filter, start)
