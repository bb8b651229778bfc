"""Puts pairs in order."""

import numpy as np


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
