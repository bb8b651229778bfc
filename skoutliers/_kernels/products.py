"""The int8 product, and the exact engine's screens."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, aligned, propose, round_up
from .columns import Source
from .tiers import tier

INT8_LIMIT = 63  # the largest magnitude that `multiply` accepts
BOUNDS = 5  # for each column and stage
_SPARSE_ROOM = 1 << 20  # candidates after which a call stops


class Quantised(NamedTuple):
    """Columns rounded to int8, with the bounds on what rounding lost."""

    values: np.ndarray
    bounds: np.ndarray
    raises: np.ndarray  # a pair's threshold is higher by the smaller of its columns' entries
    n: int


class SparseLines(NamedTuple):
    """Sparse unit columns, by columns or by rows. Centring takes off a product of offsets."""

    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray
    offsets: np.ndarray  # one for each column


def quantise(source: Source, head: int, spread: float = 0.0, seed: int = 0) -> Quantised:
    """Round unit-norm columns for `screen`, which looks at the first ``head`` rows first.

    With a ``spread`` the rounding is random, and the bounds allow for so many steps of error.
    """
    padded = round_up(len(source.columns), 32)
    values = aligned((padded // 16, round_up(len(source.values), 4) // 4, 16, 4), np.int8)
    bounds = np.empty((2, BOUNDS, padded), np.float32)
    tier().quantise(source, head, spread, seed % 2**32, values, bounds)
    return Quantised(values, bounds, np.zeros(padded, np.float32), len(source.columns))


def screen(left: Quantised, right: Quantised, head: int, rho: float, upper: bool) -> Proposal:
    """Every pair whose correlation may reach ``rho`` in size. Counts multiplications."""
    room = left.bounds.shape[2] * right.bounds.shape[2]
    found = propose(tier().screen, room, left, right, head, rho, upper)
    i, j = found.pairs.T
    if len(i) and (i.max() >= left.n or j.max() >= right.n):
        return found._replace(pairs=found.pairs[(i < left.n) & (j < right.n)])
    return found


def screen_sparse(
    by_columns: SparseLines, by_rows: SparseLines, rho: float, upper: bool, first: int, end: int
) -> Proposal:
    """The pairs that reach ``rho`` in size, for a range of the left columns."""
    room = len(by_rows.offsets) + _SPARSE_ROOM
    return propose(tier().screen_sparse, room, by_columns, by_rows, rho, upper, first, end)


def multiply(
    left: np.ndarray, right: np.ndarray, accumulator: np.ndarray, upper: bool = False
) -> None:
    """Add the product of two packed int8 matrices to an int32 one, modulo 2**32.

    With ``upper``, the entries below the diagonal may be left out.
    """
    tier().multiply(left, right, upper, accumulator)
