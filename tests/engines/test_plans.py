"""Which plan each typical table gets, and how the planner shows its choice."""

import re
from dataclasses import replace

import numpy as np
import pytest
from oracle import with_gaps
from scipy import sparse

from skoutliers import find_outlier_pairs
from skoutliers._columns.columns import Columns
from skoutliers._columns.sides import Sides
from skoutliers._engines import plans
from skoutliers._measures import COSINE
from skoutliers._planning.background import sample_backgrounds
from skoutliers._planning.shape import Shape
from skoutliers._runners.threads import ThreadRunner
from skoutliers._tables.arrays import DenseTable
from skoutliers._tables.table import Table

pytestmark = pytest.mark.usefixtures("rates_of_avx2")


def noise(n_rows, n_columns):
    return np.random.default_rng(0).standard_normal((n_rows, n_columns), np.float32)


def few_factors():
    return noise(400, 6) @ noise(6, 6000) + 0.4 * noise(400, 6000)


def words():
    return sparse.random_array((50_000, 5000), density=3e-4, random_state=np.random.default_rng(0))


def genotypes():
    return with_gaps(np.random.default_rng(0).integers(3, size=(400, 20_000)) * 1.0, 0.03, seed=0)


def of_any_frequency():
    rng = np.random.default_rng(0)
    return with_gaps(rng.binomial(2, rng.random(20_000), (200, 20_000)) * 1.0, 0.01, seed=0)


EXACT = {"algorithm": "exact"}
TYPICAL = {
    "tall and narrow": ("direct", lambda: noise(100_000, 3), {}),
    "small": ("int8 product", lambda: noise(500, 500), {}),
    "taller than int8 allows": ("float32 product", lambda: noise(270_000, 40), EXACT),
    "wide": ("hashing", lambda: noise(500, 20_000), {}),
    "wide, and no miss allowed": ("int8 product", lambda: noise(500, 9000), EXACT),
    "threshold near the noise": ("look-ups", lambda: noise(600, 6000), {"rho": 0.19}),
    "a few factors": ("principal axes", few_factors, {"rho": 0.95}),
    "very sparse": ("sparse product", words, {}),
    "few gaps": ("hashing with a gap scan", lambda: with_gaps(noise(1000, 9000), 0.03, seed=0), {}),
    "many gaps": ("masked product", lambda: with_gaps(noise(200, 2000), 0.5, seed=0), {}),
    "short ranks with gaps": (
        "int8 product of ranks",
        lambda: with_gaps(noise(50, 6000), 0.03, seed=0),
        {"method": "spearman", "rho": 0.6},
    ),
    "window, any r": ("direct in a window", lambda: noise(50, 5000), {"window": 1, "rho": 1e-13}),
    "window": ("tiles in a window", lambda: noise(500, 20_000), {"window": 500}),
    "genotypes in a window": ("packed dosages", genotypes, {"window": 20}),
    "genotypes with many gaps": (
        "packed dosages",
        lambda: with_gaps(genotypes()[:, :2000], 0.5, seed=1),
        {},
    ),
    "genotypes with few gaps": ("sorted dosages", of_any_frequency, {"rho": 0.95}),
    "gamma": ("cartesian", lambda: noise(200, 2000), {"gamma": 0.2}),
}


@pytest.mark.parametrize("plan, make, options", TYPICAL.values(), ids=TYPICAL)
def test_typical_tables(plan, make, options):
    report = find_outlier_pairs(make(), random_state=0, **options).report
    assert report.plan.split(" + ")[0] == plan


def test_every_kind_of_plan_has_a_typical_table():
    kinds = plans.COMPLETE_COLUMNS + plans.COLUMNS_WITH_GAPS + plans.IN_A_WINDOW
    assert {kind.name for kind in kinds} <= {plan for plan, _, _ in TYPICAL.values()}


def test_the_plan_for_the_most_pairs_is_named_first():
    X = noise(500, 20_000)
    X[:, :300] = with_gaps(X[:, :300], 0.6, seed=0)
    assert find_outlier_pairs(X, random_state=0).report.plan == "hashing + masked product"


def test_no_plan_runs_without_a_pair_to_test():
    assert find_outlier_pairs(np.ones((5, 3))).report.plan is None


def test_verbose_shows_the_runners_up_from_the_cheapest(capsys):
    find_outlier_pairs(noise(500, 20_000), random_state=0, verbose=1)
    chosen, others = capsys.readouterr().out.split("; runners-up: ")
    assert ": hashing (" in chosen
    assert all(name in others for name in ("direct", "int8 product", "look-ups"))
    seconds = [float(text) for text in re.findall(r"([\d.e+-]+) s\b", chosen + "," + others)]
    assert len(seconds) == 5 and seconds == sorted(seconds)


def test_a_million_light_bulbs_take_hash_tables_at_a_lenient_budget():
    """The look-ups beat a plain scan here, so hashing has to be sized to win."""
    few = Columns(DenseTable(np.sign(noise(256, 2000))), COSINE, np.arange(2000))
    (background,) = sample_backgrounds(ThreadRunner(1), [Sides(few, few)], np.random.default_rng(0))
    many = Columns(Table((256, 2**20)), COSINE, np.arange(2**20))
    shape = Shape(replace(background, sides=Sides(many, many)), 0.5, 0.3, 1, signs=True)
    choice = plans.cheapest(plans.COMPLETE_COLUMNS, shape)
    assert choice.name == "hashing" and choice.plan.n_tables


@pytest.mark.parametrize("is_linked", [True, False])
def test_linked_genotypes_are_counted_in_one_part_whatever_their_gaps(capsys, is_linked):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.integers(3, size=(2000, 60)), 50, axis=1).astype(np.float32)
    X = with_gaps(X if is_linked else rng.permuted(X, axis=0), 0.01, seed=0)
    X[:1200, :50] = np.nan
    report = find_outlier_pairs(X, rho=0.4, random_state=0, verbose=1).report
    assert (report.plan == "packed dosages") == is_linked
    assert ("4,498,500 pairs" in capsys.readouterr().out) == is_linked
    assert report.n_pairs_found == is_linked * 60 * 50 * 49 // 2


@pytest.mark.parametrize("is_linked", [True, False])
def test_complete_genotypes_in_a_window_are_counted_if_they_are_linked(is_linked):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.integers(3, size=(2000, 200), dtype=np.int8), 50, axis=1)
    X = X if is_linked else rng.permuted(X, axis=0)
    report = find_outlier_pairs(X, window=2000, random_state=0).report
    assert report.plan == ("packed dosages" if is_linked else "tiles in a window")
