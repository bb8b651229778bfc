"""Memory for the kernels' results."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

ROW_STEP = 64  # stored columns are padded to a multiple of so many rows


class Proposal(NamedTuple):
    """Candidate pairs. If ``resume`` is not negative, call again from there for more."""

    pairs: np.ndarray
    resume: int = -1
    compared: int = 0
    filtered: int = 0


def round_up(value: int, step: int) -> int:
    """The least multiple of ``step`` that is at least ``value``."""
    return -(-value // step) * step


def aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An empty array on a cache-line boundary: a split vector load costs two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.__array_interface__["data"][0] % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def propose(kernel: Callable[..., list[int]], room: int, *arguments: object) -> Proposal:
    pairs = np.empty((room, 2), np.int32)
    count, *counters = kernel(*arguments, pairs)
    return Proposal(pairs[:count].copy(), *counters)
