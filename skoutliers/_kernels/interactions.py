"""The screen and the check for interactions with a target."""

from typing import NamedTuple

import numpy as np

from .buffers import ROW_STEP, Proposal, aligned, propose, round_up
from .check import StoredColumns
from .products import Dosages, Shorts
from .tiers import tier
from .weights import Adjustment, padded_lines

GENOTYPE_STEPS = 2047  # at most, in a value that `multiply_genotypes` adds up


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


class MomentTile(NamedTuple):
    products: np.ndarray
    sources: np.ndarray  # each moment's number among the products, or -1
    left: MomentSide
    right: MomentSide
    threshold: float
    upper: bool

    @property
    def n_pairs(self) -> int:
        return self.products[0].size


class Genotypes(NamedTuple):
    """Complete columns that all fit."""

    dosages: Dosages
    steps: np.ndarray  # of a and of a² - 1


class SampledSide(NamedTuple):
    """``src/interactions/row_sample.hpp`` says what each part is."""

    moments: MomentSide
    columns: np.ndarray


def by_columns(factors: list[Shorts]) -> np.ndarray:
    """Their values as [column][factor][row], with zeros up to a whole step of rows."""
    n_panels, n_words = factors[0].values.shape[:2]
    out = aligned((n_panels, 16, len(factors), round_up(2 * n_words, ROW_STEP) // 2), np.int32)
    out[..., n_words:] = 0
    for number, factor in enumerate(factors):
        out[:, :, number, :n_words] = factor.values.view(np.int32)[..., 0].transpose(0, 2, 1)
    return out.view(np.int16).reshape(16 * n_panels, len(factors), -1)


def multiply_listed(
    left: np.ndarray, right: np.ndarray, pairs: np.ndarray, out: np.ndarray
) -> None:
    """Of two factors `by_columns`: writes the four products of each pair, to ``out[:4, i, j]``."""
    tier().multiply_listed(left, right, pairs, out)


def multiply_genotypes(
    left: Genotypes, times_y: Shorts, right: Genotypes, n_rows: int, out: np.ndarray
) -> None:
    """As `multiply_shorts` would: the four products of a and a² - 1 with b and b² - 1, then yab."""
    tier().multiply_genotypes(left, times_y.values, right, n_rows, out)


def screen_interactions(tile: MomentTile, listed: np.ndarray | None = None) -> Proposal:
    """Every pair, or every listed one, whose interaction may reach the threshold in size."""
    if listed is None:
        return propose(tier().screen_interactions, tile.n_pairs, tile)
    return propose(tier().screen_listed_interactions, len(listed), tile, listed)


def bound_interactions(
    tile: MomentTile, left: SampledSide, right: SampledSide, share: float
) -> Proposal:
    """The same, for a tile whose first four products are on a share of the rows."""
    return propose(tier().bound_interactions, tile.n_pairs, tile, left, right, share)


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
