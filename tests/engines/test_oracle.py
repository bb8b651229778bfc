"""Every engine returns the pairs of a float64 brute force."""

from functools import cache

import numpy as np
import pytest
from oracle import assert_pairs, brute_force, clustered

from skoutliers import find_outlier_pairs
from skoutliers.datasets import make_outlier_correlations

VARIANTS = [
    {"algorithm": "auto"},
    {"algorithm": "exact"},
    {"algorithm": "hashing"},
    {"algorithm": "cartesian"},
    {"algorithm": "valiant"},
    {"gamma": 0.3, "kappa": 0.5},
    {"gamma": 0.2, "strassen_levels": 2},
]
_MOST_COLUMNS = 6000  # of a real table, for the brute force to take a second
each_variant = pytest.mark.parametrize("options", VARIANTS, ids=str)


@each_variant
@pytest.mark.parametrize("rho", [0.7, 0.9, 1.0])
def test_planted_pairs_at_exactly_rho(options, rho):
    X, truth = make_outlier_correlations(150, 1501, n_pairs=60, rho=rho, random_state=0)
    found = find_outlier_pairs(X, rho=rho, random_state=1, **options)
    assert_pairs(found, brute_force(X, rho))
    assert sorted(found.indices.tolist()) == truth.tolist()
    assert found.report.miss_probability <= 1e-6 and not found.report.listed_everything


@each_variant
@pytest.mark.parametrize("split", [3, 400, 898])
def test_two_tables(options, split):
    T = clustered(120, 900, seed=0)
    X, Y = T[:, :split].astype(np.float32), T[:, split:]
    found = find_outlier_pairs(X, Y, rho=0.75, random_state=0, **options)
    assert_pairs(found, brute_force(X, 0.75, Y))
    assert len(found) and found.to_sparse().shape == (split, 900 - split)


@each_variant
def test_cosine_on_signs_and_on_numbers(options):
    T = clustered(200, 700, seed=0) + 0.3
    for X in (T, np.sign(T).astype(np.int8)):
        found = find_outlier_pairs(X, rho=0.7, method="cosine", random_state=0, **options)
        assert_pairs(found, brute_force(X, 0.7, centre=False))


@pytest.mark.parametrize("shape", [(3, 9), (3, 70), (9000, 40), (300_000, 20)])
def test_short_and_tall_tables(algorithm, shape):
    X = clustered(*shape, seed=0)
    found = find_outlier_pairs(X, rho=0.75, algorithm=algorithm, random_state=0)
    assert_pairs(found, brute_force(X, 0.75))


@pytest.mark.parametrize("engine", ["exact", "hashing", "cartesian"])
def test_every_tier(tier, engine):
    X = clustered(90, 2300, seed=0)
    found = find_outlier_pairs(X, rho=0.85, algorithm=engine, random_state=0)
    assert_pairs(found, brute_force(X, 0.85))


@pytest.mark.parametrize("engine", ["exact", "hashing", "cartesian"])
def test_more_candidates_than_one_call_returns(engine):
    X = np.random.default_rng(0).standard_normal((6, 1)) * np.arange(1, 2501)
    found = find_outlier_pairs(X, algorithm=engine, random_state=0)
    codes = np.sort(found.indices @ [2500, 1])
    assert np.array_equal(codes, np.flatnonzero(np.triu(np.ones((2500, 2500)), 1)))


@pytest.fixture(scope="module")
def real_pairs(real):
    return cache(lambda name: brute_force(real(name)[:, :_MOST_COLUMNS], 0.8))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["auto", "exact", "hashing", "cartesian"])
@pytest.mark.parametrize("rho", [0.8, 0.95])
@pytest.mark.parametrize("name", ["mice_geno", "arcene", "pbmc_counts"])
def test_real_tables(real, real_pairs, name, rho, engine):
    expected = {pair: r for pair, r in real_pairs(name).items() if abs(r) >= rho - 1e-12}
    found = find_outlier_pairs(
        real(name)[:, :_MOST_COLUMNS], rho=rho, algorithm=engine, random_state=0
    )
    assert_pairs(found, expected)


@pytest.mark.slow
@each_variant
@pytest.mark.parametrize("name", ["mice_geno", "arcene"])
def test_real_tables_in_one_and_two_parts(real, name, options):
    T = real(name)[:, :900]
    X, Y = T[:, ::2], T[:, 1::2]
    assert_pairs(find_outlier_pairs(T, rho=0.9, random_state=0, **options), brute_force(T, 0.9))
    found = find_outlier_pairs(X, Y, rho=0.9, random_state=0, **options)
    assert_pairs(found, brute_force(X, 0.9, Y))
