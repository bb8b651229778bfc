"""Interactions with a target."""

import numpy as np


def unpack(shorts):
    """As rows by columns."""
    return shorts.transpose(1, 3, 0, 2).reshape(2 * shorts.shape[1], -1).astype(np.int64)


def value(a, b, y, covariates):
    """The partial correlation of y with ab, and the rows that it is taken on."""
    rows = ~np.isnan(a * b)
    design = np.column_stack([np.ones(len(a)), a, b, covariates])[rows]
    given = np.column_stack([a * b, y])[rows]
    left = given - design @ np.linalg.lstsq(design, given, rcond=None)[0]
    return np.corrcoef(left.T)[0, 1], rows.sum()


def moments(X, lines, listed):
    """For each (line, i, j), the mean of the line times a^i b^j for all pairs, with 0 in gaps."""
    powers = [np.nan_to_num(X**k * (0 * X + 1)) for k in range(3)]
    return np.array([(powers[i] * lines[k][:, None]).T @ powers[j] for k, i, j in listed]) / len(X)
