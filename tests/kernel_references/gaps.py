"""The kernels that find candidates among columns with gaps."""

import numpy as np

from .columns import units


def gap_bits(X):
    """A line of bits for each column, in whole words of 64."""
    return np.packbits(np.pad(np.isnan(X).T, [(0, 0), (0, -len(X) % 64)]), 1, bitorder="little")


def kept(X, rho):
    """[target][query]: what the query's gaps leave of ``rho``, with zeros in the gaps.

    The scan lists a pair if this is below its cutoff.
    """
    Z, gaps = units(X), np.isnan(X) * 1.0
    shared = (1 - gaps).T @ (1 - gaps)
    centring = (Z.T @ gaps) ** 2 / shared
    return rho * (1 - (Z**2).T @ gaps - centring) - centring


def shared_sizes(X, min_periods):
    """Of the correlations on shared rows, or 0 where there is none. A screen keeps the large."""
    Z, present = units(X), ~np.isnan(X) * 1.0
    n, sums = present.T @ present, Z.T @ present
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = (Z**2).T @ present - sums**2 / n
        r = (Z.T @ Z - sums * sums.T / n) / np.sqrt(variances * variances.T)
    return np.where((n >= min_periods) & (np.minimum(variances, variances.T) > 1e-12), np.abs(r), 0)


def partner_sums(X, origins, lines, n_multiplied, partners, takes_present):
    """Of the values and of the gaps, for each partner's rows and last for all."""
    absent = np.column_stack([~np.isfinite(X), np.ones(len(X))])
    x = np.where(np.isfinite(X), X - origins, 0)
    terms = [*(x * line[:, None] for line in lines.T[:n_multiplied]), x * x * lines[:, :1]]
    taken = np.column_stack([absent[:, partners] != takes_present, np.ones(len(X))])
    return np.einsum("rp,krc->pkc", taken, terms), np.einsum("rp,rc,rk->pck", taken, absent, lines)
