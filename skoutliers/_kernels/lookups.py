"""Columns turned at random and coded in a bit or two a value, and the screen on them."""

from typing import NamedTuple

import numpy as np

from .buffers import ROW_STEP, Proposal, aligned, propose, round_up
from .columns import Source
from .tiers import tier

CODE_BITS, RUN_CODES = 4, 16  # a turn's depth must fill whole runs of codes
MOST_LOOKUP_DEPTH = 8192  # so that a sum of entries fits 16 bits
_CODED_STEP, _CODE_BLOCK = 128, 64  # columns
_COLUMN_FACTS = 6
_ROUNDS = 8  # each spreads a value over 16 rows; the last few even out what the first ones leave


class Turn(NamedTuple):
    """A rotation, as the order and the scaled signs of the rows in each round."""

    orders: np.ndarray
    signs: np.ndarray


class Coded(NamedTuple):
    """See ``src/turn.hpp``."""

    codes: np.ndarray
    whole: np.ndarray
    columns: np.ndarray
    bits: int  # of a value: 1 or 2


class LookupRule(NamedTuple):
    rho: float
    deviations: float  # that the product of the codes may fall short by
    spread: float  # the same for the product of the bytes, in steps
    dithers: np.ndarray  # uniform from 0 to 1, one for each code of a column


def draw_turn(depth: int, rng: np.random.Generator) -> Turn:
    orders = rng.permuted(np.tile(np.arange(depth, dtype=np.int32), (_ROUNDS, 1)), axis=1)
    return Turn(orders, rng.choice(np.array([-0.25, 0.25], np.float32), orders.shape))


def turn_columns(source: Source, turn: Turn, bits: int, seed: int) -> Coded:
    """The seed is for rounding to bytes. Any two panels should have different ones."""
    n, depth = len(source.columns), turn.orders.shape[1]
    n_blocks = round_up(n, _CODED_STEP) // _CODE_BLOCK
    codes = aligned((n_blocks, depth * bits // CODE_BITS, _CODE_BLOCK), np.uint8)
    codes[n // _CODE_BLOCK :] = 0
    whole = aligned((n, round_up(depth, ROW_STEP)), np.int8)
    columns = np.empty((n, _COLUMN_FACTS), np.float32)
    tier().turn_columns(source, *turn, bits, seed % 2**32, codes, whole, columns)
    return Coded(codes, whole, columns, bits)


def screen_coded(rule: LookupRule, left: Coded, right: Coded, upper: bool) -> Proposal:
    """The pairs whose correlation may reach rho in size. Counts rows multiplied or looked up."""
    room = len(left.whole) * len(right.whole)
    return propose(tier().screen_coded, room, left, right, *rule, upper)
