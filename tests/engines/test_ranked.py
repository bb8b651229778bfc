"""Spearman's pairs with gaps, by the int8 product at thresholds that the gaps lower."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracle import assert_pairs, clustered, filled_units, pandas_pairs, with_gaps
from scipy import sparse

from skoutliers import find_outlier_pairs
from skoutliers._engines import plans
from skoutliers._engines.gaps import ranked


def margins(X):
    """By how much each pair's product is above the least that its own correlation allows."""
    frame = pd.DataFrame(X)
    sizes, ranks = frame.corr("spearman").abs().to_numpy(), 2 * frame.rank()
    unit = 1 / np.sqrt(((ranks - ranks.mean()) ** 2).sum().to_numpy())
    present = frame.count().to_numpy()
    taken = ranked.lowerings(sizes, len(X), present, unit, len(X) - present[:, None])
    Z = filled_units(ranks.to_numpy())
    return (np.abs(Z.T @ Z) - (sizes - taken - taken.T))[np.triu(sizes > 0, 1)]


@pytest.mark.parametrize("n_levels", [2, 4, 1000])
@pytest.mark.parametrize("n_rows", [8, 20, 60])
def test_no_values_in_the_gaps_hide_more_than_the_bound(n_rows, n_levels):
    """Values beside the partner's gaps are the lowest, the highest or any. The bound is close."""
    rng, least = np.random.default_rng(0), np.inf
    for _ in range(8):
        X = rng.standard_normal((n_rows, 1)) + rng.uniform(0, 2, 40) * rng.normal(size=(n_rows, 40))
        X = np.floor(X.argsort(0).argsort(0) ** rng.uniform(1, 3) / n_rows**2 * n_levels)
        edge = max(2, n_rows // 8)
        X[:edge] = rng.choice([-1, 1e9, *X[-1, :2]], (1, 40))
        X[:edge] = with_gaps(X[:edge], rng.uniform(0.1, 0.7), seed=rng.integers(99))
        varies = np.nanmax(X, axis=0) > np.nanmin(X, axis=0)
        least = min(least, margins(X[:, varies]).min(initial=np.inf))
    assert least > -1e-9


@pytest.mark.parametrize("n_rows", [20, 200])
def test_the_bound_is_nearly_reached(n_rows):
    """Each column has an extreme rank in the other's gap, and they are at opposite ends."""
    X = np.repeat(np.arange(n_rows, dtype=float)[:, None], 2, axis=1)
    X[0, 1], X[-1, 0] = np.nan, np.nan
    assert 0 <= margins(X)[0] < 4 / n_rows**2


@pytest.mark.parametrize("rho", [0.4, 0.9, 1.0])
@pytest.mark.parametrize("values", ["untied", "rounded", "sparse"])
@pytest.mark.parametrize("n_rows, head", [(13, 16), (130, 64)])
def test_the_plan_finds_the_pairs_of_pandas(monkeypatch, n_rows, head, values, rho):
    kind = plans.Kind("ranked", lambda shape: replace(ranked.plan_ranked(shape), head=head))
    monkeypatch.setattr(plans, "COLUMNS_WITH_GAPS", [kind])
    X = clustered(n_rows, 70, seed=0)
    X = {"untied": X, "rounded": X.round(), "sparse": X * (X > 1)}[values]
    X[:, 50:60] = -X[:, :10]
    X = with_gaps(X, np.linspace(0, 0.2, 70), seed=0)
    table = sparse.csr_array(X) if values == "sparse" else X
    options = {"rho": rho, "method": "spearman", "min_periods": 5}
    found = find_outlier_pairs(table, algorithm="exact", **options)
    assert "ranked" in found.report.plan
    assert_pairs(found, pandas_pairs(X, **options))
