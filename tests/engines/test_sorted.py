"""Genotypes with gaps, by the limits that their allele frequencies put on their mismatches."""

import numpy as np
import pytest
from oracle import assert_pairs, genotypes, on_shared_rows, pandas_pairs
from scipy import sparse

from skoutliers import find_outlier_pairs
from skoutliers._engines.gaps import sorted as engine
from skoutliers._engines.gaps.strata import stratify


def between(pairs, first):
    return {(i, j - first): r for (i, j), r in pairs.items() if i < first <= j}


@pytest.mark.parametrize("rho", [0.45, 0.83, 1.0])
@pytest.mark.parametrize("n_rows", [12, 150])
def test_the_pairs_of_pandas_in_one_table_and_between_two(sorted_dosages, monkeypatch, n_rows, rho):
    monkeypatch.setattr(engine, "_QUERIES", 50)
    X = genotypes(n_rows, 300, seed=0, n_factors=9)
    X[:, 280:] = np.where(X[:, :20] == 0, np.nan, 5 - X[:, :20])
    expected, options = pandas_pairs(X, rho, 3), {"rho": rho, "min_periods": 3}
    found = find_outlier_pairs(X, **options)
    assert_pairs(found, expected)
    assert "sorted dosages" in found.report.plan and found.report.miss_probability == 0
    two = find_outlier_pairs(X[:, :130], sparse.csc_array(X[:, 130:]), **options)
    assert_pairs(two, between(expected, 130))


@pytest.mark.parametrize("misfits", [[3, 4, 70, 71], range(100)])
def test_columns_with_other_values_take_the_masked_product(sorted_dosages, misfits):
    X = genotypes(80, 100, seed=0, n_factors=2)
    X[1, misfits] = 0.5
    expected, found = pandas_pairs(X, 0.6), find_outlier_pairs(X, rho=0.6)
    assert_pairs(found, expected)
    assert set(found.report.plan.split(" + ")) == {"sorted dosages", "masked product"}
    assert_pairs(find_outlier_pairs(X[:, :50], X[:, 50:], rho=0.6), between(expected, 50))


def test_a_scan_with_more_pairs_than_room_resumes(sorted_dosages):
    X = np.repeat(genotypes(30, 3, seed=0, n_factors=1)[:, :1], 1500, axis=1)
    X[np.arange(1500) % 30, np.arange(1500)] = np.nan
    found = find_outlier_pairs(X, rho=0.99)
    assert (
        found.report.n_candidates == len(np.unique(found.indices @ [1500, 1])) == 1500 * 1499 // 2
    )


def test_strata_stay_few_however_the_counts_are_spread():
    rng = np.random.default_rng(0)
    counts = rng.multinomial(1000, rng.dirichlet([1, 1, 1, 1], 50_000))[:, :3]
    strata = stratify(counts, 1000, len(counts))
    assert 1000 < len(strata.keys) < 3000 and sorted(strata.members) == list(range(50_000))


def test_real_genotypes_with_gaps(real, sorted_dosages):
    X, rng = real("mice_geno")[:300, :3000].astype(float), np.random.default_rng(0)
    X[rng.random(X.shape) < rng.exponential(0.03, 3000)] = np.nan
    found = find_outlier_pairs(X, rho=0.93, random_state=0)
    assert_pairs(found, on_shared_rows(X, 0.93))
