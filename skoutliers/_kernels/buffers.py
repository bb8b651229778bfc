"""Memory for the kernels' results."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

ROW_STEP = 64  # stored columns are padded to a multiple of so many rows
_HUGE_PAGE = 2 << 20


class Proposal(NamedTuple):
    """Candidate pairs. If ``resume`` is not negative, call again from there for more."""

    pairs: np.ndarray
    resume: int = -1
    compared: int = 0
    filtered: int = 0
    bounds: np.ndarray | None = None  # see `Candidates`


def round_up(value: int, step: int) -> int:
    """The least multiple of ``step`` that is at least ``value``."""
    return -(-value // step) * step


def aligned(shape: tuple[int, ...], dtype: type, boundary: int = 64) -> np.ndarray:
    """An empty array, by default on a cache-line boundary: a split vector load costs two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(round_up(size, boundary) + boundary, np.uint8)
    start = -raw.__array_interface__["data"][0] % boundary
    return raw[start : start + size].view(dtype).reshape(shape)


def in_huge_pages(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An empty array whose first use takes a few page faults, not one for every 4 kB.

    NumPy asks Linux for huge pages from 4 MB on, and gets them for the part that is aligned.
    """
    is_large = math.prod(shape) * np.dtype(dtype).itemsize >= _HUGE_PAGE // 2
    return aligned(shape, dtype, _HUGE_PAGE if is_large else 64)


def propose(kernel: Callable[..., list[int]], room: int, *arguments: object) -> Proposal:
    pairs = np.empty((room, 2), np.int32)
    count, resume, compared, filtered = kernel(*arguments, pairs)
    return Proposal(pairs[:count].copy(), resume, compared, filtered)
