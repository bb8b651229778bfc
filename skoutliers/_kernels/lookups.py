"""Columns rotated at random and coded in a few bits a value, and the screen on them."""

from typing import NamedTuple

import numpy as np

from .buffers import ROW_STEP, Proposal, aligned, propose, round_up
from .columns import Source
from .tiers import tier

MOST_CODES = 2048  # of a column, so that a sum of entries fits 16 bits
_CODE_BITS, _RUN_CODES = 6, 8
_LEAST_DEPTH, _MIXED_ROWS = 64, 16
_COLUMN_FACTS = 6
_ROUNDS = 8  # each spreads a value over 16 rows; the last few even out what the first ones leave


class Rotation(NamedTuple):
    """A rotation, as the order and the scaled signs of the rows in each round."""

    orders: np.ndarray
    signs: np.ndarray


class Coded(NamedTuple):
    """See ``src/products/coding.hpp``."""

    codes: np.ndarray
    whole: np.ndarray
    columns: np.ndarray
    depth: int
    bits: int  # of a value: 1, 2 or 3


class LookupRule(NamedTuple):
    rho: float
    deviations: float  # that the product of the codes may fall short by
    spread: float  # the same for the product of the bytes, in steps
    dithers: np.ndarray  # see `draw_dithers`


def rotated_depth(n_rows: int) -> int:
    return max(_LEAST_DEPTH, round_up(n_rows, _MIXED_ROWS))


def count_codes(n_rows: int, bits: int) -> int:
    """Of one column. They come in whole runs."""
    return round_up(rotated_depth(n_rows) * bits, _CODE_BITS * _RUN_CODES) // _CODE_BITS


def draw_dithers(n_rows: int, bits: int, rng: np.random.Generator) -> np.ndarray:
    """For rounding the tables of each code."""
    return rng.integers(256, size=count_codes(n_rows, bits), dtype=np.uint8)


def draw_rotation(n_rows: int, rng: np.random.Generator) -> Rotation:
    depth = rotated_depth(n_rows)
    orders = rng.permuted(np.tile(np.arange(depth, dtype=np.int32), (_ROUNDS, 1)), axis=1)
    return Rotation(orders, rng.choice(np.array([-0.25, 0.25], np.float32), orders.shape))


def code_columns(source: Source, rotation: Rotation, bits: int, seed: int) -> Coded:
    """The seed is for rounding to bytes. Any two panels should have different ones."""
    n, depth = len(source.columns), rotation.orders.shape[1]
    codes = np.empty((count_codes(depth, bits) // _RUN_CODES, n), np.uint64)
    whole = aligned((n, round_up(depth, ROW_STEP)), np.int8)
    columns = np.empty((n, _COLUMN_FACTS), np.float32)
    tier().code_columns(source, rotation, bits, seed % 2**32, codes, whole, columns)
    return Coded(codes, whole, columns, depth, bits)


def screen_coded(rule: LookupRule, left: Coded, right: Coded, upper: bool) -> Proposal:
    """The pairs whose correlation may reach rho in size. Counts rows multiplied or looked up."""
    room = len(left.whole) * len(right.whole)
    return propose(tier().screen_coded, room, left, right, rule, upper)
