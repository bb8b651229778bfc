"""Windows and groups."""

from functools import cache

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from oracle import assert_pairs, brute_force, clustered, on_shared_rows, pandas_pairs, with_gaps
from scipy import sparse

from skoutliers import find_outlier_pairs, has_outlier_pair
from skoutliers._search import scope

RNG = np.random.default_rng(0)
POSITIONS = RNG.permutation(np.r_[RNG.integers(-2000, 2000, 450), np.full(150, 7)])
GROUPS = RNG.choice(["x", "y", "z"], 600, p=[0.7, 0.29, 0.01])
LIMITS = {
    "neighbours": {"window": 2},
    "equal positions": {"window": 0, "feature_positions": POSITIONS},
    "tenths": {"window": 30.3, "feature_positions": POSITIONS / 10},
    "groups": {"feature_groups": GROUPS},
    "both": {"window": 900, "feature_positions": POSITIONS, "feature_groups": list(GROUPS)},
}
HALF_ZERO = with_gaps(np.maximum(clustered(40, 600, seed=0, n_factors=40), 0), 0.02, seed=0)
WEIGHTS = 1 + np.arange(40) % 3
each_limit = pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)


def allowed(n, window=np.inf, feature_positions=None, feature_groups=None):
    places = np.arange(n) if feature_positions is None else feature_positions
    groups = np.zeros(n) if feature_groups is None else np.array(feature_groups)
    return (np.abs(places[:, None] - places) <= window) & (groups[:, None] == groups)


@cache
def all_pairs(method, weighted):
    return pandas_pairs(HALF_ZERO.repeat(WEIGHTS if weighted else 1, axis=0), 0.8, method=method)


def within(pairs, mask):
    return {pair: r for pair, r in pairs.items() if mask[pair]}


@each_limit
@pytest.mark.parametrize("share", [0, 0.03])
def test_every_engine(algorithm, limits, share):
    X, mask = (
        with_gaps(clustered(100, 600, 0, n_factors=40).round(), share, 0),
        allowed(600, **limits),
    )
    found = find_outlier_pairs(X, algorithm=algorithm, random_state=0, **limits)
    assert_pairs(found, within(on_shared_rows(X, 0.8), mask))
    assert len(found) and found.report.n_pairs_tested == np.triu(mask, 1).sum()


@each_limit
@pytest.mark.parametrize("kind", ["dask", "sparse", "spearman", "weights", "top_k", "blocks"])
def test_other_input_and_questions(limits, kind, monkeypatch):
    X, method = HALF_ZERO, "spearman" if kind == "spearman" else "pearson"
    expected = within(all_pairs(method, kind == "weights"), allowed(600, **limits))
    options = {
        "weights": {"sample_weight": WEIGHTS},
        "top_k": {"rho": None, "top_k": len(expected)},
    }
    T = {"dask": da.from_array(X, (25, 250)), "sparse": sparse.csr_array(X)}.get(kind, X)
    if kind == "blocks":
        monkeypatch.setattr(scope, "_WIDE_RUN", 40)
    found = find_outlier_pairs(T, method=method, random_state=0, **options.get(kind, {}), **limits)
    assert_pairs(found, expected)


@pytest.mark.parametrize("name", ["mice_geno", "soynam_geno"])
def test_real_tables(real, name, algorithm):
    X = real(name)[:300, :600]
    X = np.where(np.isfinite(X), X, np.nan)
    found = find_outlier_pairs(X, rho=0.85, algorithm=algorithm, random_state=0, **LIMITS["both"])
    assert_pairs(found, within(pandas_pairs(X, 0.85), allowed(600, **LIMITS["both"])), 1e-11)


def test_the_cost_follows_the_allowed_pairs():
    X = clustered(64, 30_000, seed=0)
    X[:, 1::2] = X[:, ::2]
    everything = 64 * 30_000**2 / 2
    for limits in ({"window": 50}, {"feature_groups": np.arange(30_000) // 2 % 150}):
        found = find_outlier_pairs(X, rho=0.999, algorithm="exact", random_state=0, **limits)
        assert len(found) == 15_000 and found.report.work < everything / 50


def test_q_values_count_only_the_allowed_pairs():
    X = clustered(30, 40, seed=0, n_factors=3)
    pairs = find_outlier_pairs(X, window=1, random_state=0).to_frame()
    assert pairs["q_value"].iloc[-1] == pytest.approx(
        pairs["p_value"].iloc[-1] * 39 / len(pairs), 1e-9, 0
    )


def test_positions_at_the_ends_of_the_integers():
    X = np.tile(clustered(20, 1, seed=0), 3)
    options = {"feature_positions": [2**63 - 1, -(2**63), 2**63 - 3]}
    assert find_outlier_pairs(X, window=2, **options).indices.tolist() == [[0, 2]]
    assert not has_outlier_pair(X, window=1.9, **options)
    assert_pairs(find_outlier_pairs(X, window=np.inf, **options), brute_force(X, 0.8))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"window": -1}, "window must be None or a number of at least 0"),
        ({"window": np.nan}, "window must be"),
        ({"window": "1kb"}, "window must be"),
        ({"window": 1, "feature_positions": [1, 2]}, r"each of the 3 columns.*\(2,\)"),
        ({"window": 1, "feature_positions": [1, None, 2]}, "missing or infinite for columns 'b'"),
        ({"window": 1, "feature_positions": list("123")}, "must be real numbers"),
        ({"feature_groups": "abc"}, "feature_groups must have one entry"),
        ({"feature_groups": ["x", "x", np.nan]}, "feature_groups is missing.*'c'"),
        ({"feature_groups": pd.Series([1, 1, 2], list("cab"))}, "another order"),
        ({"window": 1, "Y": np.eye(3)}, "one table"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        find_outlier_pairs(pd.DataFrame(np.eye(3), columns=list("abc")), **options)


@pytest.mark.usefixtures("tier")
@pytest.mark.parametrize("dtype, shift", [(np.float32, 0), (np.float64, -1), (np.int8, 5)])
def test_genotypes_are_compared_on_bits(dtype, shift, capsys):
    T = clustered(200, 600, seed=0, n_factors=9)
    X = ((T > 0) * 1 + (T > 1) + shift).astype(dtype)
    X[0, 30:33], X[:, 40] = 9, X[:, 41] * 2  # a few columns are of another kind
    if dtype != np.int8:
        X, X[:, 50] = with_gaps(X, 0.1, seed=0), X[:, 51] / 2
    found = find_outlier_pairs(X, rho=0.6, verbose=1, random_state=0, **LIMITS["tenths"])
    assert_pairs(found, within(pandas_pairs(X, 0.6), allowed(600, **LIMITS["tenths"])))
    assert dtype == np.int8 or "packed dosages" in capsys.readouterr().out
    assert found.report.n_candidates < 1.5 * len(found)
