"""Phase 4: the pairs of the marked blocks, through the bit filter."""

from collections.abc import Iterator

import numpy as np

from ... import _kernels
from ..context import Context


def _count_marked(left: np.ndarray, right: np.ndarray, marks: np.ndarray, diagonal: bool) -> int:
    a = np.count_nonzero(left >= 0, axis=1)[marks[:, 0]]
    b = np.count_nonzero(right >= 0, axis=1)[marks[:, 1]]
    return int(np.where(diagonal & (marks[:, 0] == marks[:, 1]), a * (a - 1) // 2, a * b).sum())


def _all_blocks(context: Context) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Marks that cover every pair once."""

    def blocks(n: int) -> np.ndarray:
        members = np.arange(_kernels.round_up(n, size), dtype=np.int32)
        return np.where(members < n, members, np.int32(-1)).reshape(-1, 1, size)

    size = min(2048, max(len(context.sides.left), len(context.sides.right)))
    left, right = context.both(lambda side: blocks(len(side)))
    for k, a in enumerate(left):
        for b in right[k if context.sides.same else 0 :]:
            yield a, b, np.zeros((1, 2), np.int32)
