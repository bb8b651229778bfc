"""The exact engine on principal axes."""

import numpy as np
import pytest
from oracle import assert_pairs, brute_force, clustered
from other_input import assert_lazy_ranked_and_gapped_pairs

from skoutliers import _kernels, find_outlier_pairs
from skoutliers._engines.exact import axes


@pytest.fixture
def only_axes(monkeypatch, force_plan):
    """In several tiles."""
    force_plan(lambda shape: axes.AxesPlan(shape.rho, 16, 0.0))
    monkeypatch.setattr(axes, "tile_width", lambda side, product: 150)


@pytest.mark.usefixtures("tier", "only_axes")
@pytest.mark.parametrize("n_factors", [3, 100])
@pytest.mark.parametrize("rho", [0.05, 0.8, 1])
def test_it_equals_brute_force(n_factors, rho):
    X = clustered(70, 400, seed=0, n_factors=n_factors)
    X[:, 399], X[:, 200], X[:, 7], X[3, 9] = X[:, 0], 5 - X[:, 1], 1, 1e4
    options = {"rho": rho, "random_state": 0}
    assert_pairs(find_outlier_pairs(X, **options), brute_force(X, rho))
    between = find_outlier_pairs(X[:, :170], X[:, 170:], **options)
    assert_pairs(between, brute_force(X[:, :170], rho, X[:, 170:]))


@pytest.mark.usefixtures("only_axes")
def test_other_input():
    assert_lazy_ranked_and_gapped_pairs()


def test_the_planner_takes_axes_against_a_strong_background():
    if _kernels.tier_name() == "portable":
        pytest.skip("this tier multiplies in float32")
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 6)) @ rng.standard_normal((6, 6000))
    X += 0.4 * rng.standard_normal(X.shape)
    found = find_outlier_pairs(X, rho=0.95, algorithm="exact", random_state=0)
    assert_pairs(found, brute_force(X, 0.95))
    assert found.report.plan == "principal axes"
    assert found.report.miss_probability == 0
    assert found.report.work_by_phase["listing"] < 0.1 * len(X) * found.report.n_pairs_tested
