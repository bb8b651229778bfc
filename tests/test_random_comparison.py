"""All options drawn together, against the plain reference."""

from dataclasses import dataclass, replace
from itertools import combinations
from unittest import mock

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import reference
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from oracle import as_dict
from scipy import sparse

from skoutliers import (
    CorrelationOutlierDetector,
    find_interactions,
    find_outlier_pairs,
    find_significant_pairs,
    iter_outlier_pairs,
)
from skoutliers._planning import costs
from skoutliers.selection import KeepBest

CLOSE = 1e-8  # two values within this may come out in either order
SELECTORS = [
    *("first", "variance", "fewest_missing", "cardinality", "fewest_partners", "target"),
    *("mean_correlation", "caret", "paired", "unpaired", "given"),
]
TESTED = ("significant", "stream")  # the goals that need every p-value
NEED_EVERY_PAIR = ("fewest_partners", "caret", "paired", "unpaired")


def nullable(X, dtype):
    frame = pd.DataFrame(np.nan_to_num(X).astype(dtype))
    return frame.astype(pd.array(np.zeros(1, dtype)).dtype).mask(np.isnan(X))


CONTAINERS = {
    "array": np.ascontiguousarray,
    "by columns": np.asfortranarray,
    "pandas": pd.DataFrame,
    "polars": lambda X: pl.from_numpy(X, orient="row"),
    "csr": sparse.csr_array,
    "csc": sparse.csc_array,
    "dask": lambda X: da.from_array(X, (37, 29)),
    "dask frame": lambda X: dd.from_pandas(pd.DataFrame(X), npartitions=3),
}
WITH_A_MASK = {
    "masked": lambda X, dtype: np.ma.array(np.nan_to_num(X).astype(dtype), mask=np.isnan(X)),
    "nullable": nullable,
}

WITH_CATEGORIES = {
    "pandas text": lambda frame: frame,
    "pandas categories": lambda frame: frame.astype(
        {name: "category" for name, column in frame.items() if column.dtype == object}
    ),
    "polars text": pl.from_pandas,
    "arrow text": pa.Table.from_pandas,
}


@dataclass
class Case:
    seed: int
    n_rows: int
    n_columns: int
    values: str
    dtype: str
    container: str
    gaps: str
    method: str
    weights: str | None
    covariates: str | None
    rho: float | None
    sign: str
    min_periods: int | None
    algorithm: str
    other_rates: bool
    goal: str
    k: int
    correction: str | None
    alpha: float
    pairs: str
    two_tables: bool
    selector: str
    store_pairs: str


@st.composite
def cases(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    method = one_of(*["pearson", "spearman"] * 2, "bicor", "kendall", "cosine", "association")
    has_categories = method == "association"
    goal = one_of("threshold", "select", "select", "top_k", "n_neighbors", *TESTED)
    takes_weights = method not in ("bicor", "kendall", "association")
    takes_covariates = method in ("pearson", "spearman")
    selector = one_of(*(name for name in SELECTORS if not has_categories or name != "variance"))
    return Case(
        seed=draw(st.integers(0, 2**32)),
        n_rows=one_of(9, 25, 70, 70, 130),
        n_columns=one_of(
            5, 18, 40, 24 if has_categories or (method == "kendall" and goal in TESTED) else 72
        ),
        values=one_of("normal", "heavy tails", "mostly zeros", "dosages", "common factor", "mixed"),
        dtype=one_of("float64", "float64", "float32", "int8", "int64", "bool"),
        container=one_of(*(WITH_CATEGORIES if has_categories else CONTAINERS | WITH_A_MASK)),
        gaps=one_of("none", "few", "few", "uneven", "stretches", "extremes"),
        method=method,
        weights=one_of(None, None, "whole", "fractions", "equal") if takes_weights else None,
        covariates=one_of(None, None, "one", "batches", "many") if takes_covariates else None,
        rho=one_of(
            0.31, 0.57, 0.79, 0.79, 0.93, 1, *[None] * 3 * (goal not in ("threshold", "select"))
        ),
        sign="both" if has_categories else one_of("both", "both", "positive", "negative"),
        min_periods=one_of(None, None, None, 1, 5, 20),
        algorithm=one_of("auto", "auto", "exact", "hashing", "hashing", "cartesian", "valiant"),
        other_rates=draw(st.booleans()),
        goal=goal,
        k=one_of(1, 3, 40),
        correction=one_of("fdr", "fdr", "bonferroni", None) if goal == "significant" else None,
        alpha=one_of(0.21, 0.013, 1.1e-5),
        pairs=one_of("all", "all", "window", "groups", "both"),
        two_tables=goal != "select" and one_of(False, False, True),
        selector=selector,
        store_pairs="all" if selector in NEED_EVERY_PAIR else one_of("all", "dropped"),
    )


def make_covariates(case, rng):
    """As the user gives them, and as numbers."""
    d = case.n_rows
    if case.covariates is None:
        return None, None
    numbers = rng.standard_normal((d, min(d // 3, 12) if case.covariates == "many" else 1))
    numbers[:, 0] = np.sort(np.exp(numbers[:, 0]))  # so that stretches of gaps follow it
    if case.covariates != "batches":
        return numbers, numbers
    batch = np.arange(d) * 3 // d
    frame = pd.DataFrame({"z": numbers[:, 0], "batch": np.array(["a", "b", "c"])[batch]})
    return frame, np.column_stack([numbers, batch == 1, batch == 2])


def make_weights(case, rng):
    d = case.n_rows
    whole, fractions = rng.integers(0, 4, d) * 1.0, rng.exponential(size=d) * rng.choice([0.1, 2])
    whole[:7] += 1  # so that the covariates have room
    return {"whole": whole, "fractions": fractions, "equal": np.full(d, 5.5)}.get(case.weights)


def make_values(case, covariates, rng):
    d, n = case.n_rows, case.n_columns
    factors = rng.standard_normal((d, 1 + n // 5))
    X = factors[:, rng.integers(factors.shape[1], size=n)] * rng.choice([-1, 1], n)
    X += rng.standard_normal((d, n)) * rng.uniform(0.02, 0.9, n)
    if covariates is not None:
        X += np.sqrt(covariates[:, :1]) * rng.uniform(0, 2, n)
    kinds = {
        "normal": X,
        "heavy tails": np.sinh(np.clip(1.5 * X, -8, 8)),
        "mostly zeros": np.maximum(X - np.quantile(X, 0.8), 0),
        "dosages": np.digitize(X, np.quantile(X, [0.5, 0.85])) * 1.0,
        "common factor": X + 3 * factors[:, :1],
    }
    mixed = np.choose(rng.integers(len(kinds), size=n), list(kinds.values()))
    X = kinds.get(case.values, mixed)
    X[:, rng.integers(n)], X[:, rng.integers(n)] = X[:, rng.integers(n)], 2
    if covariates is not None:
        X[:, rng.integers(n)] = 3.3 * covariates[:, 0]
    if case.dtype.startswith("int"):
        X = np.clip(X * (1 if case.values == "dosages" else 3), -100, 100).round()
    return (np.median(X) < X if case.dtype == "bool" else X).astype(case.dtype).astype(float)


def make_gaps(case, X, rng):
    d, n = X.shape
    rows, starts = np.arange(d)[:, None], rng.integers(d, size=n)
    masks = {
        "none": np.zeros((d, n), bool),
        "few": rng.random((d, n)) < 0.02,
        "uneven": rng.random((d, n)) < rng.random(n) ** 4,
        "stretches": (rows - starts) % d < rng.choice([0, 1, d // 3, 2 * d // 3], n),
        "extremes": np.argsort(np.argsort(X, axis=0), axis=0) < rng.choice([0, 1, 2, d // 3], n),
    }
    return np.where(masks[case.gaps], np.nan, X)


def make_categories(X, rng):
    """Cuts about half of the columns into levels, and returns them. The first stays numbers."""
    chosen = 1 + np.flatnonzero(rng.random(X.shape[1] - 1) < 0.6)
    chosen = [c for c in chosen.tolist() if c != X.shape[1] // 2]  # and so does Y's first
    for c in chosen:
        edges = np.quantile(X[:, c], np.linspace(0, 1, 1 + rng.choice([2, 3, 3, 5, 9, 40])))
        X[:, c] = rng.permutation(len(edges) + 1)[np.digitize(X[:, c], edges[1:-1])]
    return tuple(chosen)


def contain(case, X, categories=(), first=0):
    if case.container in WITH_CATEGORIES:
        frame = pd.DataFrame(X)
        for c in {c - first for c in categories} & set(frame):
            frame[c] = pd.Series([None if np.isnan(v) else f"L{v}" for v in X[:, c]], dtype=object)
        return WITH_CATEGORIES[case.container](frame.add_prefix("c"))
    if case.container in WITH_A_MASK:
        return WITH_A_MASK[case.container](X, case.dtype)
    holds_nan = case.dtype.startswith("float") or not np.isnan(X).any()
    return CONTAINERS[case.container](X.astype(case.dtype if holds_nan else "float32"))


def other_rates(rng):
    """Rates only choose among plans. With these, a small table gets the plans of large ones."""
    rates = costs.current_rates()
    fields = vars(rates).items()
    scaled = {name: rate * np.exp(rng.normal(0, 1.5)) for name, rate in fields}
    scaled |= {name: 1e4 * rate for name, rate in scaled.items() if "_in_" not in name}
    scaled["sizing"] = 0
    scaled["check_pair"] *= 10
    return mock.patch.dict(costs._BY_TIER, dict.fromkeys(costs._BY_TIER, replace(rates, **scaled)))


def assert_values(frame, found, defined, case):
    assert found.keys() <= defined.keys()
    expected = [defined[place] for place in found]
    close = 10 * CLOSE if "kind" in frame else CLOSE  # a root magnifies the rounding near 0
    np.testing.assert_allclose(list(found.values()), [pair.r for pair in expected], 0, close)
    np.testing.assert_allclose(frame["n_samples"], [pair.n_samples for pair in expected])
    for p, pair in list(zip(frame["p_value"], expected, strict=True))[-10:]:
        if abs(pair.r) < 0.999:
            assert p == pytest.approx(reference.p_value(pair), rel=1e-4)


def strongest(found, places, sizes, k):
    """Those that may be among the k strongest. Only ties may differ from the found ones."""
    falling = sorted((sizes[place] for place in places), reverse=True)[:k]
    held = sorted((sizes[place] for place in places if place in found), reverse=True)[:k]
    np.testing.assert_allclose(held, falling, 0, CLOSE)
    return {place for place in places if sizes[place] >= falling[-1] - CLOSE}


def assert_answer(found, wanted, case, n_left):
    if case.rho is None and case.sign != "both":  # a pair at 0 has either sign, by rounding
        found = {place: r for place, r in found.items() if abs(r) > CLOSE}
        wanted = {place: pair for place, pair in wanted.items() if abs(pair.r) > CLOSE}
    sizes = {place: abs(pair.r) for place, pair in wanted.items()}
    if case.goal == "top_k":
        assert found.keys() <= strongest(found, wanted, sizes, case.k) and len(found) <= case.k
    elif case.goal == "n_neighbors":
        lists = (reference.partners(wanted, c, not case.two_tables) for c in range(n_left))
        assert found.keys() <= set().union(*(strongest(found, own, sizes, case.k) for own in lists))
    else:
        assert found.keys() == wanted.keys()


def compare_selection(case, X, question, defined, options, rows, rng):
    y = rng.standard_normal(case.n_columns if case.selector == "given" else case.n_rows)
    keep = rng.choice(case.n_columns, rng.choice([0, 0, 2]), replace=False).tolist()
    selector = KeepBest(y) if case.selector == "given" else case.selector
    detector = CorrelationOutlierDetector(
        selector=selector, keep=keep, store_pairs=case.store_pairs, **options
    )
    table = contain(case, X, question.categories)
    detector.fit(table, y if case.selector == "target" else None, **rows)
    found, wanted = as_dict(detector), reference.wanted(defined, question)
    assert_values(detector.get_pairs(), found, wanted, case)
    assert case.store_pairs == "dropped" or found.keys() == wanted.keys()
    kept = reference.select(case.selector, X, y, question, defined, keep)
    assert set(detector.get_support(indices=True)) == kept


def compare_significance(case, tables, question, defined, options):
    if case.goal == "stream":
        parts = list(iter_outlier_pairs(*tables, alpha=case.alpha, **options))
    else:
        with mock.patch("skoutliers._search.corrections._FEW_PAIRS", 10):
            parts = [
                find_significant_pairs(
                    *tables, alpha=case.alpha, correction=case.correction, **options
                )
            ]
    n_tested = parts[0].report.n_pairs_tested if parts else 0
    passing = reference.significant(defined, question, n_tested, case.alpha, case.correction)
    expected = passing.keys() & reference.wanted(defined, question).keys()
    assert sorted(place for part in parts for place in as_dict(part)) == sorted(expected)
    for part in parts:
        frame, found = part.to_frame(), as_dict(part)
        assert_values(frame, found, defined, case)
        if case.correction == "fdr":
            np.testing.assert_allclose(frame["q_value"], [passing[at] for at in found], 1e-4, 1e-6)


def compare(case, rng):
    given_covariates, covariates = make_covariates(case, rng)
    X = make_values(case, covariates, rng)
    categories = make_categories(X, rng) if case.method == "association" else ()
    X = make_gaps(case, X, rng)
    n, weights = case.n_columns, make_weights(case, rng)
    question = reference.Question(
        case.rho, case.method, case.sign, case.min_periods, weights, covariates
    )
    question.categories = categories
    question.epsilon = np.finfo("float32" if case.dtype == "float32" else "float64").eps
    if case.pairs in ("window", "both"):
        question.window = int(rng.integers(1, n))
        question.positions = rng.integers(2 * n, size=n) if rng.random() < 0.5 else None
    if case.pairs in ("groups", "both"):
        question.groups = rng.integers(2, size=n)
    tables = [X[:, : n // 2], X[:, n // 2 :]] if case.two_tables else [X, None]
    question.first_of_y = n // 2 * case.two_tables
    defined = reference.defined_pairs(*tables, question)
    least = (case.rho or -1) - reference.TOLERANCE
    assume(all(abs(abs(pair.r) - least) > reference.TOLERANCE / 2 for pair in defined.values()))

    options = {name: getattr(case, name) for name in ("rho", "method", "sign", "min_periods")}
    options |= {"algorithm": case.algorithm, "random_state": case.seed % 2**31}
    options |= {"window": question.window, "miss_probability": 1e-9}
    for name, own in [
        ("feature_positions", question.positions),
        ("feature_groups", question.groups),
    ]:
        options[name] = np.split(own, [n // 2]) if case.two_tables and own is not None else own
    rows = {"sample_weight": weights, "covariates": given_covariates}
    if case.goal == "select":
        return compare_selection(case, X, question, defined, options, rows, rng)
    if case.goal in ("top_k", "n_neighbors"):
        options[case.goal] = case.k
    contained = [
        contain(case, table, categories, first)
        for table, first in zip(tables, (0, n // 2), strict=True)
        if table is not None
    ]
    if case.goal in TESTED:
        assume(
            weights is None
            or weights.sum() > 3 + (0 if covariates is None else covariates.shape[1])
        )
        return compare_significance(case, contained, question, defined, options | rows)
    result = find_outlier_pairs(*contained, **options, **rows)
    assert_values(result.to_frame(), as_dict(result), defined, case)
    assert_answer(as_dict(result), reference.wanted(defined, question), case, tables[0].shape[1])


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=8 * settings().max_examples, suppress_health_check=list(HealthCheck))
@given(cases())
def test_options_together_give_the_references_answer(case):
    rng = np.random.default_rng(case.seed)
    with other_rates(rng) if case.other_rates else mock.patch.dict({}):
        compare(case, rng)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=2 * settings().max_examples, suppress_health_check=list(HealthCheck))
@given(cases())
def test_interactions_give_the_references_answer(case):
    assume(case.method == "pearson")
    case = replace(case, n_columns=min(case.n_columns, 36), goal="top_k", sign="both")
    rng = np.random.default_rng(case.seed)
    given_covariates, covariates = make_covariates(case, rng)
    X = make_values(case, covariates, rng)
    y = X[:, 0] * X[:, 1] + X[:, 2] + (1 + X.std()) * rng.standard_normal(case.n_rows)
    y[2:][rng.random(len(y) - 2) < rng.choice([0, 0.1]) * (len(y) > 9)] = np.nan
    X, kept = make_gaps(case, X, rng), ~np.isnan(y)
    epsilon = np.finfo(case.dtype).eps if case.dtype.startswith("float") else 0.0
    question = reference.Question(
        min_periods=case.min_periods,
        covariates=None if covariates is None else covariates[kept],
        epsilon=epsilon,
    )
    default = reference.default_min_periods(kept.sum(), question)
    defined = {
        (i, j): reference.interaction(X[kept, i], X[kept, j], y[kept], question, default)
        for i, j in combinations(range(case.n_columns), 2)
    }
    defined = {place: pair for place, pair in defined.items() if not np.isnan(pair.r)}
    options = {"covariates": given_covariates, "min_periods": case.min_periods, "top_k": case.k}
    alpha = case.alpha if case.other_rates else None
    result = find_interactions(contain(case, X), y, alpha=alpha, **options)
    assert_values(result.to_frame(), as_dict(result), defined, case)
    if alpha:
        defined = {k: pair for k, pair in defined.items() if reference.p_value(pair) <= alpha}
    assert_answer(as_dict(result), defined, case, case.n_columns)
