"""A pair's value is what its measure gives on the table cut down to its shared rows."""

import numpy as np
import pandas as pd
import pytest
import reference
from oracle import as_dict, assert_pairs, clustered, with_gaps
from scipy import sparse

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs


def search(X, algorithm, **options):
    return find_outlier_pairs(X, algorithm=algorithm, random_state=0, **options)


def test_a_curved_covariate_makes_no_pair_of_columns_with_different_gaps(algorithm):
    z = np.linspace(0, 10, 300)
    X = np.exp(z / 3)[:, None] + 0.3 * np.random.default_rng(0).standard_normal((300, 2))
    X[180:, 0] = X[:120, 1] = np.nan
    found = search(X, algorithm, rho=None, top_k=1, covariates=z)
    assert_pairs(found, reference.correlations(X, 0, covariates=z[:, None]))
    assert abs(found.correlations[0]) < 0.3


def test_a_batch_that_a_pair_lacks_costs_no_degree_of_freedom():
    X, batch = clustered(30, 3, seed=0, n_factors=1), np.arange(30) // 10
    X[batch == 2, 0] = np.nan
    detector = CorrelationOutlierDetector(0.1).fit(X, covariates=pd.Categorical(batch))
    question = reference.Question(covariates=np.eye(3)[batch])
    expected = reference.defined_pairs(X, None, question)
    assert [pair.degrees_of_freedom for pair in expected.values()] == [17, 17, 26]
    for i, j, _, _, p, _ in detector.get_pairs().itertuples(index=False):
        assert p == pytest.approx(reference.p_value(expected[i, j]), rel=1e-9)


def test_bicor_of_a_copy_that_lacks_its_lowest_values_is_1(algorithm):
    x = np.random.default_rng(0).standard_normal(200)
    X = np.column_stack([x, np.where(x < np.quantile(x, 0.4), np.nan, x)])
    assert_pairs(search(X, algorithm, rho=0.99, method="bicor"), {(0, 1): 1})


def test_weights_do_not_stand_in_for_rows(algorithm):
    rng = np.random.default_rng(0)
    X = np.where(rng.random((200, 60)) < 0.88, np.nan, rng.standard_normal((200, 60)))
    detector = CorrelationOutlierDetector(algorithm=algorithm, random_state=0)
    expected = detector.fit(X).get_support()
    assert (detector.fit(X, sample_weight=np.full(200, 5.5)).get_support() == expected).all()
    assert expected.sum() > 55


@pytest.mark.parametrize("min_periods", [None, 1])
def test_no_rows_beyond_the_covariates_make_no_pair(algorithm, min_periods):
    rng = np.random.default_rng(0)
    X, covariates = rng.standard_normal((100, 30)), rng.standard_normal((100, 20))
    X[22:] = np.nan
    assert not len(search(X, algorithm, covariates=covariates, min_periods=min_periods))


def test_two_rows_leave_no_degree_of_freedom():
    with pytest.warns(UserWarning, match="no degree of freedom"):
        assert not len(find_outlier_pairs(clustered(2, 9, seed=0)))


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "of_table, of_covariate",
    [("float32", "float32"), ("float32", "float64"), ("float64", "float32"), ("float16",) * 2],
)
def test_columns_that_are_explained_but_for_rounding_are_constant(of_table, of_covariate, gaps):
    c = np.random.default_rng(0).standard_normal(100) + 3
    X = np.column_stack([3.3 * c, 6.6 * c]).astype(of_table)
    X[:9, 0] = np.nan if gaps else X[:9, 0]
    detector = CorrelationOutlierDetector().fit(X, covariates=c.astype(of_covariate))
    assert not as_dict(detector) and detector.constant_features_.tolist() == [0, 1]


def test_a_small_residual_that_the_dtype_can_hold_still_pairs():
    c, e = np.random.default_rng(0).standard_normal((2, 100))
    X = np.column_stack([3.3 * c + 1e-7 * e, 6.6 * c - 1e-7 * e])
    assert_pairs(find_outlier_pairs(X, covariates=c), {(0, 1): -1}, 1e-9)


def test_weights_that_sum_to_1_get_a_warning_with_the_p_values():
    found = find_outlier_pairs(clustered(50, 8, seed=0), sample_weight=np.full(50, 1 / 50))
    with pytest.warns(UserWarning, match="add up to the number of observations"):
        assert (found.to_frame()["p_value"] == 1).all()


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("contain", [np.asarray, sparse.csr_array])
def test_spearman_ranks_the_covariates_too(algorithm, share, contain):
    z = np.exp(2 * np.random.default_rng(1).standard_normal((32, 2)))
    X = with_gaps(clustered(32, 24, seed=0) + np.log(z[:, :1]), share, seed=0)
    expected = reference.correlations(X, 0.5, method="spearman", covariates=z)
    assert_pairs(search(contain(X), algorithm, rho=0.5, method="spearman", covariates=z), expected)
    assert expected
