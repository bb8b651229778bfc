"""Rounding to int8 at random."""

import numpy as np
import pytest
from oracle import as_dict, binomial_bound
from scipy import stats

from skoutliers import _kernels, find_outlier_pairs
from skoutliers._engines.exact import axes, products, sizing

N_ROWS, N_PAIRS, SEEDS = 64, 1000, range(20)
PLANS = {
    "int8": lambda shape: products.Int8Plan(shape.rho, N_ROWS, 0.0, shape.miss),
    "axes": lambda shape: axes.AxesPlan(shape.rho, 16, 0.0, shape.miss),
}


def planted(steps):
    """Two tables and the cosine of their k-th columns. All rows but one are so many int8 steps."""
    X = np.random.default_rng(0).choice([-steps, steps], (N_ROWS, N_PAIRS))
    X[0] = _kernels.INT8_LIMIT
    Y = X * np.where(np.arange(N_ROWS) < 56, 1, -1)[:, None]
    return X, Y, X[:, 0] @ Y[:, 0] / (X[:, 0] @ X[:, 0])


def count_misses(steps, budget):
    X, Y, rho = planted(steps)
    options = {"rho": rho, "method": "cosine", "miss_probability": budget}
    runs = [find_outlier_pairs(X, Y, random_state=seed, **options) for seed in SEEDS]
    assert {found.report.miss_probability for found in runs} == {budget}
    return sum(N_PAIRS - sum(i == j for i, j in as_dict(found)) for found in runs)


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_calibration(force_plan, plan):
    """Hoeffding's bound is so loose that a wrong allowance would still keep the budget.

    So the misses are held to the normal law itself. Each column is allowed the spread, in steps,
    and its error has a deviation of at most half a step, which it nearly has here.
    """
    force_plan(plan)
    budget = 0.9
    spread = (np.log(4 / budget) / 2) ** 0.5
    chance = stats.norm.sf(2 * spread / np.hypot(0.5, 0.5))
    assert 0 < count_misses(20.55, budget) <= binomial_bound(len(SEEDS) * N_PAIRS, chance)


def test_only_auto_takes_the_risk_and_reports_it(monkeypatch, force_plan):
    monkeypatch.setattr(sizing, "_WORTH_A_RISK", np.inf)
    force_plan(sizing.plan_int8)
    X = np.random.default_rng(0).standard_normal((400, 2000))
    for algorithm, claim in [("auto", 0.01), ("exact", 0)]:
        found = find_outlier_pairs(X, algorithm=algorithm, miss_probability=0.01, random_state=0)
        assert (found.report.algorithm, found.report.miss_probability) == ("exact", claim)
