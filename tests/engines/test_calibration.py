"""The miss probability, tested where a wrong formula would show."""

from collections import defaultdict

import numpy as np
import pytest
import reference
from oracle import as_dict, binomial_bound, brute_force

from skoutliers import find_outlier_pairs
from skoutliers._engines.gaps import sizing as gaps_plan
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
    monkeypatch.setattr("skoutliers._engines.cartesian.sizing._FREE_SEARCH", 1e30)
    if request.param == "tables":  # which the planner keeps for wider tables than these
        monkeypatch.setattr(hashing_plan, "KEY_BITS", [6])
    return ENGINES[request.param]


def calibrate(wanted, *tables, budgets=(0.1, 0.01), seeds=(1,), **options):
    """Holds the misses to the claim at each budget, and returns the last report."""
    shown = 0
    for budget in budgets:
        runs = [
            find_outlier_pairs(*tables, miss_probability=budget, random_state=seed, **options)
            for seed in seeds
        ]
        claims = [found.report.miss_probability for found in runs]
        assert max(claims) <= budget and not any(found.report.listed_everything for found in runs)
        missed = sum(len(wanted - as_dict(found).keys()) for found in runs)
        assert missed <= binomial_bound(len(runs) * len(wanted), np.mean(claims))
        shown += missed
    assert shown, "without a miss, a right bound cannot be told from a wrong one"
    return runs[-1].report


@pytest.mark.parametrize("two_tables", [False, True])
def test_planted_at_exactly_rho(options, two_tables):
    X, truth = make_outlier_correlations(200, 6000, n_pairs=3000, rho=0.8, random_state=0)
    tables, wanted = [X], set(map(tuple, truth.tolist()))
    if two_tables:
        tables, wanted = [X[:, side] for side in truth.T], {(k, k) for k in range(3000)}
    calibrate(wanted, *tables, **options)


def test_several_rounds(monkeypatch):
    """With so high a mark, each round misses many pairs."""
    monkeypatch.setattr("skoutliers._engines.cartesian.sizing._MARK_SHARES", np.array([0.8]))
    monkeypatch.setattr("skoutliers._engines.cartesian.sizing._FREE_SEARCH", 1e30)
    X, truth = make_outlier_correlations(200, 6000, n_pairs=3000, rho=0.8, random_state=0)
    wanted = set(map(tuple, truth.tolist()))
    assert calibrate(wanted, X, budgets=(0.05, 0.03), algorithm="cartesian").n_rounds > 1


def test_signs_at_exactly_rho(options):
    rng = np.random.default_rng(0)
    half = rng.choice(np.array([-1, 1], np.int8), (200, 2000), p=[0.4, 0.6])
    flips = rng.permuted(np.repeat([[-1], [1]], [30, 170], axis=0) * np.ones(2000, int), axis=0)
    X = np.hstack([half, half * flips])
    calibrate({(k, k + 2000) for k in range(2000)}, X, rho=0.7, method="cosine", **options)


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
def test_clustered_real_data(real_clusters, options):
    X, rho, wanted = real_clusters
    assert len(wanted) > 100
    seeds = range(-(-400 // len(wanted)))
    calibrate(wanted, X, rho=rho, budgets=(0.5, 0.1, 0.01), seeds=seeds, **options)


def losing_in_gaps(n_pairs, lost):
    """Pairs at 0.8 on their shared rows. Each column has ``lost`` of its squares in the others."""
    X, truth = make_outlier_correlations(196, 2 * n_pairs, n_pairs=n_pairs, rho=0.8, random_state=0)
    X = np.vstack([(X - X.mean(axis=0)) / X.std(axis=0), np.full((4, 2 * n_pairs), np.nan)])
    rng, size = np.random.default_rng(0), (196 * lost / (1 - lost) / 2) ** 0.5
    for pair in truth:
        X[196:198, pair[0]] = X[198:, pair[1]] = size, -size
        X[:, pair] = rng.permutation(X[:, pair])
    return X, set(map(tuple, truth.tolist()))


@pytest.fixture
def cutoff_at_nine_tenths(monkeypatch):
    monkeypatch.setattr(gaps_plan, "_CUTOFFS", np.array([0.9]))


@pytest.mark.usefixtures("cutoff_at_nine_tenths")
def test_with_gaps(options):
    """With zeros in their gaps, the pairs are just above the cutoff: only the engine sees them."""
    X, wanted = losing_in_gaps(2000, 0.098)
    assert calibrate(wanted, X, **options).n_masked_pairs == 0


@pytest.mark.usefixtures("cutoff_at_nine_tenths")
def test_gaps_hide_no_pair_just_below_the_cutoff():
    """The scan lists these, however many the engine misses."""
    X, wanted = losing_in_gaps(1000, 0.102)
    found = find_outlier_pairs(X, algorithm="hashing", miss_probability=0.5, random_state=1)
    assert as_dict(found).keys() == wanted and found.report.n_masked_pairs == 0


@pytest.mark.parametrize("measure", ["kendall", "bicor", "spearman", "weights", "covariates"])
def test_each_measure(options, measure):
    """All pairs are one pair with its rows shuffled, so each is at exactly the threshold."""
    rng, n = np.random.default_rng(0), 1000
    pair, kinds = rng.standard_normal((200, 2)) @ [[1, 1], [0, 0.5]], np.arange(200) // 100
    if measure == "kendall":  # its bound is tightest where the ranks are rotated
        pair = np.column_stack([np.arange(200), np.roll(np.arange(200), 8)])
        kinds = 0 * kinds
    order = np.argsort(rng.random((n, 200)) + kinds, axis=1)
    X = pair[order].transpose(1, 0, 2).reshape(200, 2 * n)
    given = {"weights": {"sample_weight": 1 + 2 * kinds}, "covariates": {"covariates": kinds}}
    rows = given.get(measure, {"method": measure})
    rho, options = find_outlier_pairs(X[:, :2], rho=0.5, **rows).correlations[0], options | rows
    calibrate({(k, k + 1) for k in range(0, 2 * n, 2)}, X, budgets=[0.2], rho=rho, **options)


@pytest.mark.parametrize("measure", ["covariates", "bicor"])
def test_measures_that_are_fitted_again_on_the_shared_rows(options, measure):
    """Each column's largest values lie in its partner's gaps, and every pair is at rho."""
    rng, n, levels = np.random.default_rng(0), 1100, np.arange(600) // 60
    pair = rng.standard_normal((600, 2)) @ [[1, 1], [0, 0.4]]
    pair[:2], pair[-2:] = [4, np.nan], [np.nan, -4]
    given = {"method": "bicor"}
    if measure == "covariates":
        given = {"covariates": np.column_stack([levels, levels == 0]) * 1.0}
        pair += levels[:, None]
    rho = reference.correlations(pair, **given)[0, 1]
    order = np.argsort(rng.random((n, 600)) + levels, axis=1)
    X = pair[order].transpose(1, 0, 2).reshape(600, 2 * n)
    found = find_outlier_pairs(X, rho=rho, miss_probability=0.2, random_state=1, **given, **options)
    assert found.report.n_masked_pairs == 0 and found.report.algorithm != "exact"
    missed = {(k, k + 1) for k in range(0, 2 * n, 2)} - as_dict(found).keys()
    assert len(missed) <= binomial_bound(n, found.report.miss_probability)


def test_long_sketches_at_a_low_threshold(monkeypatch):
    monkeypatch.setattr(hashing_plan, "_PROBE_PLANES", ())
    monkeypatch.setattr(hashing_plan, "_FILTER_WORDS", ())
    monkeypatch.setattr(hashing_plan, "_ways_to_probe", hashing_plan._ways_to_probe.__wrapped__)
    X, truth = make_outlier_correlations(10_000, 1600, n_pairs=800, rho=0.1, random_state=0)
    calibrate(set(map(tuple, truth.tolist())), X, rho=0.1, algorithm="hashing")
