"""What holds for a search whichever engine runs it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import as_dict, assert_pairs, brute_force, clustered, pandas_pairs, with_gaps
from scipy import sparse

from skoutliers import find_outlier_pairs

tables = st.builds(clustered, st.integers(3, 40), st.integers(2, 40), st.integers(0, 10**6))
thresholds = st.sampled_from([0.3, 0.7, 0.95])


@settings(max_examples=12)
@given(tables, thresholds, st.sampled_from(["pearson", "spearman"]), st.sampled_from([0, 0.2]))
def test_dense_sparse_and_framed_input_equal_brute_force(algorithm, X, rho, method, share):
    X = with_gaps(np.where(X < 0, 0, X.round(1)), share, seed=0)
    expected = pandas_pairs(X, rho, 3, method)
    options = {"rho": rho, "method": method, "min_periods": 3, "algorithm": algorithm}
    for kind in (np.asarray, sparse.csr_array, pd.DataFrame):
        assert_pairs(find_outlier_pairs(kind(X), random_state=0, **options), expected)


@given(tables, thresholds, st.integers(0, 10**6), st.sampled_from([0, 0.2]))
def test_shift_scale_and_order_change_nothing(algorithm, X, rho, seed, share):
    rng, n = np.random.default_rng(seed), X.shape[1]
    X, order, signs = (
        with_gaps((X * 1000).round(), share, seed),
        rng.permutation(n),
        rng.choice([-1, 1], n),
    )
    moved = np.ldexp((X + rng.choice([0, 2**52, -(10**9)], n)) * signs, rng.integers(-1074, 970, n))
    before, after = (
        as_dict(find_outlier_pairs(T, rho=rho, algorithm=algorithm, random_state=0))
        for T in (X, moved[:, order])
    )
    undone = {
        tuple(sorted(order[[*pair]])): r * signs[order[[*pair]]].prod() for pair, r in after.items()
    }
    assert undone == pytest.approx(before, abs=1e-12)


@pytest.mark.parametrize("sign, factor", [("positive", 1), ("negative", -1)])
def test_sign(algorithm, sign, factor):
    X = clustered(60, 200, seed=0)
    expected = {pair: r for pair, r in brute_force(X, 0.8).items() if r * factor > 0}
    assert_pairs(find_outlier_pairs(X, sign=sign, algorithm=algorithm, random_state=0), expected)


def test_auto_fits_the_engine_to_the_table():
    def chosen(*shape):
        X = np.random.default_rng(0).standard_normal(shape, np.float32)
        return find_outlier_pairs(X, rho=0.9, random_state=0).report

    small, wide = chosen(200, 30), chosen(64, 400_000)
    assert (small.algorithm, small.miss_probability, small.block_size) == ("exact", 0, None)
    assert wide.algorithm == "hashing" and wide.listed_fraction < 0.5


def test_only_verbose_prints(capsys):
    X = np.random.default_rng(0).standard_normal((200, 240))
    find_outlier_pairs(X, gamma=0.2, random_state=0)
    assert capsys.readouterr() == ("", "")
    find_outlier_pairs(X, gamma=0.2, random_state=0, verbose=1)
    out, err = capsys.readouterr()
    assert out.count("skoutliers:") == 2 and "no pairs. Columns: 240" in out
    assert "cartesian (blocks of 3" in out and "round 1" in err


def test_a_measured_tau_is_below_rho_when_most_pairs_are_outliers():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 30))
    X[:, :20] = X[:, :1] + 0.05 * X[:, :20]
    assert 0 < find_outlier_pairs(X, rho=0.9, random_state=0).report.tau < 0.4
