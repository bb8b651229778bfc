"""The int8 and int16 products, and the screens on bytes and on sparse entries."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, aligned, propose, round_up
from .columns import Source
from .tiers import dot_product, tier

INT8_LIMIT = 63  # the largest magnitude that `multiply` accepts
BOUNDS = 5  # for each column and stage
_ERROR, _LOST = 2, 3  # among them
_SPARSE_ROOM = 1 << 20  # candidates after which a call stops


class Quantised(NamedTuple):
    """Columns rounded to int8, with the bounds on what rounding lost."""

    values: np.ndarray
    bounds: np.ndarray
    raises: np.ndarray  # a pair's threshold is higher by the smaller of its columns' entries
    n: int

    def lower(self, rho: float, amounts: np.ndarray) -> None:
        """Take each column's amount from the threshold of its pairs in a `screen` at ``rho``.

        Rounding can take more from a weaker pair: the sine of its threshold may be 1.
        """
        own = self.bounds[:, :, : self.n]
        own[:, _ERROR] += amounts + (1 - (1 - rho**2) ** 0.5) * own[:, _LOST]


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
    tier().quantise(source, (head, spread, seed % 2**32), values, bounds)
    return Quantised(values, bounds, np.zeros(padded, np.float32), len(source.columns))


def head_step() -> int:
    """`screen` can stop after a head that is a multiple of so many rows."""
    return 64 if dot_product() == "amx" else 4


def screen(left: Quantised, right: Quantised, head: int, rho: float, upper: bool) -> Proposal:
    """Every pair whose correlation may reach ``rho`` in size. Counts multiplications."""
    return propose(tier().screen, left.n * right.n, left, right, head, rho, upper)


def screen_sparse(
    by_columns: SparseLines, by_rows: SparseLines, rho: float, upper: bool, first: int, end: int
) -> Proposal:
    """The pairs that reach ``rho`` in size, for a range of the left columns."""
    room = len(by_rows.offsets) + _SPARSE_ROOM
    return propose(tier().screen_sparse, room, (by_columns, by_rows, rho, upper), first, end)


def multiply(
    left: np.ndarray, right: np.ndarray, accumulator: np.ndarray, upper: bool = False
) -> None:
    """Add the product of two packed int8 matrices to an int32 one, modulo 2**32.

    With ``upper``, the entries below the diagonal may be left out.
    """
    tier().multiply(left, right, upper, accumulator)


class Shorts(NamedTuple):
    """Columns rounded to the nearest of their steps, and packed as int16."""

    values: np.ndarray
    steps: np.ndarray
    norms: np.ndarray  # before rounding


def round_to_shorts(columns: np.ndarray, most: float = np.inf) -> Shorts:
    """Of float32 columns, whose number is a multiple of 16. It is padded to one of 32.

    No value has more than ``most`` steps.
    """
    d, n = len(columns), round_up(columns.shape[1], 32)
    out = Shorts(aligned((n // 16, (d + 1) // 2, 16, 2), np.int16), *np.empty((2, n), np.float32))
    tier().round_to_shorts(columns, most, *out)
    return out


def multiply_shorts(left: Shorts, right: Shorts, upper: bool, out: np.ndarray) -> None:
    """Write the products in steps, padding too. With ``upper``, only those from the diagonal."""
    tier().multiply_shorts(left.values, right.values, upper, out)


def multiply_sparse_shorts(left: Shorts, right: Shorts) -> np.ndarray:
    """All their products in steps, in a time that follows the left side's entries."""
    out = np.empty((len(left.steps), len(right.steps)), np.float32)
    tier().multiply_sparse_shorts(left.values, right.values, out)
    return out
