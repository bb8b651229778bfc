"""Cuts a list of pairs into batches that each need few columns."""

from collections.abc import Iterator

import numpy as np

_DENSE_RANGE = 16  # up to this many possible values for each given one, marking beats sorting


def distinct(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`numpy.unique` with its inverse, without a sort where the range is small."""
    size = int(positions.max()) + 1
    if size > _DENSE_RANGE * len(positions):
        values, inverse = np.unique(positions, return_inverse=True)
        return values, inverse.astype(np.int32)
    seen = np.zeros(size, bool)
    seen[positions] = True
    return np.flatnonzero(seen), (np.cumsum(seen, dtype=np.int32) - 1).take(positions)


def batches(i: np.ndarray, j: np.ndarray, width: int) -> Iterator[np.ndarray]:
    """Places in the list of pairs, in batches with at most ``width`` columns on a side.

    They move through the table from left to right, which suits a disk.
    """
    order, tile_ends = _sort_by_tile(i, j, width)
    first = 0
    while first < len(order):
        tile_end = tile_ends[np.searchsorted(tile_ends, first, "right")]
        # Any `width` pairs have few enough columns, so thin tiles are taken together.
        end = max(tile_end, first + width)
        yield order[first:end]
        first = end


def _sort_by_tile(i: np.ndarray, j: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The order of the pairs by tiles of ``width`` columns a side, and where each tile ends."""
    n_down, n_across = int(i.max()) // width + 1, int(j.max()) // width + 1
    kind = np.min_scalar_type(n_down * n_across)  # NumPy sorts keys of up to 16 bits by counting
    tiles = (i // width).astype(kind) * kind.type(n_across) + (j // width).astype(kind)
    order = np.argsort(tiles, kind="stable")
    changes = np.flatnonzero(np.diff(tiles.take(order))) + 1
    return order, np.append(changes, len(order))
