"""Phase 0: random blocks and random signs."""

from typing import NamedTuple

import numpy as np

from ... import _kernels


class Blocks(NamedTuple):
    """Rows of column numbers, -1 as padding, and each member's random sign."""

    members: np.ndarray
    negated: np.ndarray

    def part(self, which: slice) -> "Blocks":
        return Blocks(self.members[which], self.negated[which])


def partition(n: int, size: int, rng: np.random.Generator) -> Blocks:
    """Phase 0: random blocks, and two random signs for each member, as bits, one for each level."""
    members = np.full(_kernels.round_up(n, size), -1, np.int32)
    members[:n] = rng.permutation(n)
    negated = rng.integers(4, size=len(members), dtype=np.uint8)
    return Blocks(members.reshape(-1, size), negated.reshape(-1, size))


def subdivide(blocks: Blocks, size: int) -> Blocks:
    """Split each block into equally many of ``size``. Bit 1 of a sign is the second level's."""
    members, negated = blocks
    if n_spare := -members.shape[1] % size:
        spare = [(0, 0), (0, n_spare)]
        members, negated = np.pad(members, spare, constant_values=-1), np.pad(negated, spare)
    return Blocks(members.reshape(-1, size), (negated >> 1).reshape(-1, size))
