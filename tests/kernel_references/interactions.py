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


def sampled_bound(a, b, y, rows):
    """On the value's size, with the design's products from these rows. y is standardised."""
    design = np.column_stack([np.ones(len(a)), a, b, a * b])
    with_y = design.T @ y
    explained = with_y @ np.linalg.solve(design[rows].T @ design[rows], with_y) / len(y)
    main = max(np.corrcoef(own, y)[0, 1] ** 2 for own in (a, b))
    return np.sqrt(max(explained - main, 0) / (1 - main))


def moments(X, lines, listed):
    """For each (line, i, j), the mean of the line times a^i b^j for all pairs, with 0 in gaps."""
    powers = [np.nan_to_num(X**k * (0 * X + 1)) for k in range(3)]
    return np.array([(powers[i] * lines[k][:, None]).T @ powers[j] for k, i, j in listed]) / len(X)
