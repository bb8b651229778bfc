"""The screen and the check for interactions with a target."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, aligned, propose, round_up
from .check import StoredColumns
from .columns import Source
from .dosages import Dosages
from .products import Shorts
from .tiers import tier
from .weights import Adjustment, padded_lines

GENOTYPE_STEPS = 2047  # at most, in a value that `multiply_genotypes` adds up
HALF_RUN = 32  # rows that share a multiple, among `WeightedRows`
# As in src/interactions/factors.hpp.
_TERMS_APART, _FLOAT_ERROR = 32, 2e-5
_TERMS_OF_Y, _MEAN, _MEAN_WITH_Y, _SCALE = slice(3, 6), 18, 20, 21
_FINER_STEP = 2.0**-10  # on each side of a mean with y, which in 2^18 rows is below 2^10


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
    n_rows: int


class ByteFactors(NamedTuple):
    """``src/interactions/factors.hpp`` says what each part is."""

    left: np.ndarray
    right: np.ndarray
    right_rest: np.ndarray
    terms: np.ndarray
    n: int

    def typical_errors(self) -> list[float]:
        """That rounding adds to a mean with y, on the left and on the right."""
        _, lengths, errors = self.terms[:, : self.n, _TERMS_OF_Y].T
        return np.mean(lengths * errors, axis=0).tolist()


def round_factors(source: Source, rows: WeightedRows) -> ByteFactors:
    """Of complete columns that vary."""
    n, depth = round_up(len(source.columns), 32), len(rows.order)
    out = ByteFactors(
        aligned((n, 3 * depth), np.uint8),
        aligned((n // 16, (depth + 2 * rows.n_sampled) // 4, 16, 4), np.int8),
        aligned((n, 2 * (depth - rows.n_sampled)), np.int8),
        aligned((2, n, _TERMS_APART), np.float32),
        len(source.columns),
    )
    tier().round_factors(source, rows, out)
    return out


class SampledTile(NamedTuple):
    left: ByteFactors
    right: ByteFactors
    rows: WeightedRows
    with_y: np.ndarray
    threshold: float
    upper: bool

    def with_finer(self, products: np.ndarray, *factors: Shorts) -> "SampledTile":
        """With the products of ya and b in int16, in place of those in int8."""
        sides, parts, root = [], [], self.rows.n_rows**0.5
        for side, (own, factor) in enumerate(zip(self[:2], factors, strict=True)):
            terms, lengths = own.terms.copy(), factor.norms / root
            errors, scales = factor.steps / 2 + _FLOAT_ERROR * (lengths + 1), terms[side, :, _SCALE]
            finer = np.column_stack([0 * errors + _FINER_STEP, lengths + errors, errors])
            terms[side, :, _TERMS_OF_Y] = finer * scales[:, None]
            sides.append(own._replace(terms=terms))
            parts.append(terms[side][:, [_MEAN, _MEAN_WITH_Y]] / scales[:, None])
        means = products * np.outer(factors[0].steps / root, factors[1].steps / root)
        means += parts[0] @ parts[1][:, ::-1].T  # from the sample's centres, not the columns' own
        with_y = np.rint(means / _FINER_STEP**2).astype(np.int32)
        return self._replace(left=sides[0], right=sides[1], with_y=with_y)


def screen_sampled(tile: SampledTile) -> Proposal:
    """As `screen_interactions`, unless it gives up and sets ``resume``.

    ``filtered`` counts the pairs that the sample left open.
    """
    bounds = np.empty(tile.left.n * tile.right.n, np.float32)
    found = propose(tier().screen_sampled, len(bounds), tile, bounds)
    return found._replace(bounds=bounds[: len(found.pairs)].copy())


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
