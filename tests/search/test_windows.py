"""Windows and groups."""

from datetime import timedelta
from decimal import Decimal
from functools import cache

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import assert_pairs, brute_force, clustered, on_shared_rows, pandas_pairs, with_gaps
from scipy import sparse
from sklearn.feature_selection import VarianceThreshold
from sklearn.pipeline import make_pipeline

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs, has_outlier_pair
from skoutliers._search import scope

RNG = np.random.default_rng(0)
POSITIONS = RNG.permutation(np.r_[RNG.integers(-2000, 2000, 450), np.full(150, 7)])
GROUPS = RNG.choice(["x", "y", "z"], 600, p=[0.7, 0.29, 0.01])
LIMITS = {
    "neighbours": {"window": 2},
    "equal positions": {"window": 0, "feature_positions": POSITIONS},
    "tenths": {"window": 30.3, "feature_positions": POSITIONS / 10},
    "groups": {"feature_groups": GROUPS},
    "both": {"window": 900, "feature_positions": POSITIONS, "feature_groups": list(GROUPS)},
}
HALF_ZERO = with_gaps(np.maximum(clustered(40, 600, seed=0, n_factors=40), 0), 0.02, seed=0)
WEIGHTS = 1 + np.arange(40) % 3
DAY_NUMBERS = np.array([3, 0, 10, 11, 4, 18])
DAYS = pd.Timestamp("1969-12-25") + pd.to_timedelta(DAY_NUMBERS, "D")
each_limit = pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)


def allowed(n, window=np.inf, feature_positions=None, feature_groups=None):
    places = np.arange(n) if feature_positions is None else feature_positions
    groups = np.zeros(n) if feature_groups is None else np.array(feature_groups)
    return (np.abs(places[:, None] - places).round(9) <= window) & (groups[:, None] == groups)


@cache
def all_pairs(method, weighted):
    return pandas_pairs(HALF_ZERO.repeat(WEIGHTS if weighted else 1, axis=0), 0.8, method=method)


def within(pairs, mask):
    return {pair: r for pair, r in pairs.items() if mask[pair]}


@each_limit
@pytest.mark.parametrize("share", [0, 0.03])
def test_every_engine(algorithm, limits, share):
    X, mask = (
        with_gaps(clustered(100, 600, 0, n_factors=40).round(), share, 0),
        allowed(600, **limits),
    )
    found = find_outlier_pairs(X, algorithm=algorithm, random_state=0, **limits)
    assert_pairs(found, within(on_shared_rows(X, 0.8), mask))
    assert len(found) and found.report.n_pairs_tested == np.triu(mask, 1).sum()


@each_limit
@pytest.mark.parametrize("kind", ["dask", "sparse", "spearman", "weights", "top_k", "blocks"])
def test_other_input_and_questions(limits, kind, monkeypatch):
    X, method = HALF_ZERO, "spearman" if kind == "spearman" else "pearson"
    expected = within(all_pairs(method, kind == "weights"), allowed(600, **limits))
    options = {
        "weights": {"sample_weight": WEIGHTS},
        "top_k": {"rho": None, "top_k": len(expected)},
    }
    T = {"dask": da.from_array(X, (25, 250)), "sparse": sparse.csr_array(X)}.get(kind, X)
    if kind == "blocks":
        monkeypatch.setattr(scope, "_WIDE_RUN", 40)
    found = find_outlier_pairs(T, method=method, random_state=0, **options.get(kind, {}), **limits)
    assert_pairs(found, expected)


@pytest.mark.parametrize("name", ["mice_geno", "soynam_geno"])
def test_real_tables(real, name, algorithm):
    X = real(name)[:300, :600]
    X = np.where(np.isfinite(X), X, np.nan)
    found = find_outlier_pairs(X, rho=0.85, algorithm=algorithm, random_state=0, **LIMITS["both"])
    assert_pairs(found, within(pandas_pairs(X, 0.85), allowed(600, **LIMITS["both"])), 1e-11)


def test_the_cost_follows_the_allowed_pairs():
    X = clustered(64, 30_000, seed=0)
    X[:, 1::2] = X[:, ::2]
    everything = 64 * 30_000**2 / 2
    for limits in ({"window": 50}, {"feature_groups": np.arange(30_000) // 2 % 150}):
        found = find_outlier_pairs(X, rho=0.999, algorithm="exact", random_state=0, **limits)
        assert len(found) == 15_000 and found.report.work < everything / 50


def test_q_values_count_only_the_allowed_pairs():
    X = clustered(30, 40, seed=0, n_factors=3)
    pairs = find_outlier_pairs(X, window=1, random_state=0).to_frame()
    assert pairs["q_value"].iloc[-1] == pytest.approx(
        pairs["p_value"].iloc[-1] * 39 / len(pairs), 1e-9, 0
    )


def test_positions_at_the_ends_of_the_integers():
    X = np.tile(clustered(20, 1, seed=0), 3)
    options = {"feature_positions": [2**63 - 1, -(2**63), 2**63 - 3]}
    assert find_outlier_pairs(X, window=2, **options).indices.tolist() == [[0, 2]]
    assert not has_outlier_pair(X, window=1.9, **options)
    assert_pairs(find_outlier_pairs(X, window=np.inf, **options), brute_force(X, 0.8))


def copies(n):
    return np.tile([[1.0], [2], [4]], n)


def assert_allowed(X, expected, **limits):
    """Among copies, every allowed pair is found."""
    found = find_outlier_pairs(X, **limits).indices.tolist()
    assert sorted(found) == np.argwhere(np.triu(expected, 1)).tolist()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("steps", [0, 1, 7, 10])
@pytest.mark.parametrize(
    "tenths",
    [
        np.arange(101) / 10,
        np.arange(101) * 0.1,
        np.linspace(-5, 5, 101),
        np.arange(-5, 5.05, 0.1),
        np.arange(101) / 10 + 20_000,
    ],
)
def test_a_window_in_decimals(tenths, steps, dtype):
    for window in (steps / 10, np.float32(steps / 10), steps / 10 + 0.09):
        limits = {"window": window, "feature_positions": tenths.astype(dtype)}
        assert_allowed(copies(101), allowed(101, steps), **limits)


@pytest.mark.parametrize(
    "positions, window, pairs",
    [
        ([0.3, 0.4], 0.1, True),
        ([Decimal("0.3"), Decimal("0.4")], 0.1, True),
        ([0.3, 0.4 + 1e-12], 0.1, False),
        ([0.3, np.nextafter(0.3, 1)], 0, False),
        ([0.0, 2.0], np.nextafter(2, 0), False),
        ([0.5, 2.0**53, 2.0**53 + 102], 100, False),
        (np.float32([2**24, 2**24 + 102]), 100, False),
        (np.float32([0.5, 2**23, 2**23 + 2**22]), 2**22 - 1, False),
    ],
)
def test_a_window_allows_for_rounding_and_no_more(positions, window, pairs):
    limits = {"window": window, "feature_positions": positions}
    assert has_outlier_pair(copies(len(positions)), **limits) == pairs


@pytest.mark.parametrize(
    "positions",
    [
        DAYS,
        DAYS.as_unit("s"),
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS.to_numpy().astype("M8[D]"),
        DAYS.date,
        list(DAYS.to_pydatetime()),
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        pd.Series(DAYS),
    ],
)
def test_dates_as_positions(positions):
    for window, days in [
        (pd.Timedelta(days=7), 7),
        (timedelta(weeks=1), 7),
        (np.timedelta64(1, "W"), 7),
        (pd.Timedelta(days=7) - pd.Timedelta(1, "ns"), 6),
        (timedelta(days=10**6), 99),
    ]:
        expected = allowed(6, days, DAY_NUMBERS)
        assert_allowed(copies(6), expected, window=window, feature_positions=positions)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [list("abcde"), [4, 2, 0, 1, 3], DAYS[:5]])
@pytest.mark.parametrize("kind", [pd.Series, xr.DataArray])
def test_positions_and_groups_are_matched_by_name(names, kind):
    X = pd.DataFrame(copies(5), columns=names).iloc[:, :4]
    positions = pd.Series([0, 9, 1, 10, np.nan], names).iloc[[4, 1, 3, 0, 2]]
    expected = allowed(4, feature_groups=[0, 1, 0, 1])
    assert_allowed(X, expected, window=1, feature_positions=kind(positions))
    assert_allowed(X, expected, feature_groups=kind(positions > 5))


def test_names_follow_the_columns_through_a_pipeline():
    X = pd.DataFrame(copies(4) * [1, 0, 1, 1], columns=list("abcd"))
    detector = CorrelationOutlierDetector(feature_groups=pd.Series([1, 1, 2, 1], list("dbca")))
    pipeline = make_pipeline(VarianceThreshold(), detector)
    with pytest.raises(ValueError, match=r"X has no column names.*set_output"):
        pipeline.fit(X)
    assert list(pipeline.set_output(transform="pandas").fit_transform(X)) == ["a", "c"]


@pytest.mark.parametrize(
    "names, labels, cause",
    [(None, "cab", "no column names"), ("xyc", "cab", "lack 'x', 'y'"), ("aab", "aba", "repeated")],
)
def test_labels_that_cannot_be_matched_go_by_position(names, labels, cause):
    X = pd.DataFrame(copies(3), columns=list(names)) if names else copies(3)
    with pytest.warns(UserWarning, match=f"feature_groups.*{cause}.*by position") as caught:
        found = find_outlier_pairs(X, feature_groups=pd.Series([1, 1, 2], list(labels)))
    assert found.indices.tolist() == [[0, 1]] and len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_plain_labels_pass_in_silence():
    for X in (copies(3), pd.DataFrame(copies(3), columns=list("abc"))):
        assert len(find_outlier_pairs(X, feature_groups=pd.Series([1, 1, "X"]))) == 1


@pytest.mark.parametrize("a, b", [(1, "1"), (1.0, "1"), ("2.0", 2), ("x", "x "), ("x", b"x")])
def test_labels_that_look_alike(a, b):
    with pytest.warns(UserWarning, match=f"feature_groups has both {a!r} and {b!r}") as caught:
        found = find_outlier_pairs(copies(4), feature_groups=[a, b, a, b])
    assert found.indices.tolist() == [[0, 2], [1, 3]] and len(caught) == 1


@pytest.mark.parametrize("groups", [None, [1, 1, 1]])
def test_positions_without_a_window(groups):
    with pytest.warns(UserWarning, match="feature_positions has no effect without window"):
        found = find_outlier_pairs(copies(3), feature_positions=[0, 5, 9], feature_groups=groups)
    assert len(found) == 3


@pytest.mark.parametrize(
    "options, message",
    [
        ({"window": -1}, "window must be None or a number of at least 0"),
        ({"window": np.nan}, "window must be"),
        ({"window": "1kb"}, "window must be"),
        ({"window": 1, "feature_positions": [1, 2]}, r"each of the 3 columns.*\(2,\)"),
        ({"window": 1, "feature_positions": [1, None, 2]}, "missing or infinite for columns 'b'"),
        ({"window": 1, "feature_positions": list("123")}, "must be real numbers"),
        ({"feature_groups": "abc"}, "feature_groups must have one entry"),
        ({"feature_groups": ["x", "x", np.nan]}, "feature_groups is missing.*'c'"),
        ({"feature_groups": pd.Series([1, 1, 2, 2], list("abde"))}, "lack 'c'.*set_output"),
        ({"window": 7, "feature_positions": DAYS[:3]}, r"needs a unit.*pd.Timedelta"),
        ({"window": timedelta(1)}, "feature_positions must be dates"),
        ({"window": timedelta(-1)}, "window must be"),
        ({"window": np.timedelta64("NaT", "s")}, "window must be"),
        ({"window": np.timedelta64(1, "M")}, "fixed duration"),
        ({"window": timedelta(1), "feature_positions": [*DAYS[:2], pd.NaT]}, "missing.*'c'"),
        ({"feature_groups": [1, 1, 2], "Y": np.eye(3)}, r"\(of_X, of_Y\)"),
        ({"feature_groups": ([1, 1, 2], [1]), "Y": np.eye(3)}, "3 columns of Y"),
        ({"window": 1, "feature_positions": ([1, 2, 3], DAYS[:3]), "Y": np.eye(3)}, "both be"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        find_outlier_pairs(pd.DataFrame(np.eye(3), columns=list("abc")), **options)


@pytest.mark.usefixtures("tier")
@pytest.mark.parametrize("dtype, shift", [(np.float32, 0), (np.float64, -1), (np.int8, 5)])
def test_genotypes_are_compared_on_bits(dtype, shift):
    T = clustered(200, 600, seed=0, n_factors=9)
    X = ((T > 0) * 1 + (T > 1) + shift).astype(dtype)
    X[0, 30:33], X[:, 40] = 9, X[:, 41] * 2  # a few columns are of another kind
    if dtype != np.int8:
        X, X[:, 50] = with_gaps(X, 0.1, seed=0), X[:, 51] / 2
    found = find_outlier_pairs(X, rho=0.6, random_state=0, **LIMITS["tenths"])
    assert_pairs(found, within(pandas_pairs(X, 0.6), allowed(600, **LIMITS["tenths"])))
    assert dtype == np.int8 or found.report.plan == "packed dosages"
    assert found.report.n_candidates < 1.5 * len(found)
