import importlib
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
from oracle import as_dict, assert_pairs, brute_force, clustered, genotypes, pandas_pairs, with_gaps
from scipy import sparse
from sklearn.feature_selection import f_regression

from skoutliers import (
    CorrelationOutlierDetector,
    _parquet,
    find_interactions,
    find_outlier_pairs,
    write_outlier_pairs,
)
from skoutliers._engines.hashing import sizing as hashing_plan
from skoutliers._measures import PEARSON
from skoutliers._runners.threads import ThreadRunner
from skoutliers._tables import rechunked, together
from skoutliers._tables.arrays import DenseTable
from skoutliers._tables.opening import open_table
from skoutliers.selection import KeepBest

X = clustered(90, 700, seed=0)
X[:, 5] = 1
GAPPED = np.hstack([X[:, :650], with_gaps(X[:, 650:], 0.1, seed=0)])
RAGGED = ((13, 0, 70, 7), (1, 333, 0, 16, 350))


def two_workers():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    return LocalCluster(n_workers=2, threads_per_worker=1, **options)


@pytest.fixture(scope="module")
def cluster():
    with two_workers() as cluster:
        yield cluster


@pytest.fixture
def own_client():
    """For a test that leaves its workers changed, or dead."""
    with two_workers() as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


@pytest.mark.parametrize(
    "table, chunks, method",
    [(X, RAGGED, "pearson"), (GAPPED, (40, -1), "pearson"), (GAPPED, RAGGED, "spearman")],
)
def test_a_cluster_gives_the_result_in_memory(client, algorithm, table, chunks, method):
    options = {"rho": 0.85, "algorithm": algorithm, "method": method, "random_state": 0}
    lazy, eager = (find_outlier_pairs(T, **options) for T in (da.from_array(table, chunks), table))
    assert as_dict(lazy) == as_dict(eager) != {} and lazy.report.algorithm == eager.report.algorithm


def force_tier(tier):
    os.environ["SKOUTLIERS_KERNELS"] = tier


@pytest.mark.slow
@pytest.mark.parametrize("table", [X, with_gaps(X, 0.02, seed=0)], ids=["complete", "gaps"])
@pytest.mark.parametrize("algorithm", ["hashing", "auto"])
def test_workers_may_have_different_instruction_sets(client, monkeypatch, table, algorithm):
    monkeypatch.setattr(hashing_plan, "KEY_BITS", [5])
    monkeypatch.setattr(hashing_plan, "_COLUMNS_A_KEY", 0)
    options = {"algorithm": algorithm, "miss_probability": 0.5, "random_state": 0}
    lazy = da.from_array(table, RAGGED)
    alike = find_outlier_pairs(lazy, **options)
    client.run(force_tier, "portable", workers=list(client.nthreads())[:1])
    mixed = find_outlier_pairs(lazy, **options)
    client.run(force_tier, "")
    assert as_dict(mixed) == as_dict(alike) != {}
    assert mixed.report.n_rounds or algorithm == "auto"


def arm(victim, flag):
    """The first worker that finishes a call of this function dies. Tasks look it up by name."""
    module, name = victim.rsplit(".", 1)
    module = importlib.import_module(f"skoutliers.{module}")
    function = getattr(module, name)

    def die_once(*arguments):
        result = function(*arguments)
        try:
            flag.touch(exist_ok=False)
        except FileExistsError:
            return result
        os._exit(1)

    setattr(module, name, die_once)


SOME_GAPS = with_gaps(X, 0.02, seed=0)
LAZY = {
    "columns": lambda: da.from_array(SOME_GAPS, RAGGED),
    "rows": lambda: da.from_array(SOME_GAPS, (20, -1)),
    "sparse": lambda: da.from_array(SOME_GAPS, (20, 400)).map_blocks(sparse.csr_array),
    "frame": lambda: dd.from_pandas(pd.DataFrame(SOME_GAPS).add_prefix("c"), npartitions=4),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind, victim",
    [
        ("rows", "_tables.lazy._checked"),
        ("frame", "_tables.rechunked.cut"),
        ("frame", "_kernels.sum_by_partner"),
        ("columns", "_kernels.survey"),
        ("rows", "_kernels.sketch"),
        ("columns", "_kernels.scan"),
        ("sparse", "_kernels.find_losses"),
        ("columns", "_kernels.correlate"),
        ("columns", "_parquet.write_part"),
    ],
)
def test_a_killed_worker_changes_nothing(own_client, tmp_path, kind, victim):
    is_written = victim.startswith("_parquet")
    own_client.run(arm, victim, tmp_path / "died")
    options = {"rho": 0.8, "algorithm": "auto" if "sum" in victim else "hashing", "random_state": 0}
    if is_written:
        write_outlier_pairs(tmp_path / "pairs", LAZY[kind](), **options)
        found = read_pairs(tmp_path / "pairs")
    else:
        found = sorted(as_dict(find_outlier_pairs(LAZY[kind](), **options)))
    assert (tmp_path / "died").exists()
    assert found == sorted(pandas_pairs(pd.DataFrame(SOME_GAPS), 0.8))


def test_rows_that_move_when_a_block_is_computed_again_are_an_error():
    first, again = (rechunked._with_summary((block, None)) for block in (X, X[::-1]))
    assert (rechunked._piece(first, slice(2), first[1].fingerprint) == X[:, :2]).all()
    with pytest.raises(RuntimeError, match="other rows"):
        rechunked._piece(again, slice(2), first[1].fingerprint)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rows", "sparse", "frame"])
def test_every_shape_stays_on_the_workers(client, monkeypatch, kind):
    monkeypatch.setattr(together, "Spool", None)
    monkeypatch.setattr(rechunked, "PANEL_BYTES", 100_000)
    options = {"method": "spearman", "sample_weight": np.arange(90) % 3, "random_state": 0}
    assert_pairs(
        find_outlier_pairs(LAZY[kind](), **options),
        as_dict(find_outlier_pairs(SOME_GAPS, **options)),
    )
    table = open_table(LAZY[kind]())
    assert len(table.edges) > 4 and (table.density is not None) == (kind == "sparse")


def test_masks_survive_a_shuffle_or_are_refused(client):
    masked = np.ma.array((X[:, :50] * 9).astype(int), mask=np.isnan(SOME_GAPS[:, :50]))
    lazy = da.from_array(masked, (20, -1), asarray=False)
    assert as_dict(find_outlier_pairs(lazy)) == as_dict(find_outlier_pairs(masked))
    with pytest.raises(TypeError, match="declares plain NumPy chunks"):
        find_outlier_pairs(lazy.map_blocks(lambda chunk: chunk, meta=np.empty((0, 0), int)))


def test_a_frame_with_weights_in_memory_is_computed_once(client, tmp_path):
    def read(first):
        (tmp_path / str(first)).touch(exist_ok=False)
        return frame[first : first + 30]

    frame = pd.DataFrame(SOME_GAPS[:, :20]).add_prefix("c")
    options = {"rho": 0.5, "sample_weight": np.arange(90) % 3, "covariates": pd.Series(X[:, 99])}
    found = find_outlier_pairs(dd.from_map(read, [0, 30, 60], meta=frame[:0]), **options)
    assert_pairs(found, as_dict(find_outlier_pairs(frame, **options)))
    assert found.report.plan == "sums in one pass"


@pytest.mark.parametrize("table", [X, SOME_GAPS], ids=["complete", "gaps"])
@pytest.mark.parametrize("two_tables", [False, True])
@pytest.mark.parametrize("key_bits", [0, 5])
def test_sketches_that_lack_room_lie_in_shards(monkeypatch, table, two_tables, key_bits):
    sizes, stack = [], ThreadRunner.stack
    monkeypatch.setattr(ThreadRunner, "stack", lambda *a: sizes.append(a[2]) or stack(*a))
    monkeypatch.setattr(ThreadRunner, "room", 3000)
    monkeypatch.setattr(hashing_plan, "KEY_BITS", [key_bits])
    monkeypatch.setattr(hashing_plan, "_LEAST_SHARD", 130)
    monkeypatch.setattr(hashing_plan, "_COLUMNS_A_KEY", 1)
    tables = (table[:, :300], table[:, 300:]) if two_tables else (table,)
    found = find_outlier_pairs(*tables, algorithm="hashing", random_state=0)
    assert "hashing in shards" in found.report.plan and max(sizes) <= 130
    assert_pairs(found, as_dict(find_outlier_pairs(*tables, algorithm="exact")))


def read_pairs(folder):
    return sorted(map(tuple, pd.read_parquet(folder).iloc[:, :2].to_numpy().tolist()))


@pytest.mark.parametrize(
    "kind, options",
    [
        ("columns", {"rho": 0.8}),
        ("sparse", {"alpha": 1e-12, "covariates": X[:, 0], "sign": "positive"}),
        ("frame", {"rho": 0.3, "method": "spearman", "window": 9, "feature_positions": X[0] * 200}),
        ("rows", {"rho": 0.3, "Y": X[:, :40], "feature_groups": (np.arange(700) % 7, [3] * 40)}),
        ("columns", {"rho": 1}),
    ],
)
def test_the_workers_write(client, tmp_path, monkeypatch, kind, options):
    lazy = LAZY[kind]()
    eager = lazy.compute() if kind == "frame" else SOME_GAPS
    here = write_outlier_pairs(tmp_path / "here", eager, **options)
    if here.n_pairs_found:
        monkeypatch.setattr(_parquet, "write_part", None)
    there = write_outlier_pairs(tmp_path / "there", lazy, **options)
    frames = [pd.read_parquet(tmp_path / name) for name in ("here", "there")]
    pd.testing.assert_frame_equal(
        *(frame.sort_values(["feature_1", "feature_2"], ignore_index=True) for frame in frames)
    )
    assert (there.n_pairs_found, there.n_pairs_tested) == (len(frames[0]), here.n_pairs_tested)
    assert there.n_candidates >= there.n_pairs_found and there.rho == here.rho
    assert all(file.suffix == ".parquet" for file in (tmp_path / "there").iterdir())


def test_workers_that_cannot_see_the_folder_say_so(tmp_path):
    with pytest.raises(FileNotFoundError, match="a path that all machines share"):
        _parquet.folder_within(tmp_path / "elsewhere")


def test_interactions_on_a_cluster(client):
    table, y = SOME_GAPS[:, :100], X[:, 0] * X[:, 1] + X[:, 600]
    lazy = find_interactions(da.from_array(table, (20, -1)), y, top_k=5)
    assert as_dict(lazy) == as_dict(find_interactions(table, y, top_k=5))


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


@pytest.mark.parametrize("chunks", [(-1, 99), (20, -1)])
def test_a_persisted_array_and_one_made_from_it(client, chunks):
    lazy = da.from_array(X, chunks).persist()
    for table in (lazy, lazy[:, :] + 1, da.hstack([lazy[:, :99], lazy[:, 99:]])):
        assert_pairs(find_outlier_pairs(table, random_state=0), brute_force(X, 0.8))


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


def test_sorted_dosages_on_a_cluster(client, sorted_dosages):
    G = genotypes(90, 700, seed=0)
    found = find_outlier_pairs(da.from_array(G, RAGGED), rho=0.8)
    assert "sorted dosages" in found.report.plan
    assert_pairs(found, pandas_pairs(G, 0.8))
