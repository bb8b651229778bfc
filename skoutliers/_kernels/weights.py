"""Kernels for rows that have weights or covariates."""

from typing import NamedTuple

import numpy as np

from .buffers import ROW_STEP, aligned, round_up
from .check import Shelf
from .columns import Source
from .tiers import tier


class Weighting(NamedTuple):
    """Positive weights of at most 1. With ``ranks``, columns number their levels."""

    weights: np.ndarray
    heaviest_first: np.ndarray
    centre: bool
    ranks: bool


class Adjustment(NamedTuple):
    weighting: Weighting
    roots: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, basis: np.ndarray, centre: bool, ranks: bool) -> "Adjustment":
        """``basis`` has orthonormal columns, in which the rows are weighed already."""
        padded = aligned((1 + basis.shape[1], round_up(len(weights), ROW_STEP)), np.float64)
        padded[:] = 0
        padded[0, : len(weights)], padded[1:, : len(weights)] = np.sqrt(weights), basis.T
        weighting = Weighting(weights, np.argsort(-weights, kind="stable"), centre, ranks)
        return cls(weighting, padded[0], padded[1:])


def adjust(
    source: Source, adjustment: Adjustment, dtype: type | None, unweigh: bool = False
) -> tuple[np.ndarray, np.ndarray] | None:
    """Weighed residuals if a ``dtype`` is given, and whether anything remains of each column.

    Each has its own scale, and NaN in its gaps. None if float64 would round a value.
    """
    n = len(source.columns)
    out: np.ndarray = np.empty((n, len(source.values) if dtype else 0), dtype)
    remains = np.empty(n, bool)
    exact = tier().adjust(source, *adjustment, unweigh, remains.view(np.uint8), out)
    return (out.T, remains) if exact else None


def correlate_weighted(
    left: Shelf, right: Shelf, codes: np.ndarray, weighting: Weighting
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Like `correlate`, and the weight of the shared rows."""
    r, weight, shared = np.empty(len(codes)), np.empty(len(codes)), np.empty(len(codes), np.int64)
    n_rows = len(weighting.weights)
    tier().correlate_weighted(left, right, n_rows, codes, weighting, r, weight, shared)
    return r, shared, weight
