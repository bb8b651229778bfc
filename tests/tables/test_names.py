"""One column as Y, and names for a table that has none."""

import pickle
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from oracle import assert_pairs, brute_force, clustered
from scipy import sparse

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs, has_outlier_pair

X = clustered(30, 12, seed=0)
NAMES = [f"gene {k}" for k in range(12)]
VECTORS = {
    "array": np.asarray,
    "list": list,
    "masked": np.ma.array,
    "index": pd.Index,
    "nullable": pd.array,
    "arrow": pa.array,
    "dask": da.from_array,
    "sparse": sparse.coo_array,
}
SERIES = {
    "pandas": lambda y: pd.Series(y, range(1, 31), name="price"),
    "polars": lambda y: pl.Series("price", y),
    "xarray": lambda y: xr.DataArray(y, name="price"),
    "dask frame": lambda y: dd.from_pandas(pd.Series(y, range(1, 31), name="price"), 2),
}


@pytest.mark.parametrize("kind", VECTORS | SERIES)
def test_y_may_be_one_column(kind):
    found = find_outlier_pairs(pd.DataFrame(X, range(1, 31)), (VECTORS | SERIES)[kind](X[:, 3] + 1))
    assert_pairs(found, brute_force(X, 0.8, X[:, [3]]))
    assert kind in VECTORS or set(found.to_frame()["feature_2"]) == {"price"}


def test_a_series_must_have_the_index_of_x():
    with pytest.raises(ValueError, match="indexes of X and Y differ"):
        find_outlier_pairs(pd.DataFrame(X), pd.Series(X[:, 0])[::-1])


def test_a_sparse_matrix_takes_names():
    matrix, frame = sparse.csr_array(X), pd.DataFrame(X, columns=NAMES)
    named = find_outlier_pairs(matrix, feature_names=np.array(NAMES)).to_frame()
    pd.testing.assert_frame_equal(named, find_outlier_pairs(frame).to_frame())
    between = find_outlier_pairs(matrix, X[:, 5], rho=1, feature_names=(NAMES, None))
    assert between.components() == [["gene 5", 0]] and has_outlier_pair(matrix, feature_names=NAMES)

    detector = CorrelationOutlierDetector(keep=["gene 11"])
    expected = detector.fit(frame).get_groups(), detector.get_feature_names_out().tolist()
    with warnings.catch_warnings(action="error", category=UserWarning):
        kept = detector.fit_transform(matrix, feature_names=NAMES)
        detector = pickle.loads(pickle.dumps(detector))
        assert sparse.issparse(kept) and (kept.toarray() == detector.transform(frame)).all()
        assert (detector.get_groups(), detector.get_feature_names_out().tolist()) == expected
        assert detector.score(matrix) > 0.8


@pytest.mark.parametrize(
    "tables, names, message",
    [
        ([X], NAMES[1:], "each of the 12 columns"),
        ([X], "gene", "each of the 12 columns"),
        ([pd.DataFrame(X)], NAMES, "its own column names"),
        ([X, X], NAMES, r"\(of_X, of_Y\)"),
    ],
)
def test_bad_names_are_refused(tables, names, message):
    with pytest.raises(ValueError, match=message):
        find_outlier_pairs(*tables, feature_names=names)
