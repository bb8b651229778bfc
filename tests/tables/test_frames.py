import datetime
import io
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracle import as_dict, assert_pairs, clustered, pandas_pairs, with_gaps

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs

VALUES = with_gaps((clustered(40, 12, seed=0, n_factors=2) * 20).round(), 0.15, seed=0)
VALUES[:, [2, 3]] = np.where(np.isnan(VALUES[:, [2, 3]]), np.nan, VALUES[:, [2, 3]] > 0)


def objects(column, kind, gap=None):
    return [gap if value != value else kind(value) for value in column]


@pytest.fixture
def mixed():
    dtypes = [
        "int8",
        "Int64",
        "bool",
        "boolean",
        "float32",
        "Float32",
        "int64[pyarrow]",
        "double[pyarrow]",
    ]
    frame = pd.DataFrame({f"c{k}": pd.Series(VALUES[:, k]).astype(t) for k, t in enumerate(dtypes)})
    frame["c8"] = pd.arrays.SparseArray(VALUES[:, 8])
    frame["c9"] = pd.Series(objects(VALUES[:, 9], int, pd.NA), dtype=object)
    frame["c10"] = VALUES[:, 10].astype(np.int64) + 2**62
    frame["c11"] = objects(VALUES[:, 11], Decimal)
    frame["name"] = [f"planet {k}" for k in range(40)]
    frame["day"] = pd.date_range("2020-01-01", periods=40, tz="UTC")
    frame["wait"] = pd.to_timedelta(np.arange(40), "s")
    frame["group"] = pd.Categorical(VALUES[:, 0])
    frame.index = pd.Index([f"row {k // 2}" for k in range(40)])
    return frame[[*frame.columns[12:], *frame.columns[:12]]]


def moved(pairs, by):
    return {(i + by, j + by): r for (i, j), r in pairs.items()}


@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.filterwarnings("error:.*text")
def test_mixed_pandas_columns(algorithm, mixed, method):
    before = mixed.copy()
    detector = CorrelationOutlierDetector(0.6, method=method, algorithm=algorithm, random_state=0)
    kept = detector.set_output(transform="pandas").fit_transform(mixed)
    assert_pairs(detector, moved(pandas_pairs(VALUES, 0.6, method=method), 4))
    assert detector.skipped_features_.tolist() == [0, 1, 2, 3] and 4 < kept.shape[1] < 16
    pd.testing.assert_frame_equal(kept, before.loc[:, detector.get_support()])
    pd.testing.assert_frame_equal(mixed, before)
    assert detector.set_output(transform="default").transform(mixed).shape == kept.shape


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_mixed_polars_columns(algorithm, method):
    kinds = [(pl.Int8, int), (pl.Int64, lambda v: int(v) + 2**62), (pl.Boolean, bool)]
    kinds += [(pl.Boolean, bool), (pl.Float32, float), (pl.Float64, float)]
    kinds += [(pl.Int128, lambda v: int(v) + 2**100), (pl.Decimal(10, 2), Decimal)]
    columns = [
        pl.Series("name", ["a", "b"] * 20),
        pl.Series("day", [datetime.date(2020, 1, 1)] * 40),
    ]
    columns += [pl.Series(f"c{k}", objects(VALUES[:, k], f), t) for k, (t, f) in enumerate(kinds)]
    frame = pl.DataFrame(columns)
    detector = CorrelationOutlierDetector(0.6, method=method, algorithm=algorithm, random_state=0)
    kept = detector.set_output(transform="polars").fit_transform(frame)
    assert_pairs(detector, moved(pandas_pairs(VALUES[:, :8], 0.6, method=method), 2))
    assert detector.skipped_features_.tolist() == [0, 1] and kept.width < frame.width
    assert kept.equals(frame.select(detector.get_feature_names_out()))


@pytest.mark.parametrize("dtype", [pl.Float32, pl.Int16, pl.Int64, pl.Boolean])
def test_polars_columns_of_one_type(dtype):
    frame = pl.DataFrame(VALUES, nan_to_null=True).fill_nan(None).cast(dtype)
    expected = pandas_pairs(frame.cast(pl.Float64).to_numpy(), 0.6)
    assert_pairs(find_outlier_pairs(frame, rho=0.6, random_state=0), expected)


def test_large_integers_are_exact_beside_gaps():
    big = pd.array([2**62, 2**62 + 1, 2**62 + 3, 0, None], "Int64")
    frame = pd.DataFrame(
        {"a": big, "b": [0, 1, 3, np.nan, 7], "c": [2**63 + k for k in (0, 1, 3, 9, 7)]}
    )
    assert as_dict(find_outlier_pairs(frame, rho=1)) == pytest.approx({(0, 1): 1, (1, 2): 1})


@pytest.mark.parametrize("library", [pd, pl])
def test_numbers_as_text_get_one_warning(library):
    text = {
        "comma": ["1,5", "2,25", None],
        "share": ["12%", "7 %", "1%"],
        "big": ["1.000,5", "n/a", "3"],
    }
    other = {
        "x": [1, 2, 4],
        "date": ["01.02.2024", "2020-01-02", "3/4/21"],
        "id": ["A1", "B2", "C3"],
    }
    with pytest.warns(UserWarning, match=r"skipped: 'comma', 'share', 'big'\. ") as seen:
        find_outlier_pairs(library.DataFrame(text | other))
    assert len(seen) == 1
    with pytest.raises(ValueError, match=r"no numeric column.*'comma'.*decimal="):
        find_outlier_pairs(library.DataFrame(text))


@pytest.mark.parametrize(
    "labels", [pd.Index([7, 3, 5]), pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)])]
)
def test_labels_that_are_not_strings(labels):
    frame = pd.DataFrame([[1, 9, 2], [2, 1, 4], [4, 7, 8]], columns=labels)
    detector = CorrelationOutlierDetector().fit(frame)
    assert detector.get_pairs().iloc[0, :2].tolist() == [labels[0], labels[2]]
    assert detector.get_groups() == {labels[0]: [labels[2]]}
    with pytest.raises(ValueError, match=r"Column 0 is .* but in fit it was"):
        detector.transform(frame.iloc[:, ::-1])


def test_mixed_labels_work_outside_scikit_learn():
    frame = pd.DataFrame([[1, 2], [2, 4], [4, 8]], columns=["a", 1])
    assert find_outlier_pairs(frame).to_frame().iloc[0, :2].tolist() == ["a", 1]
    with pytest.raises(TypeError, match="string names"):
        CorrelationOutlierDetector().fit(frame)


def test_frames_that_are_refused():
    frame = pd.DataFrame({"a": [1, 2, 4], "z": [1j, 2, 3]})
    with pytest.raises(ValueError, match=r"Complex.*'z'"):
        find_outlier_pairs(frame)
    with pytest.raises(ValueError, match="indexes of X and Y differ"):
        find_outlier_pairs(frame[["a"]], frame[["a"]][::-1])
    with pytest.raises(ValueError, match="X has 3 rows and Y has 2"):
        find_outlier_pairs(frame[["a"]], np.eye(2))
    with pytest.raises(TypeError, match="collect"):
        find_outlier_pairs(pl.LazyFrame({"a": [1, 2]}))


@pytest.fixture(scope="module")
def planets(data_folder):
    return pd.read_csv(data_folder / "open_exoplanet_catalogue.csv")


def named_pairs(frame, **options):
    found = find_outlier_pairs(frame, rho=0.15, random_state=0, **options).to_frame()
    return {(a, b): r for a, b, r in found.iloc[:, :3].itertuples(index=False)}


def test_the_exoplanet_table_gives_pandas_pairs(planets, algorithm):
    numbers = planets.select_dtypes("number")
    expected = {tuple(numbers.columns[[*p]]): r for p, r in pandas_pairs(numbers, 0.15).items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*text")
        assert named_pairs(planets, algorithm=algorithm) == pytest.approx(expected, abs=1e-10)
    assert len(expected) > 5


@pytest.mark.parametrize(
    "saved, read",
    [
        ({"sep": ";", "decimal": ","}, {}),
        ({"sep": "\t", "encoding": "utf-16"}, {}),
        ({"encoding": "utf-8-sig", "lineterminator": "\r\n"}, {"lineterminator": None}),
        ({"quoting": 1}, {}),
        ({"na_rep": "?"}, {"na_values": "?"}),
        ({}, {"dtype_backend": "pyarrow"}),
        ({}, {"dtype_backend": "numpy_nullable"}),
    ],
)
def test_the_exoplanet_table_however_it_is_saved(planets, saved, read):
    file = io.BytesIO()
    planets.to_csv(file, index=False, **saved)
    options = {name: value for name, value in saved.items() if name != "na_rep"} | read
    frame = pd.read_csv(io.BytesIO(file.getvalue()), **options)
    assert named_pairs(frame) == pytest.approx(named_pairs(planets), abs=1e-9)


def test_the_wrong_decimal_mark_is_not_silent(planets):
    frame = pd.read_csv(io.StringIO(planets.to_csv(index=False, sep=";", decimal=",")), sep=";")
    with pytest.warns(UserWarning, match="text that looks like numbers") as seen:
        find_outlier_pairs(frame)
    assert all(repr(name) in str(seen[0].message) for name in planets.select_dtypes("float"))
