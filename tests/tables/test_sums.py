"""A narrow Dask frame is summed in one pass, or else opened as columns."""

from functools import partial
from itertools import product

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import reference
from oracle import as_dict, clustered, with_gaps

from skoutliers import (
    CorrelationOutlierDetector,
    find_outlier_pairs,
    find_significant_pairs,
    has_outlier_pair,
    iter_outlier_pairs,
)
from skoutliers._measures import sums

ONE_PASS, D = "sums in one pass", 900
RNG = np.random.default_rng(0)
X = clustered(D, 12, seed=0) + np.linspace(0, 3, D)[:, None]
BESIDE = pd.DataFrame(
    {
        "whole": RNG.integers(0, 4, D),
        "fractions": RNG.exponential(size=D),
        "z": X[:, 0] + RNG.standard_normal(D) + 1e9,
        "batch": np.array(list("abc"))[np.arange(D) * 3 // D],
    }
)
GAPS = {
    "none": np.zeros(X.shape, bool),
    "few": RNG.random(X.shape) < 0.02,
    "uneven": RNG.random(X.shape) < np.linspace(0, 0.95, 12),
    "a batch": (BESIDE[["batch"]].to_numpy() == "a") & (np.arange(12) % 3 == 0),
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(sums, "_BLOCK_CELLS", 700)
    with dask.config.set(scheduler="synchronous"):
        yield


READS = []


def read(first, frame):
    READS.append(first)
    return frame[first : first + 90]


def counted(frame):
    READS.clear()
    return dd.from_map(partial(read, frame=frame), range(0, len(frame), 90), meta=frame[:0])


def assert_same(lazy, eager):
    pd.testing.assert_frame_equal(lazy.to_frame(), eager.to_frame(), rtol=1e-8, atol=1e-300)
    assert lazy.report.n_pairs_tested == eager.report.n_pairs_tested


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize(
    "method, weights, covariates",
    [
        *product(["pearson"], [None, "whole", "fractions"], [None, ["z", "batch"]]),
        *product(["cosine"], [None, "fractions"], [None]),
    ],
)
def test_one_pass_is_as_accurate_as_the_reference(gaps, method, weights, covariates):
    table = np.where(GAPS[gaps], np.nan, X + 1e9 * (method == "pearson"))
    lazy = counted(pd.DataFrame(table).add_prefix("c").join(BESIDE))
    pairs = find_outlier_pairs(
        lazy[list(lazy.columns[:12])],
        rho=0.05,
        method=method,
        sample_weight=weights and lazy[weights],
        covariates=covariates and lazy[covariates],
    )
    design = np.column_stack([BESIDE["z"], BESIDE["batch"] == "b", BESIDE["batch"] == "c"])
    question = reference.Question(
        0.05,
        method,
        weights=weights and BESIDE[weights].to_numpy(float),
        covariates=covariates and design,
    )
    expected = reference.wanted(reference.defined_pairs(table, None, question), question)
    assert pairs.report.plan == ONE_PASS and sorted(READS) == list(range(0, D, 90))
    assert as_dict(pairs) == pytest.approx({k: pair.r for k, pair in expected.items()}, abs=1e-12)
    for found, place in zip(pairs.to_frame().itertuples(), as_dict(pairs), strict=True):
        assert found.n_samples == pytest.approx(expected[place].n_samples)
        assert found.p_value == pytest.approx(reference.p_value(expected[place]), 1e-6, 1e-300)


FRAME = pd.DataFrame(with_gaps(X, 0.05, 0)).add_prefix("c")
FRAME = FRAME.assign(same=7, empty=np.nan, text="x", flag=X[:, 0] > 1, copy=-2 * X[:, 1])
LAZY = dd.from_pandas(FRAME, npartitions=4)


@pytest.mark.parametrize(
    "search",
    [
        lambda T: find_outlier_pairs(T, rho=1),
        lambda T: find_outlier_pairs(T, rho=None, top_k=7, sign="positive"),
        lambda T: find_outlier_pairs(T, rho=0.3, window=2, min_periods=815),
        lambda T: find_outlier_pairs(T[["c3", "text", "c1"]], T[["c5", "flag"]], rho=0.1),
        lambda T: find_outlier_pairs(T[["c3", "c1", "flag"]], rho=0.01, covariates=T["flag"]),
        lambda T: find_significant_pairs(T, alpha=1e-9),
        lambda T: find_significant_pairs(T, T["c0"], correction="bonferroni"),
        lambda T: next(iter_outlier_pairs(T, alpha=1e-40)),
    ],
)
def test_other_questions_take_one_pass_too(search):
    lazy = search(LAZY)
    assert_same(lazy, search(FRAME))
    assert lazy.report.plan == ONE_PASS and len(lazy)


def test_the_detector_and_an_empty_result():
    lazy, eager = (CorrelationOutlierDetector(0.7).fit(T) for T in (LAZY, FRAME))
    assert lazy.report_.plan == ONE_PASS and lazy.get_groups() == eager.get_groups()
    assert lazy.constant_features_.tolist() == [12, 13] and lazy.skipped_features_.tolist() == [14]
    assert has_outlier_pair(LAZY, rho=1) and not has_outlier_pair(LAZY[["c0", "c1"]], rho=1)
    assert "2 compared, 1 constant" in repr(find_outlier_pairs(LAZY[["c0", "c1", "same"]], rho=1))
    with pytest.raises(ValueError, match="max_pairs=2"):
        find_outlier_pairs(LAZY, rho=0.1, max_pairs=2)


FIRST = np.arange(D) < 300
HARD = {
    "constant where they meet": {
        "a": np.where(FIRST, 1.1, X[:, 0]),
        "b": np.where(FIRST, X[:, 1], np.nan),
    },
    "a giant in a gap": {"a": np.append(1e12, X[1:, 0]), "b": np.append(np.nan, X[1:, 0])},
    "far apart where they meet": {
        "a": X[:, 0] + 1e8 * ~FIRST,
        "b": np.where(FIRST, np.nan, X[:, 0]),
    },
    "huge": {"a": X[:, 0] * 1e200, "b": X[:, 1]},
    "tiny": {"a": X[:, 0] * 1e-200, "b": X[:, 1]},
    "tiny steps between partitions": {"a": np.arange(D) // 90 * 1e-200, "b": X[:, 1]},
    "beyond float64": {"a": 2**62 + (X[:, 0] * 9).astype(np.int64), "b": X[:, 1]},
}


@pytest.mark.parametrize("kind", HARD)
def test_where_sums_would_lose_digits_the_columns_decide(kind):
    frame = pd.DataFrame(HARD[kind]).assign(c=X[:, 2])
    lazy, eager = (find_outlier_pairs(T, rho=0.01) for T in (counted(frame), frame))
    assert as_dict(lazy) == as_dict(eager) != {} and lazy.report.plan != ONE_PASS


@pytest.mark.parametrize(
    "covariates",
    [
        {"u": X[:, 5], "v": 2 * X[:, 5]},
        {"u": X[:, 5], "v": X[:, 5] + 1e-6 * X[:, 6]},
        {"u": 3 * X[:, 0] + 1},
        {"u": X[:, 0] + 1e-5 * X[:, 1]},
    ],
)
def test_and_where_covariates_explain_nearly_all(covariates):
    frame = pd.DataFrame(X[:, :4]).add_prefix("c").assign(**covariates)
    lazy, eager = (
        find_outlier_pairs(T[list(frame.columns[:4])], rho=0.01, covariates=T[list(covariates)])
        for T in (counted(frame), frame)
    )
    assert as_dict(lazy) == as_dict(eager) != {}


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda X: np.where(GAPS["few"], np.inf, X), "Infinite values"),
        (lambda X: np.where(GAPS["uneven"], -9999, X), "code for missing values"),
        (lambda X: np.vstack([X[1:], 9 * np.abs(X).sum(axis=0)]), "Row 899 carries most"),
        (lambda X: (np.sort(X, axis=0)[-9] < X) * 1.0, "too spiky"),
    ],
)
def test_the_warnings_are_those_in_memory(change, message):
    with pytest.warns(UserWarning, match=message):
        find_outlier_pairs(counted(pd.DataFrame(change(X))), rho=0.1).to_frame()


@pytest.mark.parametrize(
    "name, message", [("sample_weight", "negative"), ("covariates", "missing")]
)
def test_and_so_are_the_errors(name, message):
    given = LAZY["copy"] if name == "sample_weight" else LAZY["copy"].mask(LAZY["flag"])
    with pytest.raises(ValueError, match=f"is {message}"):
        find_outlier_pairs(LAZY, **{name: given})
