"""Numbers that stand for something else: for a gap, or for a value of another type."""

import dask.array as da
import h5py
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from oracle import assert_pairs, brute_force, pandas_pairs
from scipy import sparse

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs

pytestmark = pytest.mark.filterwarnings("error:The value")

RNG = np.random.default_rng(0)
SHAPE = 200, 30
NOISE, GENOTYPES = RNG.standard_normal(SHAPE), RNG.binomial(2, 0.4, SHAPE).astype(np.int8)
ABSENT = RNG.random(SHAPE) < 0.03


def in_hdf5(values, attributes, folder):
    dataset = h5py.File(folder / "x.h5", "w").create_dataset("X", data=values)
    dataset.attrs.update(attributes)
    return dataset


def in_zarr(values, attributes, folder):
    array = zarr.array(values)
    array.attrs.update(attributes)
    return array


def in_xarray(values, attributes, folder):
    return xr.DataArray(values, attrs=attributes)


def on_dask(values, attributes, folder):
    return in_xarray(values, attributes, folder).chunk({"dim_0": 20, "dim_1": 2})


def declared(dtype, code):
    """A table with the code in shared rows of two unrelated columns, and one with NaN there."""
    values = (NOISE[:60, :4] * 20).astype(dtype)
    values[:, 3] = values[:, 0] // 2
    gapped = values.astype(float)
    values[:6, :2], gapped[:6, :2] = code, np.nan
    return values, gapped


@pytest.mark.parametrize("make", [in_hdf5, in_zarr, in_xarray, on_dask])
@pytest.mark.parametrize(
    "dtype, code, attributes",
    [
        ("i2", -999, {"_FillValue": -999}),
        ("f4", -999.9, {"missing_value": [1e300, -999.9]}),
        ("i2", -999, {"_FillValue": 1e20, "missing_value": "-999"}),
    ],
)
def test_a_declared_fill_value_is_a_gap(tmp_path, make, dtype, code, attributes):
    values, gapped = declared(dtype, code)
    table = make(values, attributes, tmp_path)
    detector = CorrelationOutlierDetector().fit(table)
    assert_pairs(detector, pandas_pairs(gapped, 0.8))
    kept = detector.transform(table)
    kept = kept.compute() if make is on_dask else kept
    np.testing.assert_array_equal(kept.mask, np.isnan(gapped[:, :3]))
    np.testing.assert_array_equal(kept.data, values[:, :3])


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_fill_values_as_xarray_and_netcdf_write_them(tmp_path):
    gapped = declared("f8", -999)[1]
    array, encoding = xr.DataArray(gapped, name="X"), {"X": {"_FillValue": -999.0}}
    array.to_zarr(tmp_path / "x.zarr", encoding=encoding)
    array.to_netcdf(tmp_path / "x.nc", encoding=encoding)
    undecoded = xr.load_dataarray(tmp_path / "x.nc", mask_and_scale=False)
    with netCDF4.Dataset(tmp_path / "x.nc") as file:
        file.set_auto_mask(False)
        for table in (zarr.open(tmp_path / "x.zarr")["X"], undecoded, file["X"]):
            assert_pairs(find_outlier_pairs(table), pandas_pairs(gapped, 0.8))


def test_the_fill_value_of_zarr_itself_is_a_number():
    found = find_outlier_pairs(zarr.array(GENOTYPES, fill_value=0), rho=0.15)
    assert_pairs(found, brute_force(GENOTYPES, 0.15))


@pytest.mark.parametrize(
    "values, code",
    [
        *((GENOTYPES, code) for code in (-127, -9, -1, 9)),
        (GENOTYPES.astype(np.uint8), 255),
        (GENOTYPES + 1, -1),
        (np.exp(NOISE) * 100, -1),
        (NOISE.astype(np.float32), -9999),
        (NOISE * np.logspace(0, 9, 30), -999),
    ],
)
def test_a_code_for_missing_is_named(values, code):
    X = np.where(ABSENT, code, values)
    with pytest.warns(UserWarning, match=f"The value {code} looks like a code") as seen:
        assert_pairs(find_outlier_pairs(X, rho=0.2), brute_force(X, 0.2))
    assert len(seen) == 1


@pytest.mark.parametrize("kind", [pd.DataFrame, sparse.csc_array, lambda X: da.from_array(X, 10)])
def test_a_code_is_named_in_any_table_and_for_any_measure(kind):
    with pytest.warns(UserWarning, match="The value -9 looks"):
        find_outlier_pairs(NOISE, kind(np.where(ABSENT, -9, GENOTYPES)), method="spearman")


def test_ordinary_numbers_are_no_code():
    rng = np.random.default_rng(1)
    for X in (
        *(GENOTYPES - 1, (GENOTYPES - 1) * 9, (GENOTYPES - 1) * 127, np.sign(NOISE)),
        *(np.where(ABSENT, -1, GENOTYPES > 0), (NOISE > 0) * 255, rng.integers(-1, 3, SHAPE)),
        *(rng.integers(-9, 10, SHAPE), rng.integers(0, 10, SHAPE), rng.poisson(3, SHAPE) - 1),
        *(np.clip(NOISE * 60, -127, 127).round(), np.clip(NOISE, -1, 1), NOISE.round()),
        *(rng.poisson(0.1, SHAPE), (rng.standard_cauchy(SHAPE) * 9).round(), NOISE * 1e300),
    ):
        find_outlier_pairs(X)


class Tag(pa.ExtensionType):
    def __init__(self):
        super().__init__(pa.int64(), "test.tag")

    def __arrow_ext_serialize__(self):
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type, serialized):
        return cls()


def test_an_extension_type_that_is_stored_as_integers_is_skipped():
    numbers = {"a": [1, 2, 3, 4], "b": [2, 4, 6, 8]}
    periods = pa.table(pd.DataFrame(numbers | {"c": pd.period_range("2020", periods=4)}))
    tags = pa.table(numbers | {"c": pa.ExtensionArray.from_storage(Tag(), pa.array(numbers["a"]))})
    field = pa.field("c", pa.int64(), metadata={"ARROW:extension:name": "not.registered"})
    tables = [periods, tags, tags.to_batches()[0], tags.to_pandas(types_mapper=pd.ArrowDtype)]
    tables.append(pa.table(numbers).append_column(field, [numbers["a"]]))
    if not pl.__version__.startswith("1."):  # which loads the integers alone
        tables.append(pl.from_arrow(periods))
    for table in tables:
        detector = CorrelationOutlierDetector().fit(table)
        assert_pairs(detector, {(0, 1): 1})
        assert detector.skipped_features_ == [2] and detector.transform(table).shape == (4, 2)
