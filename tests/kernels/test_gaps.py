"""The bound that lets engines search filled columns, and the kernels that rest on it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_inputs import assert_screened, checks, source
from kernel_references import gaps as reference
from kernel_references.check import damped
from oracle import clustered, filled_units

from skoutliers import _kernels
from skoutliers._engines.gaps.filled import list_most_gaps_first
from skoutliers._measures import MEASURES
from skoutliers._tables.panel import Panel


def losses(X, rule, cutoff):
    """Whether each pair is listed."""
    queries, start = list_most_gaps_first(_kernels.list_gaps(source(X))), 0
    found = np.zeros((X.shape[1], X.shape[1]), bool)
    while start >= 0:
        pairs, start, *_ = _kernels.find_losses(source(X), queries, rule, cutoff, start)
        found[*pairs.T] = True
    return found


def awkward(seed, n_rows, n_columns, share, tails):
    rng = np.random.default_rng(seed)
    X = clustered(n_rows, n_columns, seed, n_factors=3)
    X = {"normal": X, "spiky": np.exp(2 * X), "genotypes": (X > 1.2) + (X > 2) * 1.0}[tails]
    gaps = rng.random(X.shape) < rng.uniform(0, share, n_columns)
    gaps[:, ::3] |= X[:, ::3] > np.quantile(X, 0.97)  # where its partners are large too
    gaps[0, 0] = True
    X = np.where(gaps, np.nan, X)
    return X[:, pd.DataFrame(X).std().to_numpy() > 0]


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    n_rows=st.integers(12, 150),
    share=st.sampled_from([0.02, 0.2, 0.7]),
    tails=st.sampled_from(["normal", "spiky", "genotypes"]),
    method=st.sampled_from(["pearson", "spearman"]),
    rho=st.floats(0.3, 0.95),
    kept=st.floats(0.2, 0.99),
)
def test_a_pair_keeps_the_cutoff_or_is_listed(seed, n_rows, share, tails, method, rho, kept):
    X, cutoff = awkward(seed, n_rows, 40, share, tails), rho * kept
    r = pd.DataFrame(X).corr(method, min_periods=4).to_numpy()
    prepared = 2 * pd.DataFrame(X).rank().to_numpy() if method == "spearman" else X
    Z, rule = filled_units(prepared), _kernels.SharedRows(rho, MEASURES[method].drift, True, 4)
    listed = losses(prepared, rule, cutoff) if np.isnan(X).any() else np.zeros(r.shape, bool)
    assert (listed | listed.T)[(np.abs(r) >= rho) & (np.abs(Z.T @ Z) < cutoff)].all()


@pytest.mark.usefixtures("tier")
@pytest.mark.parametrize("tails", ["normal", "spiky", "genotypes"])
@pytest.mark.parametrize("n_rows, share", [(70, 0.1), (403, 0.15), (900, 0.5)])
@checks("find_losses")
def test_the_scan_lists_the_losses_and_no_others(n_rows, share, tails):
    X = awkward(0, n_rows, 700 if share < 0.5 else 200, share, tails)
    keeps = reference.kept(X, 0.8)
    for cutoff in (0.7, 0.4):
        found = losses(X, _kernels.SharedRows(0.8, 0, True, 10), cutoff)
        assert found[keeps < cutoff].all() and (keeps[found] < cutoff + 0.002).all()


def test_another_tier_can_resume_the_scan(tier, monkeypatch):
    """Workers with different processors have blocks of different sizes."""
    X, rule = awkward(0, 60, 3000, 0.5, "spiky"), _kernels.SharedRows(0.8, 0, True, 10)
    queries, start = list_most_gaps_first(_kernels.list_gaps(source(X))), 0
    expected, found, turns = losses(X, rule, 0.79), np.zeros((X.shape[1],) * 2, bool), 0
    while start >= 0:
        monkeypatch.setenv("SKOUTLIERS_KERNELS", [tier, "portable"][turns % 2])
        pairs, start, *_ = _kernels.find_losses(source(X), queries, rule, 0.79, start)
        found[*pairs.T], turns = True, turns + 1
    # Blocks differ in the pairs that they list needlessly, within rounding above the cutoff.
    apart = reference.kept(X, 0.8)[found != expected]
    assert turns > 2 and ((apart >= 0.79) & (apart < 0.791)).all() and len(apart) < 20


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    n_rows=st.integers(8, 200),
    tails=st.sampled_from(["normal", "spiky", "genotypes"]),
    share=st.sampled_from([0.01, 0.05, 0.2]),
)
def test_no_dropped_rows_move_a_damped_column_beyond_its_bound(seed, n_rows, tails, share):
    X, bicor, k = awkward(seed, n_rows, 12, 0.1, tails), MEASURES["bicor"], int(1 + share * n_rows)
    for x, bound in zip(X.T, bicor.moves(Panel.whole(X, bicor), k), strict=True):
        x = np.sort(x[~np.isnan(x)])
        before, sizes = damped(x), np.argsort(np.abs(x - np.median(x)))
        for kept in (slice(k, None), slice(-k), sizes[k:], sizes[:-k]):
            if bound < 1:
                after = damped(x[kept])
                scale = before[kept] @ after / max(after @ after, 1e-300)
                moved = np.linalg.norm(before[kept] - scale * after) / np.linalg.norm(before)
                assert moved <= bound


@pytest.mark.usefixtures("tier")
@pytest.mark.parametrize(
    "n_rows, n_columns, share", [(33, 75, 0.7), (1100, 75, 0.7), (61, 530, 0.1)]
)
@checks("gap_bits", "screen_shared")
def test_the_masked_product_keeps_every_pair_and_few_others(n_rows, n_columns, share):
    X = awkward(0, n_rows, n_columns, share, "normal")
    side, rule = _kernels.mask(source(X)), _kernels.SharedRows(0.7, 0, True, 5)
    found = _kernels.screen_shared(n_rows, rule, side, side, True)
    assert np.array_equal(side.gaps.bits[side.gaps.which], reference.gap_bits(X))
    assert_screened(found.pairs, reference.shared_sizes(X, 5), 0.7, 0.02)


@settings(max_examples=100)
@given(
    seed=st.integers(0, 10**6),
    n_rows=st.sampled_from([12, 50, 131, 700]),
    share=st.sampled_from([0.05, 0.3, 0.9]),
    tails=st.sampled_from(["normal", "spiky", "genotypes"]),
    method=st.sampled_from(["pearson", "spearman"]),
    outlier=st.sampled_from([0, 1e3, 1e6]),
)
def test_the_masked_product_keeps_a_pair_at_its_own_value(
    seed, n_rows, share, tails, method, outlier
):
    """An outlier leaves the other rows few steps, or none."""
    X, measure = awkward(seed, n_rows, 12, share, tails), MEASURES[method]
    X[1, ::2], X[1, 1::2] = X[1, ::2] + outlier, np.nan
    X = X[:, pd.DataFrame(X).std().to_numpy() > 0]
    sizes = np.abs(pd.DataFrame(X).corr(method, min_periods=3).to_numpy())
    side = _kernels.mask(source(pd.DataFrame(X).rank().to_numpy() * 2 if measure.drift else X))
    for i, j in zip(*np.nonzero(np.triu(sizes > 0.05, 1)), strict=True):
        rule = _kernels.SharedRows(min(sizes[i, j], 1), measure.drift, True, 3)
        assert [i, j] in _kernels.screen_shared(n_rows, rule, side, side, True).pairs.tolist()


@checks("sum_by_partner")
def test_sums_by_partner():
    rng = np.random.default_rng(0)
    X, lines, origins = rng.standard_normal((150, 11)), rng.random((141, 5)), rng.random(16)
    X[rng.random(X.shape) < np.linspace(0, 0.9, 11)], X[20, 3] = np.nan, np.inf
    partners, rooted = (np.array([1, 3, 9, 10]), np.arange(4) > 1), np.empty((141, 16))
    sums = _kernels.sum_by_partner(X.T.copy(), 7, origins, lines, 2, partners, rooted)
    padded = np.hstack([X[7:148], np.tile(origins[11:], (141, 1))])
    values, gaps = reference.partner_sums(padded, origins, lines, 2, *partners)
    np.testing.assert_allclose(sums.values, values, 1e-12, 1e-12)
    np.testing.assert_allclose(sums.gaps, gaps, 1e-12)
    x = np.nan_to_num(padded - origins, posinf=0)
    np.testing.assert_allclose(rooted, x * lines[:, :1] ** 0.5)
    np.testing.assert_allclose(sums.powers, [np.sum(x**2, axis=0), np.sum(x**4, axis=0)])
