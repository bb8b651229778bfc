"""Dask's partitions and chunks are read as one joint compute would give them."""

import os
from itertools import count

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import assert_pairs, brute_force, clustered, pandas_pairs

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs
from skoutliers._tables.opening import open_inputs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.standard_normal((240, 3)), columns=list("acd"))
FRAME = FRAME.assign(b=FRAME.a + 0.3 * FRAME.c, key=RNG.integers(0, 5, 240))
R = FRAME.a.corr(FRAME.b)


def shuffled(how="set_index"):
    lazy = dd.from_pandas(FRAME, npartitions=8)
    if how == "set_index":
        return lazy.set_index("key")
    other = dd.from_pandas(pd.DataFrame({"key": range(5), "extra": 0}), npartitions=2)
    return lazy.merge(other, on="key", broadcast=False)


def restless():
    """Each partition has its rows in another order whenever it is computed."""
    seeds = count()
    return dd.from_pandas(FRAME, npartitions=3).map_partitions(
        lambda part: part.sample(frac=1, random_state=next(seeds)), meta=FRAME[:0]
    )


def from_parts(*parts):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(list(map(dask.delayed, parts)), parts[0][:0], verify_meta=False)


def test_partitions_are_matched_by_name(tmp_path):
    frame = FRAME[list("abcd")] + [0, 0, 50, -50]
    frame[:120].to_csv(tmp_path / "1.csv", index=False)
    frame[120:][list("abdc")].to_csv(tmp_path / "2.csv", index=False)
    lazy = dd.read_csv(tmp_path / "*.csv")
    detector = CorrelationOutlierDetector().fit(lazy)
    assert_pairs(detector, {(0, 1): R})
    np.testing.assert_allclose(detector.transform(lazy).compute(), frame[list("acd")])


def test_a_column_that_a_partition_lacks_has_gaps_there():
    parts = FRAME[:120], FRAME[120:].rename(columns={"b": "B"})
    with pytest.warns(UserWarning, match="does not declare, such as 'B'"):
        found = find_outlier_pairs(from_parts(*parts))
    assert_pairs(found, pandas_pairs(pd.concat(parts)[FRAME.columns], 0.8))


@pytest.mark.parametrize("n_first", [0, 5])
def test_every_partition_says_which_columns_are_numbers(n_first):
    frame = FRAME.assign(note=pd.Series([None] * 5 + ["x"] * 235, dtype=object))
    detector = CorrelationOutlierDetector().fit(from_parts(frame[:n_first], frame[n_first:]))
    assert_pairs(detector, {(0, 3): R})
    assert detector.skipped_features_.tolist() == [5]


def test_numbers_in_one_partition_and_text_in_another_are_skipped():
    lazy = from_parts(FRAME[:120], FRAME[120:].assign(c="unknown"))
    with pytest.warns(UserWarning, match="looks like numbers.*'c'"):
        assert_pairs(find_outlier_pairs(lazy), {(0, 3): R})


def test_a_frame_without_rows_is_refused():
    with pytest.raises(ValueError, match="0 sample"):
        find_outlier_pairs(from_parts(FRAME[:0], FRAME[:0]))


def test_an_unsorted_float_index():
    lazy = dd.from_pandas(FRAME.set_index("d"), npartitions=3, sort=False)
    assert_pairs(find_outlier_pairs(lazy), {(0, 2): R})


@pytest.mark.parametrize("make", [shuffled, lambda: shuffled("merge"), restless])
def test_two_tables_keep_their_rows_together(make):
    lazy = make()
    assert_pairs(find_outlier_pairs(lazy[["a"]], lazy[["b"]]), {(0, 0): R})


@pytest.mark.parametrize("how", ["set_index", pytest.param("merge", marks=pytest.mark.slow)])
def test_arrays_from_a_shuffle_keep_their_rows_together(how):
    lazy = shuffled(how)
    a, b, both = (lazy[list(names)].to_dask_array(lengths=True) for names in ("a", "b", "ab"))
    for left, right in [(a, b), (lazy[["a"]], b), (both[:, :1], both[:, 1:])]:
        assert_pairs(find_outlier_pairs(left, right), {(0, 0): R})


def test_weights_covariates_and_a_target_keep_their_rows():
    lazy, options = shuffled(), {"rho": 0.5, "selector": "target"}
    ours, eager = (CorrelationOutlierDetector(**options) for _ in range(2))
    for detector, frame in [(ours, lazy), (eager, FRAME)]:
        X, rows = frame[list("abd")], {"sample_weight": frame.c.abs(), "covariates": frame[["d"]]}
        detector.fit(X[list("ab")], frame.b, **rows)
        detector.scored = detector.score(X[list("ab")], **rows)
    assert ours.get_groups() == {"b": ["a"]} and ours.scored == pytest.approx(eager.scored)
    assert ours.outlier_correlations_ == pytest.approx(eager.outlier_correlations_)


def test_what_comes_beside_a_table_arrives_in_memory():
    lazy, values = dd.from_pandas(FRAME.set_axis(FRAME.index + 7), npartitions=3), FRAME.to_numpy()
    given = {
        "series": lazy.a,
        "kinds": lazy.key.astype("category"),
        "array": da.from_array(values, (100, 2)),
        "unknown length": lazy.a.values,
        "labelled": xr.DataArray(FRAME.a).chunk(100),
    }
    beside = open_inputs({"X": values}, given)[1]
    pd.testing.assert_series_equal(beside["series"], FRAME.a.set_axis(FRAME.index + 7))
    assert beside["kinds"].dtype == "category" and beside["kinds"].tolist() == FRAME.key.tolist()
    assert (beside["array"] == values).all() and (beside["unknown length"] == values[:, 0]).all()
    assert beside["labelled"].chunks is None and beside["labelled"].equals(xr.DataArray(FRAME.a))


@pytest.mark.parametrize("chunks", [None, (-1, 1)])
def test_an_array_whose_rows_may_move_is_computed_once(chunks):
    array = (shuffled() if chunks else restless())[list("ab")].to_dask_array(lengths=True)
    seen = []
    array = array.rechunk(chunks or array.chunks).map_blocks(
        lambda chunk: seen.append(chunk.size) or chunk, meta=np.empty((0, 0))
    )
    assert_pairs(find_outlier_pairs(array), {(0, 1): R})
    assert sum(seen) == array.size


def test_row_labels_are_compared():
    lazy = dd.from_pandas(FRAME, npartitions=3)
    for other in (FRAME[::-1], dd.from_pandas(FRAME[::-1], npartitions=2, sort=False)):
        with pytest.raises(ValueError, match="indexes of X and Y differ"):
            find_outlier_pairs(lazy, other)


def test_partitions_that_only_count_their_rows_go_by_position():
    files = [FRAME[first : first + 80].reset_index(drop=True) for first in (0, 80, 160)]
    lazy = from_parts(files[0], pd.concat(files[1:]))
    named = FRAME.set_axis(FRAME.index.astype(str))
    assert_pairs(find_outlier_pairs(lazy[["a"]], named[["b"]]), {(0, 0): R})
    found = find_outlier_pairs(named[["a", "b"]], covariates=lazy.c)
    assert_pairs(found, {(0, 1): 1})


def test_a_shuffle_beside_rows_in_memory_warns():
    lazy = shuffled()
    with pytest.warns(UserWarning, match="X comes from a Dask shuffle.*sample_weight"):
        find_outlier_pairs(lazy, sample_weight=np.arange(240))
    distinct = dd.from_pandas(FRAME, npartitions=4).set_index("c")
    found = find_outlier_pairs(distinct[["a"]], FRAME.set_index("c").sort_index()[["b"]])
    assert_pairs(found, {(0, 0): R})


@pytest.mark.parametrize("chunks", [(20, 8), (20, 4), (40, 4)])
@pytest.mark.parametrize(
    "change", [lambda x: x[:15], lambda x: x[:, :3], lambda x: np.tile(x, 2), np.ravel]
)
def test_a_chunk_of_another_shape_is_refused(chunks, change):
    lazy = da.from_array(clustered(40, 8, seed=0), chunks).map_blocks(change, meta=np.empty((0, 0)))
    with pytest.raises(ValueError, match="but the array declares"):
        find_outlier_pairs(lazy)


@pytest.mark.skipif(os.name != "posix", reason="sets a limit on open files")
def test_more_partitions_than_open_files():
    import resource

    X, before = clustered(300, 6, seed=0), resource.getrlimit(resource.RLIMIT_NOFILE)
    tables = da.from_array(X, (2, -1)), dd.from_pandas(pd.DataFrame(X), npartitions=100)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 40, before[1]))
    try:
        for lazy in tables:
            assert_pairs(find_outlier_pairs(lazy, rho=0.1), brute_force(X, 0.1))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
