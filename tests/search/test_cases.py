"""Small inputs that other tools get wrong."""

import numpy as np
import pandas as pd
import pytest
from oracle import as_dict, assert_pairs, exact_correlation, on_shared_rows
from scipy import sparse

from skoutliers import CorrelationOutlierDetector

nan = np.nan


@pytest.fixture(params=[np.asarray, sparse.csc_array, pd.DataFrame])
def fit(algorithm, request):
    def fit(*columns, **options):
        X = request.param(np.array(columns).T)
        return CorrelationOutlierDetector(algorithm=algorithm, random_state=0, **options).fit(X)

    return fit


def test_a_chain(fit):
    detector = fit((1, -1, 0, 0), (1, -1, 1, -1), (0, 0, 1, -1), rho=0.7)
    assert_pairs(detector, {(0, 1): 0.5**0.5, (1, 2): 0.5**0.5})
    assert detector.get_support().tolist() == [True, False, True]


def test_negative_correlation(fit):
    assert as_dict(fit((1, 2, 4), (-1, -2, -4))) == {(0, 1): -1}


def test_exactly_at_the_threshold(fit):
    assert_pairs(fit((1, 2, 3, 4), (1, 3, 2, 4), rho=0.8), {(0, 1): 0.8})
    assert as_dict(fit((0.1, 0.7, 0.3), (0.1, 0.7, 0.3), rho=1)) == {(0, 1): 1}
    assert as_dict(fit((1, 2, 3, 4), (1, 3, 2, 4), rho=0.8 + 1e-11)) == {}


def test_constants(fit):
    detector = fit((0.1, 0.1, 0.1), (0.7, 0.7, 0.7), (0, 0, 0))
    assert as_dict(detector) == {} and detector.constant_features_.tolist() == [0, 1, 2]
    assert detector.get_support().all()


@pytest.mark.parametrize("offset", [2.0**52, 2**63 - 4, -(2**63)])
@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_large_offset(fit, offset, method):
    assert_pairs(fit((0, 1, 2, 3), [offset + k for k in range(4)], method=method), {(0, 1): 1})


def test_the_whole_range_of_integers(fit):
    x, y = (-(2**63), 2**63 - 1, 0, 2**62), (-4, 4, 1, 1)
    assert_pairs(fit(x, y), {(0, 1): exact_correlation(x, y)})


@pytest.mark.parametrize("scale", [1e-9, 1e200, 5e-324, 4e307])
@pytest.mark.parametrize("tail", [(), (nan,), (0,)])
def test_scale(fit, scale, tail):
    x = np.array([1, -2, 4, *tail])
    assert_pairs(fit(x * scale, x), {(0, 1): 1})


def test_one_step_of_a_float_is_not_constant(fit):
    assert_pairs(fit((0.1, np.nextafter(0.1, 1), 0.1), (0, 1, 0)), {(0, 1): 1})


def test_booleans(fit):
    assert_pairs(fit((True, False, True, False), (False, True, False, True)), {(0, 1): -1})


def test_an_empty_column(fit):
    detector = fit((1, 2, 4), (2, 4, 8), (nan, nan, nan))
    assert_pairs(detector, {(0, 1): 1})
    assert detector.constant_features_.tolist() == [2]


def test_little_overlap(fit):
    columns = (1, 2, 7, 3, nan, nan), (nan, nan, 5, 9, 1, 4)
    assert as_dict(fit(*columns)) == {}
    assert as_dict(fit(*columns, min_periods=2)) == {}  # two rows leave no degree of freedom
    uncentred = fit(*columns, rho=0.7, min_periods=2, method="cosine")
    assert_pairs(uncentred, {(0, 1): 62 / (58 * 106) ** 0.5})


def test_constant_on_the_shared_rows_alone(fit):
    assert as_dict(fit((0.1, 0.1, 0.1, 9, nan), (1, 2, 4, nan, 3), rho=1e-3)) == {}


@pytest.mark.parametrize("huge", [1e6, 1e20, 1e300])
def test_a_huge_value_outside_the_shared_rows(fit, huge):
    x = (huge, 1e-3, 2e-3, 4e-3)
    assert_pairs(
        fit(x, (nan, 1, 2, 4), (*x[:3], nan), (1, 0, 0, 0)),
        {(0, 1): 1, (0, 2): 1, (0, 3): 1, (2, 3): 1},
    )


def test_ranks_with_gaps(fit):
    detector = fit((1, 2, 3, 4, 5, nan), (1, nan, nan, 2, 3, 4), method="spearman", rho=1)
    assert as_dict(detector) == {(0, 1): 1}


def test_one_gap(fit):
    X = np.random.default_rng(0).standard_normal((50, 1000))
    X[:, 8] += 3 * X[:, 7]
    X[3, 7] = nan
    detector = fit(*X.T, rho=0.6)
    assert_pairs(detector, on_shared_rows(X, 0.6))
    assert (7, 8) in as_dict(detector)
    assert detector.report_.n_masked_pairs == 0  # one column's pairs go straight to the check


def test_one_column(fit):
    detector = fit((1, 2, 3))
    assert as_dict(detector) == {} and detector.get_support().tolist() == [True]


@pytest.mark.slow
def test_many_columns(algorithm):
    X = np.random.default_rng(0).standard_normal((64, 2**16 + 500), np.float32)
    X[:, -1], X[:, 2**16] = -X[:, -2], X[:, 5]
    detector = CorrelationOutlierDetector(0.999, algorithm=algorithm, random_state=0).fit(X)
    assert as_dict(detector) == {(5, 2**16): 1, (2**16 + 498, 2**16 + 499): -1}
