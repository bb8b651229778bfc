"""The screen and the check for interactions with a target."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, aligned, propose, round_up
from .check import StoredColumns
from .columns import Source
from .products import Dosages, Shorts
from .tiers import tier
from .weights import Adjustment, padded_lines

GENOTYPE_STEPS = 2047  # at most, in a value that `multiply_genotypes` adds up
HALF_RUN = 32  # rows that share a multiple, among `WeightedRows`
_COLUMN_TERMS, _FLOAT_ERROR = 27, 2e-5  # as in src/interactions/factors.hpp
_TERMS_OF_Y = {True: slice(12, 15), False: slice(15, 18)}  # among those, on the left and the right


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


class WeightedRows(NamedTuple):
    """``src/interactions/factors.hpp`` says what each part is."""

    order: np.ndarray
    weights: np.ndarray
    multiples: np.ndarray
    unit: float
    n_sampled: int


class ByteFactors(NamedTuple):
    """``src/interactions/factors.hpp`` says what each part is."""

    left: np.ndarray
    left_square: np.ndarray
    right: np.ndarray
    right_square: np.ndarray
    columns: np.ndarray
    terms: np.ndarray
    n: int

    @property
    def padded(self) -> int:
        return self.terms.shape[1]

    def typical_error(self, is_left: bool) -> float:
        """That rounding on this side adds to a mean with y."""
        _, lengths, errors = self.terms[_TERMS_OF_Y[is_left], : self.n]
        return float(np.mean(lengths * errors))

    def with_finer(self, factor: Shorts, is_left: bool, n_rows: int) -> "ByteFactors":
        """For a product with y that is taken with this factor on this side."""
        terms, lengths = self.terms.copy(), factor.norms / n_rows**0.5
        errors = factor.steps / 2 + _FLOAT_ERROR * (lengths + 1)
        terms[_TERMS_OF_Y[is_left]] = factor.steps / n_rows**0.5, lengths + errors, errors
        return self._replace(terms=terms)


def round_factors(source: Source, rows: WeightedRows) -> ByteFactors:
    """Of complete columns that vary."""
    n, depth = round_up(len(source.columns), 32), len(rows.order)
    packed = (aligned((n // 16, own // 4, 16, 4), np.int8) for own in (depth, rows.n_sampled) * 2)
    columns, terms = aligned((n, 2, depth), np.int8), aligned((_COLUMN_TERMS, n), np.float32)
    out = ByteFactors._make((*packed, columns, terms, len(source.columns)))
    tier().round_factors(source, rows, out)
    return out


def screen_sampled(
    left: ByteFactors,
    right: ByteFactors,
    rows: WeightedRows,
    with_y: np.ndarray,
    share: float,
    threshold: float,
    upper: bool,
) -> Proposal:
    """As `screen_interactions`, unless it gives up and sets ``resume``.

    ``filtered`` counts the pairs that the sample left open.
    """
    tile = left, right, rows, with_y, share, threshold, upper
    return propose(tier().screen_sampled, left.n * right.n, tile)


def multiply_genotypes(
    left: Genotypes, right: Genotypes, times_y: Shorts, n_rows: int, upper: bool, out: np.ndarray
) -> None:
    """As `multiply_shorts` would: the four products of a and a² - 1 with b and b² - 1, then yab."""
    tier().multiply_genotypes(left, right, times_y.values, n_rows, upper, out)


def screen_interactions(tile: MomentTile) -> Proposal:
    """Every pair whose interaction may reach the threshold in size."""
    return propose(tier().screen_interactions, tile.n_pairs, tile)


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
