"""The paper's engine hands over where detection cannot pay, and says so truthfully."""

import re

import numpy as np
import pytest
from oracle import assert_pairs, brute_force, on_shared_rows, with_gaps

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs, work_scorer
from skoutliers._engines.cartesian import sizing
from skoutliers.datasets import make_outlier_correlations

pytestmark = pytest.mark.usefixtures("rates_of_avx2")


@pytest.fixture(scope="module")
def planted():
    return make_outlier_correlations(200, 3000, n_pairs=20, random_state=0)[0]


@pytest.fixture(scope="module")
def one_factor():
    rng = np.random.default_rng(0)
    return rng.standard_normal((60, 2500)) + rng.uniform(0, 3, 2500) * rng.standard_normal((60, 1))


def hand_over(X, cause, **options):
    with pytest.warns(UserWarning, match=f"{cause}.*handed its search over") as caught:
        found = find_outlier_pairs(X, rho=0.9, random_state=0, **options)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert_pairs(found, brute_force(X, 0.9))
    assert found.report.listed_everything and found.report.estimated_work > 0
    assert found.report.algorithm in ("exact", "hashing")
    assert found.report.miss_probability <= 1e-6
    return found.report, str(caught[0].message)


@pytest.mark.parametrize("gamma", [None, 0.1, 0.45])
def test_a_strong_background_is_foreseen_and_no_gamma_is_advised(one_factor, gamma):
    report, message = hand_over(
        one_factor, "correlate strongly", gamma=gamma, algorithm="cartesian"
    )
    assert report.plan.endswith("in place of cartesian") and "No gamma" in message
    assert not {"sketch", "compression", "detection"} & report.work_by_phase.keys()


@pytest.mark.parametrize("gamma", [0.7, 0.99])
def test_large_blocks_get_a_smaller_gamma_that_pays(planted, gamma):
    report, message = hand_over(planted, "blocks", gamma=gamma)
    advised = float(re.search(r"Try gamma=([\d.]+),", message)[1])
    assert advised < gamma and report.block_size == np.ceil(3000**gamma)
    again = find_outlier_pairs(planted, rho=0.9, gamma=advised, random_state=0).report
    assert again.plan == "cartesian" and f"blocks of {again.block_size}." in message


def test_small_blocks_get_a_larger_gamma_that_pays(planted, monkeypatch):
    monkeypatch.setattr(sizing, "_FREE_SEARCH", 0)
    X = planted[:140]  # with more rows, even blocks of two cost less than the product
    message = hand_over(X, "costs more", gamma=0.05)[1]
    advised = float(re.search(r"Try gamma=([\d.]+),", message)[1])
    again = find_outlier_pairs(X, rho=0.9, gamma=advised, random_state=0).report
    assert advised > 0.05 and again.plan == "cartesian"


def test_what_the_sample_hides_is_found_in_the_first_round(one_factor):
    report = hand_over(one_factor, "marked most", tau=0.01, gamma=0.3)[0]
    assert report.plan.startswith("cartesian, then ") and report.n_multiplications > 0


def test_rounds_that_achieve_too_little_end_the_attempt(planted, monkeypatch):
    monkeypatch.setattr("skoutliers._engines.cartesian.certificate.Level.miss", lambda *_: 0.999)
    assert hand_over(planted, "costs more", gamma=0.3)[0].plan.startswith("cartesian, then ")


def test_with_gaps(one_factor):
    X = with_gaps(np.vstack([one_factor[:, :1500]] * 5), 0.002, seed=0)
    found = find_outlier_pairs(X, rho=0.9, gamma=0.3, random_state=0)
    assert_pairs(found, on_shared_rows(X, 0.9))
    assert found.report.listed_everything and "with a gap scan" in found.report.plan


def test_the_scorer_prefers_the_gamma_that_is_nearest_to_paying(one_factor, planted):
    def scores(X, gammas):
        detectors = (CorrelationOutlierDetector(0.9, gamma=g, random_state=0) for g in gammas)
        return np.array([work_scorer(detector.fit(X)) for detector in detectors])

    assert (np.diff(scores(one_factor, [0.2, 0.3, 0.45, 0.6])) < 0).all()
    assert (np.diff(scores(planted, [0.3, 0.7, 0.9])) < 0).all()
