"""Dense and sparse arrays of every type and layout."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from oracle import assert_pairs, brute_force, clustered, pandas_pairs, with_gaps
from scipy import sparse, stats

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs

COUNTS = np.maximum(clustered(50, 70, seed=0) * 9, 0).round()


@pytest.mark.parametrize(
    "dtype", [bool, "u1", "i2", ">i4", "u8", "f2", ">f8", np.longdouble, object]
)
@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_dtypes_and_layouts(algorithm, dtype, method):
    X = COUNTS.astype(dtype)
    expected = pandas_pairs(X.astype(float), 0.7, method=method)
    views = [X, np.asfortranarray(X), np.repeat(X, 2, axis=1)[::-1, ::2]]
    if dtype is not object:
        views.append(np.rec.fromarrays([np.zeros(X.shape, "u1"), X]).f1)  # strides of odd bytes
    for view in views:
        view.flags.writeable = False
        options = {"method": method, "algorithm": algorithm, "random_state": 0}
        assert_pairs(find_outlier_pairs(view, rho=0.7, **options), expected)


@pytest.mark.parametrize("order", "CF")
def test_a_wide_table_is_not_copied(tmp_path, order):
    X = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", "f4", (2000, 12_000), order == "F")
    X[:] = np.random.default_rng(0).standard_normal(X.shape, np.float32)
    X[:, -1] = X[:, 3]
    stored = np.load(tmp_path / "x.npy", mmap_mode="r")
    tracemalloc.start()
    found = find_outlier_pairs(stored, algorithm="hashing", n_jobs=2, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.indices.tolist() == [[3, 11_999]] and peak < X.nbytes / 2


@pytest.mark.parametrize("room", [3000, 10**6])
def test_candidates_of_a_row_major_file_are_loaded_in_sweeps(tmp_path, monkeypatch, room):
    monkeypatch.setattr("skoutliers._check.pairs.CACHE_BYTES", room)
    X = with_gaps(COUNTS, 0.05, seed=0)
    np.save(tmp_path / "x.npy", X)
    stored, expected = np.load(tmp_path / "x.npy", mmap_mode="r"), pandas_pairs(X, 0.5)
    assert_pairs(find_outlier_pairs(stored, rho=0.5, random_state=0), expected)
    between = {(i, j - 30): r for (i, j), r in expected.items() if i < 30 <= j}
    assert_pairs(find_outlier_pairs(X[:, :30], stored[:, 30:], rho=0.5, random_state=0), between)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
@pytest.mark.parametrize("kind", [sparse.coo_array, sparse.coo_matrix])
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_sparse_formats(form, kind):
    X = kind(COUNTS).asformat(form)
    detector = CorrelationOutlierDetector(0.7, random_state=0).fit(X)
    assert_pairs(detector, brute_force(COUNTS, 0.7))
    kept = detector.transform(X)
    assert sparse.issparse(kept) and (kept.toarray() == COUNTS[:, detector.get_support()]).all()


@pytest.mark.parametrize("kind", [sparse.csc_array, sparse.csr_array])
def test_untidy_sparse_entries_are_read_and_left_alone(algorithm, kind):
    rng = np.random.default_rng(0)
    data, indices = rng.integers(-2, 3, 600).astype(float), rng.integers(20, size=600, dtype="i4")
    X = kind((data.copy(), indices.copy(), np.arange(0, 601, 30, dtype="i4")), (20, 20))
    found = find_outlier_pairs(X, rho=0.4, algorithm=algorithm, random_state=0)
    assert (X.data == data).all() and (X.indices == indices).all()
    assert_pairs(found, brute_force(X.toarray(), 0.4))


@cache
def tall_sparse(method):
    X = sparse.random_array(
        (40_000, 60), density=0.002, random_state=np.random.default_rng(0)
    ).toarray()
    X[:, 1] = (X[:, 0] + 0.3 * X[:, 1] * (np.arange(40_000) % 9 == 0)) * 1e150
    X[:, 2] = 1 - (X[:, 3] > 0)  # shares no stored row with its partner
    X[:, 4] = 1e9 + (X[:, 5] * 100).round()
    if method == "spearman":
        return sparse.csr_array(X), brute_force(stats.rankdata(X, axis=0), 0.7)
    return sparse.csr_array(X), brute_force(X, 0.7, centre=method == "pearson")


@pytest.mark.parametrize("method", ["pearson", "spearman", "cosine"])
def test_tall_sparse_tables(algorithm, method):
    X, expected = tall_sparse(method)
    options = {"rho": 0.7, "method": method, "algorithm": algorithm, "random_state": 0}
    assert_pairs(find_outlier_pairs(X, **options), expected, 1e-10)
    assert len(expected) >= 2


def test_a_sparse_table_is_never_made_dense():
    X = sparse.random_array(
        (2_000_000, 3000), density=2e-5, format="csc", random_state=np.random.default_rng(0)
    )  # 48 GB
    found = find_outlier_pairs(sparse.hstack([X, -X[:, [17]]]), random_state=0)
    assert_pairs(found, {(17, 3000): -1})


@pytest.mark.parametrize(
    "X, message",
    [
        (np.empty((0, 3)), r"0 sample\(s\)"),
        (np.empty((3, 0)), r"0 feature\(s\)"),
        (np.ones((1, 3)), r"1 sample\(s\).*minimum of 2"),
        (np.ones(3), "2-D"),
        (np.ones((3, 3, 3)), "2-D"),
        (None, "2-D"),
        ([[1, 2], [3]], "rows of one length"),
        (np.eye(3) * 1j, "Complex"),
        (sparse.eye_array(3) * 1j, "Complex"),
        (np.array([[1j, 2], [3, 4]], object), "Complex"),
        (np.array([["a", "b"], ["c", "d"]]), "no numeric column"),
        (np.zeros((3, 3), "M8[s]"), "no numeric column"),
    ],
)
def test_what_is_no_table_is_refused(X, message):
    with pytest.raises(ValueError, match=message):
        find_outlier_pairs(X)
