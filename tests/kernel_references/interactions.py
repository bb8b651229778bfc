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
    """On the value's size, with the design's products from some rows. y is standardised."""
    design = np.column_stack([np.ones(len(a)), a, b, a * b])
    with_y = design.T @ y
    explained = with_y @ np.linalg.solve(design[rows].T @ design[rows], with_y) / len(y)
    main = max(np.corrcoef(own, y)[0, 1] ** 2 for own in (a, b))
    return np.sqrt(max(explained - main, 0) / (1 - main))


def factor_bytes(rows, factors):
    """The left and the right side's five factors in steps, as rows by columns."""
    n, depth = rows.n_sampled, len(rows.order)
    sizes = [depth, n, n, depth - n, depth - n]
    left = factors.left.T - np.repeat([64, 64, 16, 64, 16], sizes)[:, None]
    packed = factors.right.transpose(1, 3, 0, 2).reshape(depth + 2 * n, -1)
    sides = left, np.vstack([packed, factors.right_rest.T])
    return [np.split(own[:, : factors.n].astype(float), np.cumsum(sizes)[:-1]) for own in sides]


def factor_means(X, y, rows, factors):
    """For each two factors that meet: their numbers, the product of their bytes, and their mean."""
    n, (left, right) = rows.n_sampled, factor_bytes(rows, factors)
    a = (X - X.mean(axis=0)) / X.std(axis=0)
    sample = a[rows.order[:n]]
    u = (a - sample.mean(axis=0)) / np.maximum(sample.var(axis=0), 0.05) ** 0.5
    powers = [own[rows.order] * (rows.order[:, None] >= 0) for own in (u, u * u - 1)]
    multiples = rows.multiples[:, [0, 0, 1, 1] * 16].ravel()
    yield (0, 0), left[0][:n].T @ right[0][:n], powers[0][:n].T @ powers[0][:n] / n
    yield (1, 1), left[0].T * multiples @ right[0], u.T * y @ u / len(X)
    for i, j in np.ndindex(2, 2):
        yield (2 + i, 2 + j), left[1 + i].T @ right[1 + j], powers[i][:n].T @ powers[j][:n] / n
        yield (4 + i, 4 + j), left[3 + i].T @ right[3 + j], powers[i][n:].T @ powers[j][n:] / len(X)


def moments(X, lines, listed):
    """For each (line, i, j), the mean of the line times a^i b^j for all pairs, with 0 in gaps."""
    powers = [np.nan_to_num(X**k * (0 * X + 1)) for k in range(3)]
    return np.array([(powers[i] * lines[k][:, None]).T @ powers[j] for k, i, j in listed]) / len(X)
