"""The screen and the check for interactions with a target."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, aligned, propose
from .check import StoredColumns
from .tiers import tier
from .weights import Adjustment, padded_lines


class MomentSide(NamedTuple):
    """``src/interactions/intervals.hpp`` says what each part is."""

    terms: np.ndarray
    leverage: np.ndarray
    n: int

    @classmethod
    def of(cls, terms: np.ndarray, leverage: np.ndarray, n: int) -> "MomentSide":
        """From terms that lie as [moment][term][column]."""
        blocks = terms.reshape(*terms.shape[:2], -1, 16).transpose(2, 0, 1, 3)
        return cls(np.ascontiguousarray(blocks), leverage, n)


class Shorts(NamedTuple):
    """Columns rounded to the nearest of their steps, and packed as int16."""

    values: np.ndarray
    steps: np.ndarray
    norms: np.ndarray  # before rounding


def round_to_shorts(columns: np.ndarray) -> Shorts:
    """Of float32 columns, whose number is a multiple of 32."""
    d, n = columns.shape
    out = Shorts(aligned((n // 16, (d + 1) // 2, 16, 2), np.int16), *np.empty((2, n), np.float32))
    tier().round_to_shorts(columns, *out)
    return out


def multiply_shorts(left: Shorts, right: Shorts, upper: bool, out: np.ndarray) -> None:
    """As `multiply_rounded`."""
    tier().multiply_shorts(left.values, right.values, upper, out)


def multiply_sparse_shorts(left: Shorts, right: Shorts) -> np.ndarray:
    """All their products in steps, in a time that follows the left side's entries."""
    out = np.empty((len(left.steps), len(right.steps)), np.float32)
    tier().multiply_sparse_shorts(left.values, right.values, out)
    return out


def screen_interactions(
    products: np.ndarray,
    sources: np.ndarray,
    left: MomentSide,
    right: MomentSide,
    threshold: float,
    upper: bool,
) -> Proposal:
    """Every pair whose interaction may reach the threshold in size."""
    room = left.n * right.n
    return propose(
        tier().screen_interactions, room, products, sources, left, right, threshold, upper
    )


def correlate_interactions(
    left: StoredColumns,
    right: StoredColumns,
    codes: np.ndarray,
    adjustment: Adjustment,
    target: tuple[np.ndarray, float],
    epsilons: np.ndarray,
) -> np.ndarray:
    """Three lines: the values, the shared rows, and the covariates' rank there.

    The target comes with the relative step of its dtype, and ``epsilons`` has two for each pair.
    """
    (y, epsilon), out = target, np.empty((3, len(codes)))
    job, padded = (left, right, len(y), codes), padded_lines(y[None])[0]
    tier().correlate_interactions(job, adjustment, (padded, epsilon), epsilons, out)
    return out
