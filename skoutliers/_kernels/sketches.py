"""Kernels that make sketches, compare them, and compress them for the paper's engine."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, aligned, in_huge_pages, propose, round_up
from .columns import Source, SparseSource
from .tiers import tier

_ROOM = 1 << 21  # candidates that one call may return: twice what one step of a scan can give
_NO_TUPLES = np.empty((0, 0), np.int32)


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
    out = in_huge_pages((len(source.columns), n_words), np.uint64)
    kernel = tier().sketch_dense if isinstance(source, Source) else tier().sketch_sparse
    kernel(source, planes, out)
    return out


def bucket(sketches: np.ndarray, n_planes: int, keys: Keys, members: np.ndarray) -> Buckets:
    """Sort ``members`` by key, keeping their order within a bucket."""
    order, spare = in_huge_pages((2, len(members)), np.int32)
    out = Buckets(order, np.empty(2 ** (keys.bits - 1) + 1, np.int64))
    tier().bucket((sketches, sketches.shape[1] - n_planes // 64), keys, members, spare, *out)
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
    n_words = left.shape[1] - (len(cutoffs) - 1) // 4 - 1
    sides = [(words, words.shape[1] - n_words) for words in (left, right)]
    job = (*sides, *queries, *targets, upper, probe_planes, cutoffs, bit_filter, keys, start)
    return propose(tier().scan, _ROOM, job)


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
    blocks = (left, left_blocks), (right, right_blocks)
    return propose(tier().list_blocks, room, *blocks, marks, same, bit_filter, start)


def gather_blocks(
    sketches: np.ndarray,
    blocks: np.ndarray,
    negated: np.ndarray,
    first_plane: int,
    n_planes: int,
    n_factors: int,
    n_padded: int,
) -> np.ndarray:
    """The rows of every block's L and R as words. Planes come in eights, blocks in sixteens."""
    n_groups = round_up(blocks.shape[1], 32) // 32
    words = aligned((n_padded // 16, n_groups, n_planes + 2, 16), np.uint32)
    tier().gather_blocks((sketches, blocks), negated, first_plane, n_factors, words)
    return words


def compress(
    words: np.ndarray, size: int, first: int, count: int, tuples: np.ndarray = _NO_TUPLES
) -> np.ndarray:
    """Rows ``first`` to ``first + count`` of compressed blocks of this size, for `multiply`.

    Without tuples of planes, the sample is Cartesian.
    """
    wide, side = size > np.iinfo(np.int8).max, words.shape[2] // 2 - 1
    if wide and not len(tuples):  # the kernel's own way with that sample counts in bytes
        left, right = np.divmod(np.arange(first, first + count, dtype=np.int32), side)
        tuples = np.column_stack([left, side + right])
    out = aligned((len(words), count // 4, 16, 4), np.int32 if wide else np.int8)
    tier().compress((words, tuples, size, first, out))
    return out


def weigh_entries(
    entries: np.ndarray, threshold: int, risks: np.ndarray, n_steps: int, upper: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places of the entries that reach the threshold in size, and the sums of their risks.

    ``risks`` has one for every ``n_steps``-th of the threshold, and a last one for all beyond. The
    sums are by row and by column. With ``upper``, only entries above the diagonal count.
    """
    if entries.dtype != np.int32:
        entries = np.clip(entries, -(2**30), 2**30).astype(np.int32)
    sums = np.zeros(entries.shape[0]), np.zeros(entries.shape[1])
    rule = threshold, risks, n_steps / threshold, upper
    return propose(tier().weigh_entries, entries.size, entries, *rule, *sums).pairs, *sums
