import datetime
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import reference
from oracle import as_dict, assert_pairs, binomial_bound, clustered, with_gaps
from sklearn.feature_selection import f_classif

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs, has_outlier_pair
from skoutliers.selection import KeepBest

ASSOCIATION = {"method": "association", "random_state": 0}


def mixed(n_rows, n_columns, seed, levels=(0, 2, 3, 7)):
    """A table of numbers with gaps, the columns that stand for categories, and it as a frame."""
    X = clustered(n_rows, n_columns, seed, n_factors=n_columns // 6)
    counts = np.resize(levels, n_columns)
    for c in np.flatnonzero(counts):
        X[:, c] = pd.qcut(X[:, c], counts[c], labels=False)
    X = with_gaps(X, 0.1, seed)
    columns = {
        f"c{c}": pd.Series([None if np.isnan(v) else f"L{v:.0f}" for v in x], dtype=object)
        if counts[c]
        else x
        for c, x in enumerate(X.T)
    }
    return X, tuple(np.flatnonzero(counts)), pd.DataFrame(columns)


def expected_pairs(X, categories, rho):
    question = reference.Question(rho, "association", categories=categories)
    return reference.wanted(reference.defined_pairs(X, None, question), question)


X, CATEGORIES, FRAME = mixed(90, 18, seed=0)
TEXTS = FRAME.columns[list(CATEGORIES)].tolist()
EXPECTED = expected_pairs(X, CATEGORIES, 0.3)


def arrow_as(kind):
    table = pa.Table.from_pandas(FRAME)
    table = pa.concat_tables([table[:40], table[40:]])
    return table.cast(
        pa.schema([(f.name, kind if f.name in TEXTS else f.type) for f in table.schema])
    )


FRAMES = {
    "objects": lambda: FRAME,
    "array of objects": FRAME.to_numpy,
    "strings": lambda: FRAME.astype(dict.fromkeys(TEXTS, "string")),
    "unused levels": lambda: FRAME.astype(
        dict.fromkeys(TEXTS, pd.CategoricalDtype([f"L{k}" for k in range(300, -1, -1)]))
    ),
    "numbers as categories": lambda: pd.DataFrame(X).astype(dict.fromkeys(CATEGORIES, "category")),
    "Arrow-backed": lambda: arrow_as(pa.string()).to_pandas(types_mapper=pd.ArrowDtype),
    "Arrow-backed dictionary": lambda: FRAMES["dictionary"]().to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda: pl.from_pandas(FRAME),
    "Categorical": lambda: pl.from_pandas(FRAME).cast({pl.String: pl.Categorical}),
    "Enum": lambda: pl.from_pandas(FRAME).cast({pl.String: pl.Enum([f"L{k}" for k in range(9)])}),
    "Arrow": lambda: arrow_as(pa.large_string()),
    "string views": lambda: pl.from_pandas(FRAME).to_arrow(compat_level=pl.CompatLevel.newest()),
    "dictionary": lambda: arrow_as(pa.dictionary(pa.int32(), pa.string())),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_every_frame_equals_the_oracles(kind):
    found = find_outlier_pairs(FRAMES[kind](), rho=0.3, **ASSOCIATION)
    assert_pairs(found, {place: pair.r for place, pair in EXPECTED.items()})
    frame, pairs = found.to_frame(), [EXPECTED[place] for place in as_dict(found)]
    np.testing.assert_allclose(frame["p_value"], list(map(reference.p_value, pairs)), 1e-9)
    assert frame["n_samples"].tolist() == [pair.n_samples for pair in pairs]
    assert frame["mutual"].tolist() == [reference.is_mutual(pair, 0.3) for pair in pairs]
    kinds = np.array(["pearson", "correlation_ratio", "cramers_v"])
    assert frame["kind"].tolist() == kinds[np.isin(found.indices, CATEGORIES).sum(axis=1)].tolist()
    assert frame["kind"].nunique() == 3 and frame["mutual"].nunique() == 2


def test_indicators_find_the_same_pairs_as_the_check(algorithm, monkeypatch):
    frame = mixed(300, 240, seed=1, levels=(0, 2, 3, 3, 4))[2]
    direct = find_outlier_pairs(frame, rho=0.7, **ASSOCIATION)
    monkeypatch.setattr("skoutliers._search.indicators.least_cost", lambda shape: 0)
    monkeypatch.setattr("skoutliers._search.finder.Finder.rough_costs", lambda *_: [0])
    found = find_outlier_pairs(frame, rho=0.7, algorithm=algorithm, **ASSOCIATION)
    assert "of indicators" in found.report.plan and len(direct) > 50
    assert_pairs(found, as_dict(direct))


def test_pairs_at_the_bound_are_missed_within_the_claim():
    """With two levels, the indicators correlate hardly more than the categories."""
    rng, first = np.random.default_rng(0), np.arange(240) % 2
    second = np.where(np.arange(240) < 24, 1 - first, first)
    orders = [rng.permutation(240) for _ in range(1500)]
    frame = pd.DataFrame(np.array([own[o] for o in orders for own in (first, second)]).T)
    frame = frame.astype("category")
    rho = find_outlier_pairs(frame[[0, 1]], rho=0.5, **ASSOCIATION).correlations[0]
    found = find_outlier_pairs(
        frame, rho=rho, algorithm="hashing", miss_probability=0.3, **ASSOCIATION
    )
    assert found.report.plan == "hashing of indicators"
    assert 0 < 1500 - len(found) <= binomial_bound(1500, found.report.miss_probability)


def test_what_is_skipped():
    days = [datetime.date(2000, 1, 1 + k % 2) for k in range(20)]
    frame = pd.DataFrame(
        {
            "half": [f"n{k // 2}" for k in range(20)],
            "identifier": [f"n{min(k, 10)}" for k in range(20)],
            "dates": days,
            "times": pd.to_datetime(days),
            "lists": [[k % 2] for k in range(20)],
            "one": "x",
            "empty": pd.Series([None] * 20, dtype="string"),
            "number": np.arange(20) // 2,
        }
    )
    detector = CorrelationOutlierDetector(**ASSOCIATION).fit(frame)
    assert detector.skipped_features_.tolist() == [1, 2, 3, 4]
    assert detector.constant_features_.tolist() == [5, 6] and as_dict(detector) == {(0, 7): 1}
    with pytest.raises(ValueError, match="counts as an identifier"):
        detector.fit(frame[["identifier"]])
    with pytest.raises(ValueError, match=r"no numeric column.*'association'"):
        find_outlier_pairs(frame[["half", "one"]])


@pytest.mark.parametrize("scale, offset", [(1e300, 0), (1e-300, 0), (1, 2**60)])
def test_hard_numbers(scale, offset):
    frame = pd.DataFrame(
        {"kind": list("abc") * 10, "size": np.arange(30) % 3 * 9 + np.arange(30) % 4}
    )
    expected = as_dict(find_outlier_pairs(frame, **ASSOCIATION))
    assert_pairs(
        find_outlier_pairs(frame.assign(size=frame["size"] * scale + offset), **ASSOCIATION),
        expected,
    )


@pytest.mark.parametrize("store_pairs", ["all", "dropped"])
def test_only_a_mutual_pair_drops_a_column(store_pairs):
    customer = np.arange(200) // 5
    frame = pd.DataFrame({"customer": pd.Categorical(customer), "age": customer * 7 % 50})
    frame["name"] = [f"n{k}" for k in customer]
    detector = CorrelationOutlierDetector(store_pairs=store_pairs, **ASSOCIATION).fit(frame)
    assert detector.get_groups() == {"customer": ["name"]}
    assert len(detector.outlier_pairs_) == (3 if store_pairs == "all" else 1)
    assert (
        CorrelationOutlierDetector(selector="paired", **ASSOCIATION).fit(frame).get_support().all()
    )


def test_a_target_of_three_classes():
    y = np.resize(["u", "v", "w"], 60)
    frame = pd.DataFrame({"noisy": np.where(np.arange(60) < 3, "u", y), "clean": y})
    detector = CorrelationOutlierDetector(selector="target", **ASSOCIATION).fit(frame, y)
    assert detector.get_groups() == {"clean": ["noisy"]}
    assert KeepBest([0, 1])(find_outlier_pairs(frame, **ASSOCIATION), frame).tolist() == [
        False,
        True,
    ]


def test_score_on_new_rows_with_unseen_levels():
    detector = CorrelationOutlierDetector(0.5, **ASSOCIATION).fit(FRAME)
    detector = pickle.loads(pickle.dumps(detector))
    new = FRAME[:9].assign(**{name: "new " + FRAME[name][:9] for name in TEXTS})
    question = reference.Question(method="association")
    values = [
        reference.measure(X[:9, i], X[:9, j], question, 4, (i in CATEGORIES, j in CATEGORIES)).r
        for i, j in detector.outlier_pairs_
    ]
    expected = np.nan_to_num(values * np.sign(detector.outlier_correlations_)).mean()
    assert any(reference.is_identifier(X[:9, c]) for c in CATEGORIES)
    assert detector.score(new) == pytest.approx(expected) and expected > 0.3
    with pytest.raises(ValueError, match="numbers in fit and are categories now, or the reverse"):
        detector.score(pd.DataFrame(X, columns=FRAME.columns))


def test_many_levels_need_no_table_of_counts():
    """It would have ten billion cells."""
    codes = np.random.default_rng(0).permutation(500_000) // 5
    frame = pd.DataFrame({"a": pd.Categorical(codes), "b": pd.Categorical(codes * 7 % 100_003)})
    assert as_dict(find_outlier_pairs(frame, rho=1, **ASSOCIATION)) == {(0, 1): 1}
    assert has_outlier_pair(frame[["a"]], frame["b"], **ASSOCIATION)


@pytest.mark.parametrize(
    "options, arguments, name",
    [
        ({"sign": "positive"}, {}, "sign='positive'"),
        ({}, {"sample_weight": np.ones(90)}, "sample_weight"),
        ({}, {"covariates": np.arange(90)}, "covariates"),
        ({"selector": "variance"}, {}, "selector='variance'"),
        ({"selector": KeepBest(f_classif)}, {"y": np.arange(90) % 2}, "KeepBest"),
        ({}, {"X": dd.from_pandas(FRAME, 2)}, "Dask frame"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(options, arguments, name):
    with pytest.raises(ValueError, match=name) as error:
        CorrelationOutlierDetector(**options, **ASSOCIATION).fit(**{"X": FRAME} | arguments)
    assert "method='association'" in str(error.value)


@pytest.mark.slow
def test_ames(data_folder):
    frame = pd.read_csv(data_folder / "ames.csv")
    texts = frame.select_dtypes(exclude="number").columns
    numbers = frame.assign(**{name: pd.Categorical(frame[name]).codes for name in texts})
    numbers = numbers.mask(frame.isna()).to_numpy(float)
    expected = expected_pairs(numbers, tuple(frame.columns.get_indexer(texts)), 0.1)
    found = find_outlier_pairs(frame, rho=0.1, **ASSOCIATION)
    assert_pairs(found, {place: pair.r for place, pair in expected.items()}, 1e-11)


def test_numbers_as_text_get_a_warning():
    frame = pd.DataFrame({"price": ["1,5", "2,5"] * 9, "code": pd.Categorical(["1", "2"] * 9)})
    with pytest.warns(UserWarning, match=r"count as categories or identifiers: 'price'\."):
        assert len(find_outlier_pairs(frame, **ASSOCIATION)) == 1
