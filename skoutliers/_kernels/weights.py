"""Kernels for rows that have weights or covariates."""

from typing import NamedTuple

import numpy as np

from .buffers import ROW_STEP, aligned, round_up
from .check import StoredColumns
from .columns import Source
from .tiers import tier


class Weighting(NamedTuple):
    """Positive weights of at most 1. With ``ranks``, columns number their levels."""

    weights: np.ndarray
    heaviest_first: np.ndarray
    centre: bool
    ranks: bool


class Adjustment(NamedTuple):
    """``src/check/regression.hpp`` says what each part is."""

    weighting: Weighting
    roots: np.ndarray
    vectors: np.ndarray
    noise: np.ndarray
    covariates: np.ndarray
    epsilons: np.ndarray
    ranks_covariates: bool = False

    @classmethod
    def of(
        cls,
        weights: np.ndarray,
        vectors: np.ndarray,
        noise: np.ndarray,
        covariates: np.ndarray,
        epsilons: np.ndarray,
        *,
        centre: bool,
        ranks: bool,
    ) -> "Adjustment":
        """``vectors`` has a line for each vector, and ``covariates`` one for each row."""
        weighting = Weighting(weights, np.argsort(-weights, kind="stable"), centre, ranks)
        roots, noise = padded_lines(np.sqrt(weights)[None])[0], np.ascontiguousarray(noise)
        return cls(
            weighting, roots, padded_lines(vectors), noise, padded_lines(covariates.T), epsilons
        )


class OwnFits(NamedTuple):
    """Of each column, on its own rows."""

    remains: np.ndarray  # whether its residual is more than rounding
    ranks: np.ndarray  # of the covariates
    leverage: np.ndarray  # of its gaps: see ``src/check/regression.hpp``


def padded_lines(lines: np.ndarray) -> np.ndarray:
    out = aligned((len(lines), round_up(lines.shape[1], ROW_STEP)), np.float64)
    out[:, : lines.shape[1]], out[:, lines.shape[1] :] = lines, 0
    return out


def adjust(source: Source, adjustment: Adjustment, dtype: type) -> np.ndarray | None:
    """Weighed residuals, each in its own scale and with NaN in its gaps.

    None if float64 would round a value.
    """
    out: np.ndarray = np.empty((len(source.columns), len(source.values)), dtype)
    return out.T if tier().adjust(source, adjustment, out) else None


def survey_fits(source: Source, adjustment: Adjustment, epsilons: np.ndarray) -> OwnFits | None:
    """None if float64 would round a value."""
    out = np.empty((len(source.columns), len(OwnFits._fields)))
    if not tier().survey_fits(source, adjustment, epsilons, out):
        return None
    return OwnFits(out[:, 0] > 0, out[:, 1], out[:, 2])


def correlate_weighted(
    left: StoredColumns, right: StoredColumns, codes: np.ndarray, weighting: Weighting
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Like `correlate`, and the weight of the shared rows."""
    r, weight, shared = np.empty(len(codes)), np.empty(len(codes)), np.empty(len(codes), np.int64)
    n_rows = len(weighting.weights)
    tier().correlate_weighted((left, right, n_rows, codes), weighting, r, weight, shared)
    return r, shared, weight


def correlate_partial(
    left: StoredColumns,
    right: StoredColumns,
    codes: np.ndarray,
    adjustment: Adjustment,
    epsilons: np.ndarray | None,
) -> np.ndarray:
    """Four lines: the correlations, the shared rows, their weight, and the covariates' rank there.

    ``epsilons`` has two for each pair. Without them, the correlations are left out.
    """
    out, n_rows = np.empty((len(codes), 4)), len(adjustment.weighting.weights)
    given = np.empty((0, 2)) if epsilons is None else epsilons
    tier().correlate_partial((left, right, n_rows, codes), adjustment, given, out)
    return np.ascontiguousarray(out.T)
