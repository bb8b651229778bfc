"""The exact engine's product by look-ups."""

import numpy as np
import pytest
from oracle import (
    as_dict,
    assert_pairs,
    binomial_bound,
    brute_force,
    clustered,
)
from other_input import assert_lazy_ranked_and_gapped_pairs
from scipy import linalg, sparse

from skoutliers import _kernels, find_outlier_pairs
from skoutliers._engines.exact import lookup


@pytest.fixture(params=[1, 2, 3], ids="{} bits".format)
def only_lookups(request, monkeypatch, force_plan):
    """In several tiles, which end inside a group of columns."""
    force_plan(lambda shape: lookup.LookupPlan(shape.rho, shape.miss, request.param, 0.0))
    monkeypatch.setattr(lookup, "tile_width", lambda side, product: 300)
    return request.param


@pytest.mark.usefixtures("tier", "only_lookups")
@pytest.mark.parametrize("n_rows", [5, 70, 257])
@pytest.mark.parametrize("rho", [0.05, 0.8, 1])
def test_it_equals_brute_force(n_rows, rho):
    X = clustered(n_rows, 400, seed=0, n_factors=20)
    X[:, 399], X[:, 200], X[:, 7], X[3, 9] = X[:, 0], 5 - X[:, 1], 1, 1e4
    options = {"rho": rho, "random_state": 0, "miss_probability": 1e-9}
    assert_pairs(find_outlier_pairs(X, **options), brute_force(X, rho))
    between = find_outlier_pairs(X[:, :70], X[:, 70:], **options)
    assert_pairs(between, brute_force(X[:, :70], rho, X[:, 70:]))


def test_copies_at_the_greatest_depth(only_lookups):
    """Their sums are the largest that a byte and 16 bits have to hold."""
    X = np.random.default_rng(0).standard_normal((_kernels.MOST_CODES * 6 // only_lookups, 40))
    found = find_outlier_pairs(np.hstack([X, X * np.resize([1, -1], 40)]), rho=1, random_state=0)
    assert as_dict(found).keys() == {(k, k + 40) for k in range(40)}


@pytest.mark.usefixtures("only_lookups")
def test_other_input():
    assert_lazy_ranked_and_gapped_pairs()
    X = clustered(70, 400, seed=1, n_factors=20)
    thin = np.maximum(X - np.quantile(X, 0.8, axis=0), 0)
    found = find_outlier_pairs(sparse.csr_array(thin), rho=0.8, random_state=0)
    assert_pairs(found, brute_force(thin, 0.8))


def orthogonal_columns(kind, n_rows):
    if kind == "noise":
        return np.linalg.qr(np.random.default_rng(0).standard_normal((n_rows, n_rows)))[0]
    return np.eye(n_rows) if kind == "one-hot" else linalg.hadamard(n_rows) / n_rows**0.5


@pytest.mark.usefixtures("only_lookups")
@pytest.mark.parametrize(
    ("kind", "n_rows", "rho"),
    [("noise", 200, 0.4), ("one-hot", 64, 0.9), ("one-hot", 600, 0.2), ("Walsh", 256, 0.6)],
)
def test_calibration(kind, n_rows, rho):
    """The columns are orthogonal but for the pairs, so that those are missed independently."""
    X, rest = np.split(orthogonal_columns(kind, n_rows), 2, axis=1)
    signs = np.resize([1, -1], n_rows // 2)
    Y = (rho * X + (1 - rho**2) ** 0.5 * rest) * signs
    options = {"rho": rho, "method": "cosine", "min_periods": 2}
    for miss, fewest in [(0.03, 6), (0.003, 0)]:  # without misses, a wrong bound would not show
        runs = [
            find_outlier_pairs(X, Y, miss_probability=miss, random_state=seed, **options)
            for seed in range(4000 // n_rows)
        ]
        assert {found.report.miss_probability for found in runs} == {miss}
        planted = len(runs) * X.shape[1]
        assert fewest <= planted - sum(map(len, runs)) <= binomial_bound(planted, miss)


def test_only_auto_takes_it():
    if _kernels.tier_name() == "portable" or _kernels.dot_product():
        pytest.skip("which product pays depends on the tier")
    X = np.random.default_rng(0).standard_normal((600, 6000))
    found = find_outlier_pairs(X, rho=0.19, random_state=0)
    assert found.report.plan == "look-ups"
    assert "by look-ups" in repr(found) and "exact" not in repr(found) + found._repr_html_()
    assert (found.report.algorithm, found.report.miss_probability) == ("exact", 1e-6)
    certain = find_outlier_pairs(X, rho=0.19, algorithm="exact", random_state=0)
    assert certain.report.plan != "look-ups" and "by exact" in repr(certain)
    assert certain.report.miss_probability == 0
    assert len(found) > 10 and as_dict(found) == as_dict(certain)
