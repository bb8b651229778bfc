"""What every option means, as plainly as it can be said. It shares no code with the package.

Tables are float arrays with NaN in their gaps. A new option belongs here, and in
``test_random_comparison.py``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import special, stats

TOLERANCE = 1e-12  # below rho


@dataclass
class Question:
    rho: float | None = 0.8
    method: str = "pearson"
    sign: str = "both"
    min_periods: int | None = None
    weights: np.ndarray | None = None
    covariates: np.ndarray | None = None  # numbers, with indicators for categories
    window: float | None = None
    positions: np.ndarray | None = None
    groups: np.ndarray | None = None
    epsilon: float = 0.0  # of the table's dtype
    categories: tuple = ()  # for "association": their columns, with those of Y after those of X
    first_of_y: int = 0  # where Y's columns begin among the positions and the groups


class Pair(NamedTuple):
    r: float  # NaN if it is not defined
    n_samples: float
    degrees_of_freedom: float
    test: Callable | None = None  # gives SciPy's result, unless it is the t test
    levels: tuple = (2, 2)


def ranks(x, w):
    """Average ranks, as if each row were repeated ``w`` times."""
    levels = np.unique(x, return_inverse=True)[1]
    totals = np.bincount(levels, w)
    return (np.cumsum(totals) - totals / 2)[levels]


def cosine(x, y):
    lengths = np.sqrt((x @ x) * (y @ y))
    return x @ y / lengths if lengths else np.nan


def biweighted(x):
    distances = x - np.median(x)
    deviation = np.median(np.abs(distances))
    if not deviation:
        return distances - distances.mean()
    u = distances / (9 * deviation)
    return distances * (1 - u**2) ** 2 * (np.abs(u) < 1)


def residuals(columns, covariates, w, epsilon=0.0):
    """Of a weighted fit, times the roots of the weights, and the rank of the covariates."""
    roots = np.sqrt(w)[:, None]
    centred, design = (roots * (a - a[0] - w @ (a - a[0]) / w.sum()) for a in (columns, covariates))
    if not design.size:
        return centred, 0
    design = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    fit, _, rank, _ = np.linalg.lstsq(design, centred, rcond=1e-10)
    left = centred - design @ fit
    lengths = [np.linalg.norm(a, axis=0) for a in (left, centred, roots * columns)]
    return left * (lengths[0] > 1e-9 * lengths[1] + 4 * epsilon * lengths[2]), rank


def correlate(x, y, method, w, covariates, epsilon=0.0):
    """The textbook formula for two complete columns, and the covariates' rank."""
    if method == "cosine":
        return cosine(np.sqrt(w) * x, np.sqrt(w) * y), 0
    if method == "bicor":
        return cosine(biweighted(x), biweighted(y)), 0
    if method == "kendall":
        return cosine(np.sign(x[:, None] - x).ravel(), np.sign(y[:, None] - y).ravel()), 0
    columns = np.column_stack([x, y, covariates])
    if method == "spearman":
        columns, epsilon = np.column_stack([ranks(column, w) for column in columns.T]), 0.0
    left, rank = residuals(columns[:, :2], columns[:, 2:], w, epsilon)
    return cosine(*left.T), rank


def associate(x, y, are_categories, fewest):
    """Two complete columns, of which at least one is a category."""
    m, levels = (
        len(x),
        [len(set(c)) if is_one else 2 for c, is_one in zip((x, y), are_categories, strict=True)],
    )
    if min(len(set(x)), len(set(y))) < 2 or m - (max(levels) - 2) < max(fewest, 3):
        return Pair(np.nan, m, 0)
    if all(are_categories):
        counts = stats.contingency.crosstab(x, y).count
        by_chance = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / m
        phi2 = np.sum((counts - by_chance) ** 2 / by_chance) / m
        phi2 = max(0, phi2 - (levels[0] - 1) * (levels[1] - 1) / (m - 1))
        squared = phi2 / (min(k - (k - 1) ** 2 / (m - 1) for k in levels) - 1)
        test = partial(stats.chi2_contingency, counts, correction=False)
    else:
        labels, numbers = (x, y) if are_categories[0] else (y, x)
        groups = [numbers[labels == label] - numbers[0] for label in set(labels)]
        within = sum(len(group) * group.var() for group in groups) / (m - len(groups))
        squared = max(0, 1 - within / numbers.var(ddof=1))
        test = partial(stats.f_oneway, *groups)
    return Pair(np.sqrt(squared), m, np.nan, test, tuple(levels))


def is_mutual(pair, rho):
    shrunk = abs(pair.r) * np.sqrt((min(pair.levels) - 1) / (max(pair.levels) - 1))
    return shrunk >= rho - TOLERANCE


def measure(x, y, question, default, are_categories=(False, False)):
    """A pair on its shared rows. Its r is NaN if they are too few."""
    w = np.ones(len(x)) if question.weights is None else question.weights
    covariates = np.empty((len(x), 0)) if question.covariates is None else question.covariates
    rows = ~np.isnan(x) & ~np.isnan(y) & (w > 0)
    if not rows.any():
        return Pair(np.nan, 0, 0)
    if any(are_categories):
        return associate(x[rows], y[rows], are_categories, question.min_periods or default)
    w = w[rows]
    r, rank = correlate(x[rows], y[rows], question.method, w, covariates[rows], question.epsilon)
    fitted = rank + (1 if question.method == "cosine" else 2)
    if question.min_periods is None:
        counts = len(w) - rank >= default and len(w) > fitted
    else:
        repeated = max(len(w), round(w.sum(), 10))
        counts = repeated >= question.min_periods and repeated - fitted >= 1
    test = partial(stats.kendalltau, x[rows], y[rows], method="asymptotic")
    return Pair(
        r if counts else np.nan,
        w.sum(),
        w.sum() - fitted,
        test if question.method == "kendall" else None,
    )


def interaction(a, b, y, question, default):
    """The partial correlation of y with ab, on the rows that all three have."""
    covariates = np.empty((len(y), 0)) if question.covariates is None else question.covariates
    rows = ~np.isnan(a + b + y)
    if not rows.any():
        return Pair(np.nan, 0, 0)
    a, b, y, covariates, w = a[rows], b[rows], y[rows], covariates[rows], np.ones(rows.sum())
    first, rank = residuals(a[:, None], covariates, w, question.epsilon)
    second, _ = residuals(b[:, None], np.column_stack([covariates, a]), w, question.epsilon)
    both = np.column_stack([(a - np.median(a)) * (b - np.median(b)), y])
    r = cosine(*residuals(both, np.column_stack([covariates, a, b]), w)[0].T)
    has_rows = len(w) >= question.min_periods if question.min_periods else len(w) - rank >= default
    counts = has_rows and len(w) - rank > 4 and first.any() and second.any()
    return Pair(r if counts else np.nan, len(w), len(w) - rank - 4)


def default_min_periods(n_rows, question):
    w = np.ones(n_rows) if question.weights is None else question.weights
    d = np.count_nonzero(w)
    if question.covariates is not None:
        covariates = question.covariates[w > 0]
        d -= correlate(w[w > 0], w[w > 0], question.method, w[w > 0], covariates)[1]
    return min(d, max(3, min(10, d // 2)))


def is_allowed(i, j, question):
    both = [i, question.first_of_y + j]
    if question.groups is not None and len(set(question.groups[both])) > 1:
        return False
    a, b = (i, j) if question.positions is None else question.positions[both]
    return question.window is None or abs(a - b) <= question.window


def varying(X, question):
    """The columns that are not constant, nor explained by the covariates, on their own rows."""
    return [c for c, x in enumerate(X.T) if not np.isnan(measure(x, x, question, 0).r)]


def is_identifier(column):
    present = column[~np.isnan(column)]
    return len(set(present)) > len(present) / 2


def defined_pairs(X, Y, question):
    """{(i, j): Pair} within X, or between X and Y, whatever their strength and place."""
    own, default = varying(X, question), default_min_periods(len(X), question)
    places = combinations(own, 2) if Y is None else product(own, varying(Y, question))
    (Y, first), pairs = (X, 0) if Y is None else (Y, X.shape[1]), {}
    for i, j in places:
        kinds = i in question.categories, first + j in question.categories
        both = [(X[:, i], kinds[0]), (Y[:, j], kinds[1])]
        if not any(is_category and is_identifier(column) for column, is_category in both):
            pairs[i, j] = measure(X[:, i], Y[:, j], question, default, kinds)
    return {place: pair for place, pair in pairs.items() if not np.isnan(pair.r)}


def strength(r, sign):
    return {"both": abs(r), "positive": r, "negative": -r}[sign]


def wanted(pairs, question):
    """Those that reach rho, in the right direction and within the window."""
    return {
        (i, j): pair
        for (i, j), pair in pairs.items()
        if strength(pair.r, question.sign) >= (question.rho or 0) - TOLERANCE
        and is_allowed(i, j, question)
    }


def correlations(X, rho=0.8, Y=None, **options):
    """{(i, j): r}, for tests that need no more."""
    question = Question(rho, **options)
    return {at: pair.r for at, pair in wanted(defined_pairs(X, Y, question), question).items()}


def p_value(pair):
    if pair.test:
        with np.errstate(all="ignore"):
            return np.nan_to_num(pair.test().pvalue)  # a perfect fit may round to a negative F
    if pair.degrees_of_freedom <= 0:
        return 1.0
    t = abs(pair.r) * np.sqrt(pair.degrees_of_freedom / max(1 - pair.r**2, 1e-300))
    return 2 * special.stdtr(pair.degrees_of_freedom, -t)


def significant(pairs, question, n_tested, alpha, correction):
    """{(i, j): q or None} of the pairs that pass, before rho and the sign cut them."""
    allowed = {at: p_value(pair) for at, pair in pairs.items() if is_allowed(*at, question)}
    if correction != "fdr":
        cutoff = alpha / max(n_tested, 1) if correction == "bonferroni" else alpha
        return {at: None for at, p in allowed.items() if p <= cutoff}
    q = stats.false_discovery_control([*allowed.values(), *[1] * (n_tested - len(allowed))])
    return {at: value for at, value in zip(allowed, q, strict=False) if value <= alpha}


def partners(pairs, column, one_table=True):
    return [place for place in pairs if column in (place if one_table else place[:1])]


def score(selector, column, X, y, question, pairs, defined):
    """What a selector ranks by, the highest first. ``y`` has the scores for "given"."""
    w = np.ones(len(X)) if question.weights is None else question.weights
    own = ~np.isnan(X[:, column]) & (w > 0)
    x, w = X[own, column], w[own]
    match selector:
        case "first":
            return -column
        case "given":
            return y[column]
        case "variance":
            n = max(len(w), w.sum())
            return np.average((x - np.average(x, weights=w)) ** 2, weights=w) * n / (n - 1)
        case "fewest_missing":
            return w.sum()
        case "cardinality":
            return len(set(x))
        case "fewest_partners":
            return -len(partners(pairs, column))
        case "target" if column in question.categories:
            return associate(x, y[own], (True, False), 3).r
        case "target":
            r = correlate(x, y[own], "pearson", w, np.empty((len(x), 0)))[0]
            return abs(r) if max(len(w), w.sum()) >= 3 else np.nan
        case "mean_correlation" | "caret":
            return -np.mean([1, *(abs(defined[at].r) for at in partners(defined, column))])


def select(selector, X, y, question, defined, keep=()):
    """The set of columns that stay."""
    pairs, everything = wanted(defined, question), set(range(X.shape[1]))
    paired = {column for place in pairs for column in place}
    if selector in ("paired", "unpaired"):
        return (paired if selector == "paired" else everything - paired) | set(keep)
    pairs = {place: pair for place, pair in pairs.items() if is_mutual(pair, question.rho)}
    paired = {column for place in pairs for column in place}
    scores = {c: score(selector, c, X, y, question, pairs, defined) for c in paired}
    # Protected columns come first, undefined scores last, and scores tie to 11 digits.
    places = {
        c: (0, 0) if c in keep else (2, 0) if np.isnan(s) else (1, -float(f"{s:.10e}"))
        for c, s in scores.items()
    }
    if selector == "caret":
        return everything - {j if places[j] > places[i] else i for i, j in pairs} | set(keep)
    kept = everything - paired
    for column in sorted(paired, key=lambda c: (places[c], c)):
        others = {c for place in partners(pairs, column) for c in place}
        if column in keep or not others & kept:
            kept.add(column)
    return kept
