import errno
import gc
import threading

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracle import as_dict, clustered, with_gaps

from skoutliers import _parquet, find_outlier_pairs, iter_outlier_pairs, write_outlier_pairs
from skoutliers._search import repeats, streaming

X = clustered(200, 400, seed=0, n_factors=25)
FRAME = pd.DataFrame(X).add_prefix("gène ")


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(streaming, "_PART", 300)
    monkeypatch.setattr(repeats, "_HELD", 200)
    monkeypatch.setattr(repeats, "_MARK_STEP", 8)


@pytest.fixture
def files(monkeypatch):
    opened, open_file = [], repeats.tempfile.TemporaryFile
    monkeypatch.setattr(
        repeats.tempfile, "TemporaryFile", lambda **k: opened.append(open_file(**k)) or opened[-1]
    )
    return opened


def threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("skoutliers")]


@pytest.mark.parametrize("gaps", [0, 0.03])
def test_each_pair_comes_once(algorithm, gaps, files):
    table = with_gaps(X, gaps, seed=0)
    parts = list(iter_outlier_pairs(table, rho=0.7, algorithm=algorithm, random_state=0))
    streamed = sorted(item for part in parts for item in as_dict(part).items())
    assert streamed == sorted(as_dict(find_outlier_pairs(table, rho=0.7)).items())
    assert len(parts) > 3 and all(parts) and parts[-1].report.n_pairs_found == len(streamed)
    assert "q_value" not in parts[0][:5].to_frame()
    assert all(file.closed for file in files) and (
        files or algorithm in ("auto", "exact") or not gaps
    )


def test_repeats_across_many_runs():
    rng, seen = np.random.default_rng(0), repeats.Repeats()
    codes = np.append(rng.integers(3000, size=9000), [2**63 - 2**32 - 1] * 2)
    dealt_with = rng.choice(3000, 500, replace=False)
    for number, part in enumerate(np.array_split(codes, 70)):
        seen.add(part, is_dealt_with=False)
        seen.add(dealt_with[number::70], is_dealt_with=True)
    parts = list(seen.waiting())
    seen.close()
    assert np.concatenate(parts).tolist() == np.setdiff1d(codes, dealt_with).tolist()
    assert max(map(len, parts)) < 400


@pytest.mark.parametrize("way", ["close", "drop"])
def test_leaving_early_frees_threads_and_files(way, files):
    parts = iter_outlier_pairs(X, rho=0.7, algorithm="cartesian", n_jobs=2, random_state=0)
    with np.errstate(under="raise"):
        next(parts)
        assert np.geterr()["under"] == "raise"
    assert threads() and not files[0].closed
    gc.disable()
    parts = parts.close() if way == "close" else None
    gc.enable()
    assert not threads() and files[0].closed


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "rho, alpha or both"),
        ({"rho": 0.5, "max_pairs": 9}, "'max_pairs'"),
        ({"alpha": 2}, "alpha"),
    ],
)
def test_mistakes_are_named_at_the_call(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        iter_outlier_pairs(X, **options)
    with pytest.raises((TypeError, ValueError), match=message):
        write_outlier_pairs(tmp_path / "pairs", X, **options)
    assert not list(tmp_path.iterdir())


READERS = {
    "pandas": pd.read_parquet,
    "polars": lambda folder: pl.read_parquet(folder).to_pandas(),
    "duckdb": lambda folder: duckdb.sql(f"SELECT * FROM '{folder}/*.parquet'").df(),
}
TABLES = {
    "names": ([FRAME], {"rho": 0.6}),
    "none": ([FRAME], {"rho": 1}),
    "two tables": ([X[:, :150], FRAME.iloc[:, 150:]], {"rho": 0.6}),
    "weights": (
        [pd.DataFrame(X, columns=range(400, 0, -1))],
        {"rho": 0.6, "sample_weight": np.arange(200) / 99},
    ),
    "categories": (
        [FRAME.assign(up=np.where(X[:, 0] > 0, "y", "n"))],
        {"rho": 0.6, "method": "association"},
    ),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("case", TABLES)
def test_the_folder_opens(case, reader, tmp_path):
    def in_order(frame):
        return sorted(map(tuple, frame.astype(object).to_numpy().tolist()))

    tables, options = TABLES[case]
    report = write_outlier_pairs(tmp_path / "pairs", *tables, **options)
    expected = find_outlier_pairs(*tables, **options).to_frame().drop(columns="q_value")
    read = READERS[reader](tmp_path / "pairs")
    assert list(read) == list(expected) and in_order(read) == in_order(expected)
    assert report.n_pairs_found == len(read) and [p.name for p in tmp_path.iterdir()] == ["pairs"]


def test_other_labels_become_text(tmp_path):
    frame = pd.DataFrame(X[:, [0, 0]], columns=pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]))
    write_outlier_pairs(str(tmp_path / "pairs"), frame, alpha=0.01)
    assert pd.read_parquet(tmp_path / "pairs").iloc[0, :2].tolist() == ["('a', 1)", "('a', 2)"]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_leaves_nothing(error, tmp_path, monkeypatch):
    write = _parquet.write_part

    def failing(file, *arguments):
        write(file, *arguments)
        assert not (tmp_path / "pairs").exists()
        if file.stem.endswith("2"):
            raise error

    monkeypatch.setattr(_parquet, "write_part", failing)
    with pytest.raises(type(error)):
        write_outlier_pairs(tmp_path / "pairs", X, rho=0.6)
    assert not list(tmp_path.iterdir()) and not threads()


def test_nothing_is_overwritten(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "link").symlink_to("absent")
    for path in (tmp_path, tmp_path / "file", tmp_path / "link"):
        with pytest.raises(FileExistsError, match="never overwritten"):
            write_outlier_pairs(path, X, rho=0.6)
    monkeypatch.setattr(_parquet, "write_part", lambda *_: (tmp_path / "late").write_text("mine"))
    with pytest.raises(FileExistsError):
        write_outlier_pairs(tmp_path / "late", X, rho=0.6)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "late", "link"]
    assert (tmp_path / "file").read_text() == (tmp_path / "late").read_text() == "mine"
    with pytest.raises(FileNotFoundError, match="no folder"):
        write_outlier_pairs(tmp_path / "absent" / "pairs", X, rho=0.6)
    with pytest.raises(TypeError, match="first argument"):
        write_outlier_pairs(X, tmp_path / "pairs", rho=0.6)
