"""The Cartesian engine's compression, on packed bits."""

import numpy as np

from .buffers import aligned, round_up
from .tiers import tier

_NO_TUPLES = np.empty((0, 0), np.int32)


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
    tier().gather_blocks(sketches, blocks, negated, first_plane, n_factors, words)
    return words


def compress(
    words: np.ndarray, first: int, count: int, wide: bool, tuples: np.ndarray = _NO_TUPLES
) -> np.ndarray:
    """Rows ``first`` to ``first + count`` of a compressed matrix, packed for `multiply`."""
    out = aligned((len(words), count // 4, 16, 4), np.int32 if wide else np.int8)
    tier().compress(words, tuples, first, out)
    return out
