"""The same values, gaps and names in every container."""

import io
import subprocess
import sys

import dask.array as da
import dask.dataframe as dd
import h5py
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import as_dict, assert_pairs, clustered, pandas_pairs, with_gaps
from scipy import sparse

from skoutliers import CorrelationOutlierDetector, InteractionFeatures, find_outlier_pairs
from skoutliers._tables import rechunked, spool, stored
from skoutliers._tables.opening import open_table


def in_hdf5(frame, folder, **options):
    return h5py.File(folder / "x.h5", "w").create_dataset("X", data=frame.to_numpy(), **options)


def in_zarr(frame, folder, chunks=(7, 5)):
    array = zarr.open(
        str(folder / "x.zarr"), mode="w", shape=frame.shape, chunks=chunks, dtype="f8"
    )
    array[:] = frame.to_numpy()
    return array


def in_netcdf(frame, folder):
    file = netCDF4.Dataset(folder / "x.nc", "w")
    axes = [file.createDimension(name, n).name for name, n in zip("rc", frame.shape, strict=True)]
    variable = file.createVariable("X", "i4", axes, fill_value=-9999, chunksizes=(3, 2))
    variable[:] = np.ma.array(frame.fillna(0).to_numpy(int), mask=frame.isna().to_numpy())
    return variable


def in_xarray_file(frame, folder):
    xr.DataArray(frame, name="X").to_netcdf(folder / "x.nc", encoding={"X": {"zlib": True}})
    return xr.open_dataarray(folder / "x.nc")


def in_anndata(frame, folder, kind=np.asarray, backed=False):
    anndata = pytest.importorskip("anndata")
    rows, columns = (pd.DataFrame(index=axis.astype(str).astype(object)) for axis in frame.axes)
    data = anndata.AnnData(kind(frame.to_numpy()), rows, columns)
    if not backed:
        return data
    with h5py.File(folder / "x.h5ad", "w") as file:
        anndata.io.write_elem(file, "X", data.X)
    X = h5py.File(folder / "x.h5ad")["X"]
    return anndata.AnnData(X if kind is np.asarray else anndata.io.sparse_dataset(X), rows, columns)


def in_raw_anndata(frame, folder):
    data = in_anndata(frame, folder)
    data.raw = data
    return data[:, :1].raw


def as_sparse_chunks(frame, folder):
    return da.from_array(frame.to_numpy(), (9, 6)).map_blocks(sparse.csr_matrix)


NAMED = {
    "pandas": lambda frame, folder: frame,
    "nullable": lambda frame, folder: frame.astype("Int64"),
    "arrow-backed": lambda frame, folder: frame.astype("int32[pyarrow]"),
    "sparse columns": lambda frame, folder: frame.astype(pd.SparseDtype(float, 0)),
    "filled with gaps": lambda frame, folder: frame.astype(pd.SparseDtype(float)),
    "big-endian": lambda frame, folder: pd.DataFrame(frame.to_numpy(">f8"), columns=frame.columns),
    "polars": lambda frame, folder: pl.from_pandas(frame.astype("Int64")),
    "pyarrow": lambda frame, folder: pa.table(frame.astype("Int16")),
    "record batch": lambda frame, folder: pa.RecordBatch.from_pandas(frame),
    "dask frame": lambda frame, folder: dd.from_pandas(frame.astype("Int64"), npartitions=3),
    "xarray": lambda frame, folder: xr.DataArray(frame),
    "xarray on dask": lambda frame, folder: xr.DataArray(frame).chunk(8),
    "xarray on disk": in_xarray_file,
    "anndata": in_anndata,
    "raw anndata": in_raw_anndata,
    "sparse anndata": lambda frame, folder: in_anndata(frame, folder, sparse.csr_matrix),
    "backed anndata": lambda frame, folder: in_anndata(frame, folder, backed=True),
    "backed csr": lambda frame, folder: in_anndata(frame, folder, sparse.csr_matrix, True),
    "backed csc": lambda frame, folder: in_anndata(frame, folder, sparse.csc_matrix, True),
}
UNNAMED = {
    "masked rows": lambda frame, folder: list(np.ma.array(frame.fillna(9), mask=frame.isna())),
    "hdf5": in_hdf5,
    "compressed hdf5": lambda frame, folder: in_hdf5(frame, folder, chunks=True, compression=1),
    "zarr": in_zarr,
    "xarray variable on dask": lambda frame, folder: xr.Variable(("r", "c"), frame.values).chunk(8),
    "netcdf": in_netcdf,
    "dask rows": lambda frame, folder: da.from_array(frame.to_numpy(), (5, -1)),
    "sparse chunks": as_sparse_chunks,
}
CONTAINERS = NAMED | UNNAMED


@pytest.fixture(scope="module", autouse=True)
def tiny_blocks():
    """So that small tables take the paths of large ones."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "_BLOCK_BYTES", (1000, 1000))
        patch.setattr(stored, "_SMALL_BYTES", 0)
        patch.setattr(rechunked, "PANEL_BYTES", 0)
        yield


def make_frame(n_rows, n_columns, seed, share):
    values = with_gaps(np.maximum(clustered(n_rows, n_columns, seed) * 9, 0).round(), share, seed)
    return pd.DataFrame(values).add_prefix("c")


def as_floats(result):
    result = result.compute() if hasattr(result, "compute") else result
    if isinstance(result, pd.DataFrame):
        return result.to_numpy(float, na_value=np.nan)
    assert result.dtype.kind in "if"
    return result.toarray() if sparse.issparse(result) else np.ma.filled(result * 1.0, np.nan)


@pytest.mark.filterwarnings("ignore:Row .* carries most")
@pytest.mark.parametrize("kind", CONTAINERS)
@settings(max_examples=4)
@given(st.integers(12, 40), st.integers(4, 24), st.integers(0, 10**6), st.sampled_from([0.15, 0]))
def test_pairs_names_and_values(tmp_path_factory, kind, n_rows, n_columns, seed, share):
    frame = make_frame(n_rows, n_columns, seed, share)
    table = CONTAINERS[kind](frame, tmp_path_factory.mktemp("table"))
    options = {"rho": 0.6, "min_periods": 6, "selector": "variance", "random_state": 0}
    ours, plain = (CorrelationOutlierDetector(**options).fit(T) for T in (table, frame))
    assert_pairs(ours, pandas_pairs(frame, 0.6, 6))
    kept = frame.loc[:, plain.get_support()]
    np.testing.assert_array_equal(as_floats(ours.transform(table)), kept)
    assert ours.score(table) == pytest.approx(plain.score(frame))
    if kind in NAMED:
        assert ours.get_groups() == plain.get_groups()
        assert ours.get_feature_names_out().tolist() == list(kept)


@pytest.mark.parametrize("kind", CONTAINERS)
def test_interactions_and_their_products(tmp_path, kind):
    frame, y = make_frame(40, 9, seed=0, share=0.05), np.random.default_rng(0).standard_normal(40)
    table = CONTAINERS[kind](frame, tmp_path)
    ours, plain = (InteractionFeatures(4).fit(T, y) for T in (table, frame))
    np.testing.assert_allclose(ours.interaction_correlations_, plain.interaction_correlations_)
    np.testing.assert_allclose(as_floats(ours.transform(table)), plain.transform(frame), 1e-5)


@pytest.mark.parametrize("kind", ["zarr", "netcdf", "sparse chunks", "dask frame", "pyarrow"])
@pytest.mark.parametrize(
    "options",
    [{"algorithm": "hashing"}, {"method": "spearman"}, {"sample_weight": np.arange(60) % 3}],
    ids=lambda options: next(iter(options)),
)
def test_other_searches_and_a_second_table(tmp_path, kind, options):
    frame = make_frame(60, 80, seed=0, share=0.02)
    table, Y = CONTAINERS[kind](frame, tmp_path), frame.to_numpy()[:, :9]
    for other, lazy_other in [(None, None), (Y, da.from_array(Y, (60, 4)))]:
        expected = as_dict(find_outlier_pairs(frame, other, random_state=0, **options))
        assert_pairs(find_outlier_pairs(table, lazy_other, random_state=0, **options), expected)


@pytest.mark.parametrize("make", [in_hdf5, in_zarr])
def test_transform_of_a_stored_table_without_rows(tmp_path, make):
    detector = CorrelationOutlierDetector().fit([[1, 2, 5], [2, 4, 0], [4, 8, 5]])
    assert detector.transform(make(pd.DataFrame(np.empty((0, 3))), tmp_path)).shape == (0, 2)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_a_result_is_not_tied_to_an_anndata_view(kind):
    frame = make_frame(30, 6, seed=0, share=0) + 1
    view = in_anndata(frame, None, kind)[:20]
    out = CorrelationOutlierDetector(1).fit_transform(view)
    out[0, 1] = 99
    assert type(out) is type(kind([[1]])) and out[0, 1] == 99 and view.is_view
    np.testing.assert_array_equal(as_floats(view.X.copy()), frame[:20])


def test_epsilons_follow_the_dtype_of_each_column(tmp_path):
    dtypes = ["f2", "f4", "f8", "i8", "bool"]
    frame = pd.DataFrame({dtype: np.array([0, 1, 1, 0], dtype) for dtype in dtypes})
    steps = [2.0**-10, 2.0**-23, 2.0**-52, 0, 0]
    arrow, lazy_frame = pa.table(frame), dd.from_pandas(frame, npartitions=2)
    for mixed in (frame, arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype), lazy_frame):
        assert open_table(mixed).epsilons().tolist() == steps
    frame = frame.drop(columns="f2")
    nullable = frame.astype({"f4": "Float32", "f8": "Float64", "i8": "Int64", "bool": "boolean"})
    thin = frame.astype({dtype: pd.SparseDtype(dtype, np.dtype(dtype).type(0)) for dtype in frame})
    for mixed in (pl.from_pandas(frame), nullable, thin):
        assert open_table(mixed).epsilons().tolist() == steps[1:]
    values = np.eye(4, dtype="f4")
    for single in (
        *(values, values.astype(">f4"), list(values), np.ma.masked_equal(values, 1)),
        *(sparse.csr_array(values), in_hdf5(pd.DataFrame(values), tmp_path), zarr.array(values)),
        *(da.from_array(values, 2), da.from_array(values, (2, 4)), xr.DataArray(values)),
    ):
        assert open_table(single).epsilons().tolist() == [steps[1]] * 4


class Counting:
    """An array of no known library."""

    def __init__(self, values, chunks):
        self.values, self.shape, self.dtype, self.chunks = (
            values,
            values.shape,
            values.dtype,
            chunks,
        )
        self.reads = []

    def __getitem__(self, key):
        self.reads.append(self.values[key].size)
        return self.values[key].copy()


@pytest.mark.parametrize("chunks", [(1, 300), (40, 3), (8, 8), None])
@pytest.mark.parametrize("room", [True, False])
def test_a_stored_table_is_never_held_whole(monkeypatch, chunks, room):
    monkeypatch.setattr(stored, "has_room", lambda size: room)
    X = Counting(clustered(40, 300, seed=0), chunks)
    assert_pairs(
        find_outlier_pairs(X, algorithm="hashing", random_state=0), pandas_pairs(X.values, 0.8)
    )
    assert max(X.reads) <= X.values.size / 20
    assert sum(X.reads) <= (1.01 if chunks and room else 4) * X.values.size


@pytest.mark.parametrize("X", [{"a": [1, 2]}, iter([[1, 2]]), object(), {1, 2}], ids=type)
def test_an_unknown_object_is_refused(X):
    with pytest.raises(TypeError, match="cannot be read as a table"):
        find_outlier_pairs(X)


def test_a_mistaken_argument_is_told_what_to_write():
    with pytest.raises(ValueError, match=r"pass rho=0\.9"):
        find_outlier_pairs(np.eye(3), 0.9)
    with pytest.raises(TypeError, match=r"Leave out chunksize=.*pd\.concat\(X\)"):
        find_outlier_pairs(pd.read_csv(io.StringIO("a,b\n1,2\n3,4"), chunksize=1))


@pytest.mark.parametrize("shape, lines", [((2**31, 2), "rows"), ((2, 2**31), "columns")])
def test_more_than_32_bits_can_number_is_refused(shape, lines):
    for X in (
        np.broadcast_to(np.int8(1), shape),
        sparse.coo_array(shape),
        da.ones(shape, chunks=-1),
    ):
        with pytest.raises(ValueError, match=f"2,147,483,648 {lines}; the limit"):
            open_table(X)


def test_slicing_that_gives_something_else_is_refused():
    class Flat(Counting):
        def __getitem__(self, key):
            return self.values[key].ravel()

    with pytest.raises(TypeError, match="Slicing a Flat gave shape"):
        find_outlier_pairs(Flat(np.eye(3), None))


def test_no_library_is_imported_unless_it_is_used():
    script = (
        "import sys, skoutliers, skoutliers.plotting, skoutliers.problems, skoutliers.selection\n"
        "skoutliers.CorrelationOutlierDetector().fit_transform([[1, 2], [2, 4], [4, 9]])\n"
        "optional = 'anndata dask distributed h5py matplotlib netCDF4 polars xarray zarr'\n"
        "print(set(optional.split()) & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True) == "set()\n"
