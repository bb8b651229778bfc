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


def sampled_bound(a, b, y, weights):
    """On the value's size, with the design's products from weighted rows. y is standardised."""
    design = np.column_stack([np.ones(len(a)), a, b, a * b])
    with_y = design.T @ y
    explained = with_y @ np.linalg.solve(design.T * weights @ design, with_y) / len(y)
    main = max(np.corrcoef(own, y)[0, 1] ** 2 for own in (a, b))
    return np.sqrt(max(explained - main, 0) / (1 - main))


def factor_means(X, y, rows, factors):
    """For each two factors that meet: their numbers, the product of their bytes, and their mean."""
    n, sample = X.shape[1], slice(rows.n_sampled)
    a = np.vstack([(X - X.mean(axis=0)) / X.std(axis=0), np.zeros(n)])[rows.order]
    w = rows.weights[sample, None] / rows.weights[sample].sum(dtype=float)
    centred = a[sample] - np.sum(w * a[sample], axis=0)
    deviations = np.maximum(np.sum(w * centred**2, axis=0), 1e-9) ** 0.5
    sampled = a[sample] / deviations, (centred / deviations) ** 2 - 1
    packed = [own.transpose(1, 3, 0, 2).reshape(4 * own.shape[1], -1) for own in factors[:4]]
    packed = [own[:, :n].astype(float) for own in packed]
    plain = a, (a * a - 1) * (rows.order[:, None] >= 0)
    columns = factors.columns[:n].astype(float)
    for i, j in np.ndindex(2, 2):
        yield (
            (i, 2 + j),
            packed[i][sample].T @ packed[2 + j][sample],
            (w * sampled[i]).T @ sampled[j],
        )
        yield (6 + i, 6 + j), columns[:, i] @ columns[:, j].T, plain[i].T @ plain[j] / len(X)
    multiples = rows.multiples[:, [0, 0, 1, 1] * 16].ravel()
    yield (
        (4, 5),
        packed[0].T * multiples @ packed[2],
        a.T * np.append(y, 0)[rows.order] @ a / len(X),
    )


def moments(X, lines, listed):
    """For each (line, i, j), the mean of the line times a^i b^j for all pairs, with 0 in gaps."""
    powers = [np.nan_to_num(X**k * (0 * X + 1)) for k in range(3)]
    return np.array([(powers[i] * lines[k][:, None]).T @ powers[j] for k, i, j in listed]) / len(X)
