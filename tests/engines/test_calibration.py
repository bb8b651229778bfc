"""The miss probability, tested where a wrong formula would show."""

from collections import defaultdict

import numpy as np
import pytest
from oracle import as_dict, binomial_bound, brute_force

from skoutliers import find_outlier_pairs
from skoutliers._engines import choice
from skoutliers._engines.exact import sizing as exact_plan
from skoutliers._engines.hashing import sizing as hashing_plan
from skoutliers.datasets import make_outlier_correlations

ENGINES = {
    "cartesian": {"algorithm": "cartesian"},
    "valiant": {"algorithm": "valiant", "gamma": 0.15},
    "two levels": {"gamma": 0.2, "kappa": 0.5},
    "scan": {"algorithm": "hashing"},
    "tables": {"algorithm": "hashing"},
}


@pytest.fixture(params=ENGINES)
def options(request, monkeypatch):
    if request.param == "tables":  # which the planner keeps for wider tables than these
        monkeypatch.setattr(hashing_plan, "KEY_BITS", [6])
    return ENGINES[request.param]


def check(found, wanted, miss):
    report = found.report
    assert report.miss_probability <= miss and not report.listed_everything
    missed = len(wanted - as_dict(found).keys())
    assert missed <= binomial_bound(len(wanted), report.miss_probability)
    return missed


@pytest.mark.parametrize("miss", [0.1, 0.01])
@pytest.mark.parametrize("two_tables", [False, True])
def test_planted_at_exactly_rho(options, miss, two_tables):
    X, truth = make_outlier_correlations(200, 6000, n_pairs=3000, rho=0.8, random_state=0)
    tables, wanted = [X], set(map(tuple, truth.tolist()))
    if two_tables:
        tables, wanted = [X[:, side] for side in truth.T], {(k, k) for k in range(3000)}
    found = find_outlier_pairs(*tables, miss_probability=miss, random_state=1, **options)
    missed = check(found, wanted, miss)
    assert missed or miss < 0.1  # or this test could not tell a right bound from a wrong one


@pytest.mark.parametrize("miss", [0.1, 0.01])
def test_signs_at_exactly_rho(options, miss):
    rng = np.random.default_rng(0)
    half = rng.choice(np.array([-1, 1], np.int8), (200, 2000), p=[0.4, 0.6])
    flips = rng.permuted(np.repeat([[-1], [1]], [30, 170], axis=0) * np.ones(2000, int), axis=0)
    X = np.hstack([half, half * flips])
    found = find_outlier_pairs(
        X, rho=0.7, method="cosine", miss_probability=miss, random_state=1, **options
    )
    check(found, {(k, k + 2000) for k in range(2000)}, miss)


def barely_paired_and_apart(X, rho):
    """Pairs just above rho, no two of which share a column or have columns that pair.

    Near copies have nearly the same sketch, so their pairs are missed together: counting them all
    would not give a binomial law.
    """
    pairs, partners = brute_force(X, rho), defaultdict(set)
    for i, j in pairs:
        partners[i].add(j)
        partners[j].add(i)
    chosen, near = set(), set()
    for (i, j), r in sorted(pairs.items()):
        if abs(r) < rho + 0.015 and not {i, j} & near:
            chosen.add((i, j))
            near |= partners[i] | partners[j]
    return chosen


@pytest.fixture(scope="module", params=[("mice_geno", 0.8), ("arcene", 0.93)], ids=lambda p: p[0])
def real_clusters(request, real):
    name, rho = request.param
    X = real(name)[:, :4000]
    return X, rho, barely_paired_and_apart(X, rho)


@pytest.mark.slow
@pytest.mark.parametrize("miss", [0.1, 0.01])
def test_clustered_real_data(real_clusters, options, miss):
    X, rho, wanted = real_clusters
    assert len(wanted) > 100
    runs = [
        find_outlier_pairs(X, rho=rho, miss_probability=miss, random_state=seed, **options)
        for seed in range(-(-400 // len(wanted)))
    ]
    missed = sum(check(found, wanted, miss) for found in runs)
    claimed = np.mean([found.report.miss_probability for found in runs])
    assert missed <= binomial_bound(len(runs) * len(wanted), claimed)


@pytest.mark.parametrize("miss", [0.1, 0.01])
def test_with_gaps(options, miss):
    """Each pair shares its gaps, so that it stays at exactly rho with zeros in them."""
    X, truth = make_outlier_correlations(198, 4000, n_pairs=2000, rho=0.8, random_state=0)
    X, rng = np.vstack([X, np.full((2, 4000), np.nan)]), np.random.default_rng(0)
    for pair in truth:
        X[:, pair] = rng.permutation(X[:, pair])
    found = find_outlier_pairs(X, miss_probability=miss, random_state=1, **options)
    check(found, set(map(tuple, truth.tolist())), miss)
    assert found.report.n_masked_pairs == 0


@pytest.mark.parametrize("measure", ["kendall", "bicor", "spearman", "weights", "covariates"])
def test_each_measure(options, measure):
    """All pairs are one pair with its rows shuffled, so each is at exactly the threshold."""
    rng, n = np.random.default_rng(0), 1000
    pair, kinds = rng.standard_normal((200, 2)) @ [[1, 1], [0, 0.5]], np.arange(200) // 100
    if measure == "kendall":  # its bound is tightest where a block of rows is reversed
        pair = np.column_stack([np.arange(200), np.r_[np.arange(64)[::-1], 64:200]])
        kinds = 0 * kinds
    order = np.argsort(rng.random((n, 200)) + kinds, axis=1)
    X = pair[order].transpose(1, 0, 2).reshape(200, 2 * n)
    given = {"weights": {"sample_weight": 1 + 2 * kinds}, "covariates": {"covariates": kinds}}
    rows = given.get(measure, {"method": measure})
    rho, options = find_outlier_pairs(X[:, :2], rho=0.5, **rows).correlations[0], options | rows
    found = find_outlier_pairs(X, rho=rho, miss_probability=0.05, random_state=1, **options)
    check(found, {(k, k + 1) for k in range(0, 2 * n, 2)}, 0.05)


@pytest.mark.parametrize("miss", [0.1, 0.01])
def test_long_sketches_at_a_low_threshold(monkeypatch, miss):
    monkeypatch.setattr(hashing_plan, "_PROBE_PLANES", ())
    monkeypatch.setattr(hashing_plan, "_FILTER_WORDS", ())
    hashing_plan._ways_to_probe.cache_clear()
    X, truth = make_outlier_correlations(10_000, 1600, n_pairs=800, rho=0.1, random_state=0)
    options = {"algorithm": "hashing", "miss_probability": miss, "random_state": 1}
    found = find_outlier_pairs(X, rho=0.1, **options)
    hashing_plan._ways_to_probe.cache_clear()
    assert check(found, set(map(tuple, truth.tolist())), miss) or miss < 0.1


@pytest.mark.parametrize("miss", [0.5, 0.01])
def test_random_rounding(monkeypatch, miss):
    """All but one value of a column are equal, so rounding to the nearest would err one way."""
    monkeypatch.setattr(exact_plan, "_WORTH_A_RISK", np.inf)
    monkeypatch.setattr(choice, "_FEWEST_PLANES", 10**6)
    rng, n = np.random.default_rng(0), 1000
    signs = rng.choice([-1.0, 1.0], (400, n))
    X = np.hstack([signs, signs * np.where(np.arange(400) < 360, 1, -1)[:, None]])
    X[0] *= 63 / 10.49
    rho = float(np.abs(X[:, 0] @ X[:, n]) / (X[:, 0] @ X[:, 0]))
    found = find_outlier_pairs(X, rho=rho, method="cosine", miss_probability=miss, random_state=1)
    if found.report.kernels.startswith("avx"):
        assert (found.report.algorithm, found.report.miss_probability) == ("exact", miss)
    check(found, {(k, k + n) for k in range(n)}, miss)
