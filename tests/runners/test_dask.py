import os
import subprocess
import sys
import threading

import dask
import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from oracle import as_dict, assert_pairs, brute_force, clustered, pandas_pairs, with_gaps
from sklearn.feature_selection import f_regression

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs
from skoutliers._engines.hashing import sizing as hashing_plan
from skoutliers._measures import PEARSON
from skoutliers._tables.arrays import DenseTable
from skoutliers._tables.opening import open_table
from skoutliers.selection import KeepBest

X = clustered(90, 700, seed=0)
X[:, 5] = 1
GAPPED = np.hstack([X[:, :650], with_gaps(X[:, 650:], 0.1, seed=0)])
RAGGED = ((13, 0, 70, 7), (1, 333, 0, 16, 350))


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.mark.parametrize(
    "table, chunks, method",
    [(X, RAGGED, "pearson"), (GAPPED, (40, -1), "pearson"), (GAPPED, RAGGED, "spearman")],
)
def test_a_cluster_gives_the_result_in_memory(client, algorithm, table, chunks, method):
    options = {"rho": 0.85, "algorithm": algorithm, "method": method, "random_state": 0}
    lazy, eager = (find_outlier_pairs(T, **options) for T in (da.from_array(table, chunks), table))
    assert as_dict(lazy) == as_dict(eager) != {} and lazy.report.algorithm == eager.report.algorithm


def test_workers_may_have_different_instruction_sets(client, monkeypatch):
    def force(tier):
        os.environ["SKOUTLIERS_KERNELS"] = tier

    monkeypatch.setattr(hashing_plan, "KEY_BITS", [5])
    options = {"algorithm": "hashing", "miss_probability": 0.5, "random_state": 0}
    client.run(force, "portable", workers=list(client.nthreads())[:1])
    lazy = find_outlier_pairs(da.from_array(X, RAGGED), **options)
    client.run(force, "")
    assert as_dict(lazy) == as_dict(find_outlier_pairs(X, **options)) and lazy.report.n_rounds


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["sketch", "scan", "correlate"])
def test_a_killed_worker_changes_nothing(client, tmp_path, victim):
    def arm(name, flag):
        from skoutliers import _kernels

        kernel = getattr(_kernels, name)

        def die_once(*arguments):
            try:
                flag.touch(exist_ok=False)
            except FileExistsError:
                return kernel(*arguments)
            os._exit(1)

        setattr(_kernels, name, die_once)

    client.run(arm, victim, tmp_path / "died")
    found = find_outlier_pairs(da.from_array(X, RAGGED), algorithm="hashing", random_state=0)
    assert (tmp_path / "died").exists()
    assert_pairs(found, brute_force(X, 0.8))


def test_an_unreadable_chunk_raises_its_error(client):
    def read(chunk, block_id):
        if block_id == (1, 2):
            raise OSError("bad sector")
        return chunk

    detector = CorrelationOutlierDetector(random_state=0)
    with pytest.raises(OSError, match="bad sector"):
        detector.fit(da.from_array(X, (50, 200)).map_blocks(read, meta=np.empty((0, 0))))
    assert not hasattr(detector, "outlier_pairs_")


@pytest.mark.slow
@pytest.mark.parametrize(
    "selector",
    [
        *("first", "variance", "fewest_missing", "cardinality", "fewest_partners", "target"),
        *("paired", "unpaired", KeepBest(f_regression)),
    ],
)
def test_selectors_and_a_lazy_transform(client, selector):
    lazy, y = da.from_array(GAPPED, (90, 400)), X[:, :9].sum(axis=1)
    ours, eager = (
        CorrelationOutlierDetector(selector=selector, random_state=0).fit(T, y)
        for T in (lazy, GAPPED)
    )
    kept = ours.transform(lazy)
    assert isinstance(kept, da.Array) and ours.score(lazy) == eager.score(GAPPED)
    np.testing.assert_array_equal(kept.compute(), eager.transform(GAPPED))


def test_the_local_scheduler_on_zarr_hdf5_and_masks(tmp_path):
    expected = as_dict(find_outlier_pairs(GAPPED, random_state=0))
    da.from_array(GAPPED, (50, 128)).to_zarr(tmp_path / "x.zarr")
    with h5py.File(tmp_path / "x.h5", "w") as file:
        stored = da.from_array(file.create_dataset("X", data=GAPPED), (90, 99))
        masked = da.ma.masked_array(da.nan_to_num(stored), da.isnan(stored))
        for lazy in (da.from_zarr(tmp_path / "x.zarr"), stored, masked):
            assert as_dict(find_outlier_pairs(lazy, random_state=0)) == expected


def test_two_tables_of_which_one_is_lazy(algorithm):
    found = find_outlier_pairs(
        da.from_array(X[:, 9:], 50), X[:, :9], algorithm=algorithm, random_state=0
    )
    assert_pairs(found, brute_force(X[:, 9:], 0.8, X[:, :9]))


def test_the_table_is_read_a_few_times_and_not_at_all_by_transform():
    reads = []

    def read(chunk):
        reads.append(chunk.size)
        return chunk

    lazy = da.from_array(X, (45, 100)).map_blocks(read, meta=np.empty((0, 0)))
    with dask.config.set(scheduler="synchronous"):
        CorrelationOutlierDetector(algorithm="hashing", random_state=0).fit_transform(lazy)
    assert sum(reads) <= 4 * X.size


def test_unknown_chunks_are_refused():
    lazy = da.from_array(X, 50)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        find_outlier_pairs(lazy[lazy[:, 0] > 0])


def test_a_sample_reads_few_of_many_chunks():
    reads, wide = [], np.random.default_rng(0).standard_normal((60, 4000))
    lazy = da.from_array(wide, (60, 100)).map_blocks(lambda c: reads.append(c.size) or c, meta=wide)
    with dask.config.set(scheduler="synchronous"):
        find_outlier_pairs(lazy, rho=0.95, algorithm="hashing", random_state=0)
    assert sum(reads) <= 2.2 * wide.size


def test_a_table_in_memory_is_sent_once(client):
    sent, reduce = [], DenseTable.__reduce_ex__
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DenseTable, "__reduce_ex__", lambda *a: sent.append(1) or reduce(*a))
        found = find_outlier_pairs(da.from_array(X[:, 300:], 50), X[:, :300], random_state=0)
    assert_pairs(found, brute_force(X[:, 300:], 0.8, X[:, :300]))
    assert 1 <= len(sent) <= 3  # Dask may pickle it again in order to name it


@pytest.mark.filterwarnings("error:Sending large graph")
def test_the_check_sends_nothing_as_large_as_the_table_is_wide(client):
    noise = da.random.default_rng(0).standard_normal((32, 60_000), chunks=(-1, 20_000))
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "400kB"}):
        found = find_outlier_pairs(da.hstack([noise, -noise[:, 7:8]]), rho=0.99, random_state=0)
    assert found.indices.tolist() == [[7, 60_000]]


@pytest.mark.parametrize("method", ["disk", pytest.param("p2p", marks=pytest.mark.slow)])
def test_a_shuffle_on_a_cluster_runs_once_for_both_tables(client, method):
    frame = pd.DataFrame({"a": X[:, 0], "b": -X[:, 0], "key": np.arange(90) % 5})
    lazy = dd.from_pandas(frame, npartitions=6).shuffle("key", shuffle_method=method)
    assert_pairs(find_outlier_pairs(lazy[["a"]], lazy[["b"]]), {(0, 0): -1})


def test_a_client_that_is_named_in_the_config_computes_the_partitions(cluster):
    lazy = dd.from_map(lambda k: pd.DataFrame({"a": [k, 3.0], "pid": os.getpid()}), range(3))
    with Client(cluster, set_as_default=False) as client, dask.config.set(scheduler=client):
        table = open_table(lazy)
        panel = table.runner().gather([table.panel(np.array([1]), PEARSON)])[0]
    assert os.getpid() not in panel.dense()


@pytest.mark.parametrize("scheduler", ["synchronous", lambda *a, **k: dask.get(*a, **k)])
def test_partitions_are_computed_once_on_the_active_scheduler(scheduler):
    threads, frame = [], pd.DataFrame(X[:, :40]).add_prefix("c")

    def read(first):
        threads.append(threading.current_thread())
        return frame[first : first + 30]

    with dask.config.set(scheduler=scheduler):
        found = find_outlier_pairs(dd.from_map(read, [0, 30, 60], meta=frame[:0]))
    assert_pairs(found, brute_force(X[:, :40], 0.8))
    assert threads == [threading.current_thread()] * 3


def test_frames_and_chunks_of_rows_on_a_cluster(client):
    frame = pd.DataFrame(GAPPED[:, 600:]).add_prefix("c").assign(flag=X[:, 600] > 0, name="x")
    found = find_outlier_pairs(dd.from_pandas(frame, npartitions=3), rho=0.7, random_state=0)
    assert_pairs(found, pandas_pairs(frame.drop(columns="name"), 0.7))


@pytest.mark.slow
@pytest.mark.skipif(dask.__version__.startswith("2025.1."), reason="it cannot import them itself")
def test_array_expressions():
    script = (
        "import dask; dask.config.set({'array.query-planning': True})\n"
        "import dask.array as da, numpy, skoutliers\n"
        "X = da.from_array(numpy.array([[1, 9, 2], [2, 1, 4], [4, 7, 8]]), 2) + 1\n"
        "print(skoutliers.CorrelationOutlierDetector().fit_transform(X).compute().tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-P", "-c", script], text=True)
    assert printed == "[[2, 10], [3, 2], [5, 8]]\n"
