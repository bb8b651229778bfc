"""Input that is easy to misread, each with its right result."""

import datetime
import io
import sys
import warnings
from decimal import Decimal

import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from oracle import as_dict, assert_pairs, brute_force, clustered, with_gaps
from scipy import sparse
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs

MASKED = np.ma.masked_equal([[1, 1], [2, -1], [3, -1], [4, 1], [-9999, -9999]], -9999)


def test_a_mask_is_kept(tmp_path):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        file.createDimension("r", 5), file.createDimension("c", 2)
        variable = file.createVariable("X", "i4", ("r", "c"), fill_value=-9999)
        variable[:] = MASKED
        for X in (variable, list(MASKED)):
            detector = CorrelationOutlierDetector().fit(X)
            assert as_dict(detector) == {}
            assert detector.inverse_transform(detector.transform(X)).tolist() == MASKED.tolist()
    assert np.isnan(detector.set_output(transform="polars").transform(MASKED).row(4)).all()


@pytest.mark.filterwarnings("ignore:The 'sparse_index' parameter")
def test_a_gap_is_not_cast_to_an_integer():
    index = pd.arrays.SparseArray([1, 1, 1, 1, np.nan]).sp_index
    kind = pd.SparseDtype("int64", np.nan)
    columns = (pd.arrays.SparseArray(x[:4], sparse_index=index, dtype=kind) for x in MASKED.data.T)
    frame = pd.DataFrame(dict(zip("ab", columns, strict=True)))
    detector = CorrelationOutlierDetector().fit(frame)
    assert as_dict(detector) == {} and np.isnan(detector.transform(frame)[4]).all()


def test_pyarrow_keeps_its_names():
    a, day = np.array([1, 2, 3, 4]), pd.date_range("2020", periods=4)
    big = pa.array([2**60, 2**60 + 1, 2**60 + 2, None])
    table = pa.table({"a": a, "b": 20 * a, "c": [1, -1, -1, 1], "day": day, "big": big})
    detector = CorrelationOutlierDetector(0.999, keep=["b"]).fit(table)
    assert detector.get_groups() == {"b": ["a", "big"]} and detector.skipped_features_ == [3]
    assert detector.transform(table)[0].tolist() == [20, 1, day[0]]
    with pytest.raises(ValueError, match="same order"):
        detector.transform(table.select(["c", "a", "b", "day", "big"]))


def test_xarray_keeps_its_labels():
    X = xr.DataArray([[1, 2], [2, 4], [3, 6]], {"day": [7, 8, 9], "site": ["a", "b"]})
    assert find_outlier_pairs(X).to_frame().iloc[0, :2].tolist() == ["a", "b"]
    kept = CorrelationOutlierDetector().set_output(transform="pandas").fit_transform(X)
    assert kept["a"].to_dict() == {7: 1, 8: 2, 9: 3}
    with pytest.raises(ValueError, match="indexes of X and Y differ"):
        find_outlier_pairs(X, X[::-1])


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.parametrize("base, step", [(10**18, "1"), (1, "1e-20")])
def test_decimals_are_not_rounded(library, method, base, step):
    steps = [0, 1, 2, 4]
    frame = library({"a": [base + Decimal(step) * k for k in steps], "b": steps})
    assert as_dict(find_outlier_pairs(frame, method=method)) == pytest.approx({(0, 1): 1})


@pytest.mark.parametrize("kind", [np.asarray, pd.DataFrame])
def test_long_doubles_keep_their_scale(kind):
    X = kind(np.array([1, 2, 4], np.longdouble)[:, None] * [1, 1024])
    assert CorrelationOutlierDetector(selector="variance").fit(X).get_support().tolist() == [0, 1]


def test_transform_gives_floats_and_not_objects():
    frame = pd.DataFrame({"a": pd.array([1, None, 3, 4], "Int64"), "b": [1.5, 0, 7, -2]})
    pipeline = make_pipeline(CorrelationOutlierDetector(0.99), SimpleImputer())
    assert pipeline.fit_transform(frame)[1, 0] == pytest.approx(8 / 3)
    flags = frame.assign(a=[True, False, False, True])
    for X in (frame, flags, pl.from_pandas(flags), pa.table(flags.astype({"a": "boolean"}))):
        assert CorrelationOutlierDetector(0.99).fit_transform(X).dtype == np.float64


def test_values_and_dtypes_pass_between_libraries():
    day = datetime.date(2020, 1, 1)
    frame = pl.DataFrame({"x": [1.5, 0.0, 7.0], "n": [2**60 + 1, None, 3], "day": [day] * 3})
    detector = CorrelationOutlierDetector(min_periods=3).fit(frame)
    assert detector.transform(frame)[0].tolist() == [1.5, 2**60 + 1, day]
    other = detector.set_output(transform="pandas").transform(frame)
    assert other.dtypes[:2].tolist() == ["float64", "Int64"] and other["day"][0] == day
    assert detector.set_output(transform="polars").transform(other).equals(frame)


def test_gaps_come_back():
    X = np.array([[1, 2, np.nan], [2, 4, 1], [4, 8, 0]])
    detector = CorrelationOutlierDetector().fit(X)
    np.testing.assert_array_equal(detector.inverse_transform(detector.transform(X)), X * [1, 0, 1])
    with pytest.raises(ValueError, match="different shape"):
        detector.inverse_transform(X)


def test_arrow_string_views_are_text():
    table = pa.table(
        {"s": pa.array(["x", None, "z"], pa.string_view()), "a": [1, 2, 4], "b": [2, 4, 8]}
    )
    viewed = pd.DataFrame({name: pd.arrays.ArrowExtensionArray(table[name]) for name in "sab"})
    for frame in (table, viewed):
        assert CorrelationOutlierDetector().fit_transform(frame)[2].tolist() == ["z", 4]


@pytest.mark.parametrize("method", ["pearson", "kendall", "bicor"])
def test_numpy_may_be_set_to_raise(algorithm, method):
    X = with_gaps(clustered(300, 70, seed=0), 0.02, seed=0) * np.logspace(-300, 300, 70)
    detector = CorrelationOutlierDetector(method=method, algorithm=algorithm, selector="variance")
    expected = as_dict(detector.set_params(random_state=0).fit(X))
    with np.errstate(all="raise"):
        assert as_dict(detector.fit(X)) == expected and len(detector.get_pairs()) == len(expected)
        assert np.geterr()["under"] == "raise"


def test_a_tracer_may_read_the_locals():
    def tracer(frame, event, argument):
        return tracer if frame.f_locals is not None else None

    before = sys.gettrace()
    sys.settrace(tracer)
    try:
        assert len(find_outlier_pairs([[1, 2], [2, 4], [4, 8]])) == 1
    finally:
        sys.settrace(before)


@pytest.mark.parametrize("saved", [{"sep": ";"}, {"sep": "\t"}, {"sep": ";", "decimal": ","}])
def test_a_wrong_separator_is_named(saved):
    text = pd.DataFrame(clustered(9, 3, seed=0)).add_prefix("c").to_csv(index=False, **saved)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((UserWarning, ValueError), match="sep="),
    ):
        find_outlier_pairs(pd.read_csv(io.StringIO(text)))


def test_a_trailing_minus_looks_like_a_number():
    frame = pd.DataFrame({"a": [1, 2, 3], "owed": ["1527.34-", "12.00-", "3.10"]})
    with pytest.warns(UserWarning, match="looks like numbers.*'owed'"):
        find_outlier_pairs(frame)


@pytest.mark.parametrize("shape", [(30, 12), (30, 500), (5000, 6), (5000, 300)])
@pytest.mark.parametrize("code", [None, -9999])
def test_a_row_of_totals_is_named(shape, code):
    X = np.random.default_rng(0).random(shape)
    X = np.vstack([X, X.sum(axis=0) if code is None else np.full(shape[1], code)])
    frame = pd.DataFrame(X, [*map(str, range(shape[0])), "total"])
    with pytest.warns(UserWarning, match=rf"Row {shape[0]} \('total'\) carries most") as seen:
        assert_pairs(find_outlier_pairs(frame, random_state=0), brute_force(X, 0.8))
    assert len(seen) == 1


@pytest.mark.filterwarnings("error:Row")
@pytest.mark.parametrize(
    "name",
    ["mice_geno", "arcene", "pbmc_counts", "pld_descriptors", "soynam_geno", "gapminder_missing"],
)
def test_real_tables_have_no_such_row(real, name):
    X = real(name)[:, :1500]
    assert find_outlier_pairs(
        sparse.csc_array(X) if name == "pbmc_counts" else X, rho=0.99, random_state=0
    ).report.n_pairs_tested
