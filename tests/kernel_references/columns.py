"""The kernels that read a table. A gap is a value that is not finite."""

import numpy as np


def survey(X):
    """For each column: whether it varies, is not all 0 or has an infinity, and its gaps."""
    present = np.isfinite(X)
    differs = (present & (first_values(X) != X)).any(axis=0)
    return differs, (present & (X != 0)).any(axis=0), np.isinf(X).any(axis=0), (~present).sum(0)


def list_gaps(X):
    """The rows of the gaps, column after column, and how many each column has."""
    gaps = ~np.isfinite(X)
    return np.nonzero(gaps.T)[1], gaps.sum(axis=0)


def first_values(X):
    return X[np.isfinite(X).argmax(axis=0), np.arange(X.shape[1])]


def moments(X, centre=True):
    """For each column: the mean less the first value, the length about the mean, and the count."""
    X = np.asarray(X, np.float64)
    means = np.nanmean(X, axis=0) if centre else np.zeros(X.shape[1])
    lengths = np.sqrt(np.nansum((X - means) ** 2, axis=0))
    return means - centre * first_values(X), lengths, np.isfinite(X).sum(axis=0)


def units(X, centre=True):
    """Each column centred and scaled to length 1 on its own rows, with 0 in its gaps."""
    if X.dtype.kind != "f" and X.itemsize == 8 and centre:  # before float64 rounds them
        X = X.astype(object) - X[0].astype(object)
    X = X.astype(np.float64)
    X[np.isinf(X)] = np.nan
    X = np.ldexp(X, -np.frexp(np.nanmax(np.abs(X), axis=0))[1])  # exact, and squares stay in range
    if centre:
        X -= first_values(X)
        X -= np.nanmean(X, axis=0)
    X = np.nan_to_num(X)
    lengths = np.linalg.norm(X, axis=0)
    return X / np.where(lengths > 0, lengths, 1)


def ranks(X, levels):
    """Twice each value's average rank from 1, or the number of its distinct value from 1."""
    out = np.full(X.shape, np.nan)
    for x, ranked in zip(X.T, out.T, strict=True):
        present = np.isfinite(x)
        _, level, ties = np.unique(x[present], return_inverse=True, return_counts=True)
        ranked[present] = level + 1 if levels else (2 * np.cumsum(ties) - ties + 1)[level]
    return out


def entry_ranks(X, levels):
    """The ranks of the values that are not 0, column after column, less the rank of 0.

    A column without a 0 has no level for it.
    """
    if levels:
        ranked = ranks(np.vstack([X, np.zeros_like(X[0])]), True)
        ranked = np.where((X == 0).any(axis=0), ranked[:-1] - ranked[-1], ranks(X, True))
    else:
        ranked = ranks(X, False) - ((X < 0).sum(axis=0) + (X <= 0).sum(axis=0) + 1)
    return ranked.T[X.T != 0]


def random_rows(seed, count, n_rows):
    """The first steps of Fisher and Yates's shuffle, on the numbers of SplitMix64."""

    def splitmix(state):
        while True:
            z = state = (state + 0x9E3779B97F4A7C15) % 2**64
            z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
            yield z ^ z >> 31

    rows, bits = list(range(n_rows)), splitmix(next(splitmix(seed)))
    for k in range(count):
        other = k + (next(bits) * (n_rows - k) >> 64)
        rows[k], rows[other] = rows[other], rows[k]
    return rows[:count]
