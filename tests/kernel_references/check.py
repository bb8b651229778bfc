"""The float64 check. A measure takes the shared rows of two columns, and gives NaN if undefined."""

import numpy as np


def on_shared_rows(measure, X, *by_row):
    """For every ordered pair of columns: the measure, and the number of shared rows."""
    results, counts = [], []
    for x in X.T:
        for y in X.T:
            rows = ~(np.isnan(x) | np.isnan(y))
            results.append(measure(*(values[rows] for values in (x, y, *by_row))))
            counts.append(rows.sum())
    return np.array(results), np.array(counts)


def cosine(x, y):
    return x @ y / np.sqrt((x @ x) * (y @ y)) if x.any() and y.any() else np.nan


def centred(x, weights=None):
    """Times the roots of the weights. The first value goes first, so a constant becomes 0."""
    weights = np.ones(len(x)) if weights is None else weights
    return np.sqrt(weights) * (x - x[0] - np.average(x - x[0], weights=weights))


def ranks(x, weights=None):
    """The weight of the smaller values, and half that of the equal ones."""
    level = np.unique(x, return_inverse=True)[1]
    totals = np.bincount(level, weights)
    return (np.cumsum(totals) - totals / 2)[level]


def pearson(x, y, weights=None):
    return cosine(centred(x, weights), centred(y, weights))


def spearman(x, y, weights=None):
    return pearson(ranks(x, weights), ranks(y, weights), weights)


def orders(x):
    return np.sign(x[:, None] - x)


def kendall(x, y):
    """Tau-b."""
    return cosine(orders(x).ravel(), orders(y).ravel())


def kendall_deviation(x, y):
    """Of tau-b over all orders of y, by Daniels' formula for a sum of antisymmetric scores."""
    n, a, b = len(x), orders(x), orders(y)
    pairs = (a**2).sum(), (b**2).sum()
    triples = (a.sum(axis=1) ** 2).sum() - pairs[0], (b.sum(axis=1) ** 2).sum() - pairs[1]
    variance = (4 * np.prod(triples) / (n - 2) + 2 * np.prod(pairs)) / (n * (n - 1))
    return np.sqrt(variance / np.prod(pairs)) if all(pairs) else np.nan


def damped(x):
    x = x - np.sort(x)[len(x) // 2]  # so that the median is not rounded at a large offset
    distances = x - np.median(x)
    if not (deviation := np.median(np.abs(distances))):
        return centred(x)
    return distances * np.maximum(1 - (distances / (9 * deviation)) ** 2, 0) ** 2


def bicor(x, y):
    return cosine(damped(x), damped(y))


def basis(weights, covariates):
    """Orthonormal columns that span the intercept and the covariates, among weighed rows."""
    design = np.sqrt(weights)[:, None] * np.column_stack([np.ones(len(weights)), covariates])
    vectors, sizes, _ = np.linalg.svd(design, full_matrices=False)
    return vectors[:, sizes > 1e-10 * sizes[0]]


def residual(x, weights, covariates):
    """Times the roots of the weights. It is 0 if the covariates explain the column."""
    x, vectors = centred(x, weights), basis(weights, covariates)
    left = x - vectors @ (vectors.T @ x)
    return left * (left @ left > 1e-18 * (x @ x))


def partial(x, y, weights, covariates):
    """The correlation of the residuals, the rows' weight, and the covariates' rank."""
    r = cosine(residual(x, weights, covariates), residual(y, weights, covariates))
    return r, weights.sum(), basis(weights, covariates).shape[1] - 1


def leverage(gaps, weights, covariates):
    """The largest share of its squares that a fit has in the gaps, unless it lies wholly there."""
    lost = basis(weights, covariates)[gaps]
    shares = np.linalg.eigvalsh(lost.T @ lost)
    return shares[shares < 1 - 1e-9].max()


def dependence(are_categories):
    """The levels of each column or 0, and phi-squared or eta-squared."""

    def measure(x, y):
        bases = [
            c[:, None] == np.unique(c) if is_category else centred(c)[:, None]
            for c, is_category in zip((x, y), are_categories, strict=True)
        ]
        a, b = (basis / np.linalg.norm(basis, axis=0) for basis in bases)
        levels = np.multiply([a.shape[1], b.shape[1]], are_categories)
        return *levels, np.sum((a.T @ b) ** 2) - all(are_categories)

    return measure
