"""Each tier against SciPy, for every form in which a column can be stored."""

import numpy as np
import pandas as pd
import pytest
from kernel_inputs import source
from oracle import clustered, exact_correlation
from scipy import stats

from skoutliers import _kernels

pytestmark = pytest.mark.usefixtures("tier")


def all_pairs(X):
    n = X.shape[1]
    places = np.stack([np.zeros(n), np.arange(n)], axis=1).astype(np.int32)
    stored = _kernels.StoredColumns([_kernels.store(source(X))], places)
    i, j = np.indices((n, n)).reshape(2, -1)
    return (stored, stored, len(X), _kernels.encode(i, j)), zip(i, j, strict=True)


def every_form(n_rows, gaps):
    """Bytes, 16 bits, doubles, sparse, and far from 0."""
    rng = np.random.default_rng(0)
    X = clustered(n_rows, 10, 0) * np.repeat([1, 900, 1, 1, 1], 2)
    X[:, :4] = X[:, :4].round()
    X[:, 6:8] *= rng.random((n_rows, 1)) < 0.04
    X[:, 8:] += 1e9
    share = gaps * np.repeat([1, 1, 1, 0.03, 1], 2)
    return np.where(rng.random(X.shape) < share, np.nan, X)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("n_rows", [45, 4203])
@pytest.mark.parametrize("rerank", [False, True])
def test_shared_rows(rerank, n_rows, gaps):
    X = every_form(n_rows, gaps)
    if rerank:
        arguments, pairs = all_pairs(_kernels.rank(source(X), levels=True))
        r, shared = _kernels.correlate_levels(*arguments)
    else:
        arguments, pairs = all_pairs(X)
        r, shared = _kernels.correlate(*arguments, True)
    for k, (i, j) in enumerate(pairs):
        both = X[:, [i, j]][~np.isnan(X[:, i] + X[:, j])]
        both = stats.rankdata(both, axis=0) if rerank else both - both[0]
        expected = np.corrcoef(both.T)[0, 1] if np.ptp(both, axis=0).all() else np.nan
        assert shared[k] == len(both) and r[k] == pytest.approx(expected, abs=1e-14, nan_ok=True)


@pytest.mark.parametrize("peak", [1, 8, 15, 16, 127])
def test_long_columns_of_extreme_bytes_do_not_overflow(peak):
    X = np.full((20_000, 4), float(peak)) * [1, 1, -1, 1]
    X[np.arange(7) * len(X) // 7] = 0  # the rows that give a column its origin
    X[5::3, :2], X[7::5, 2:], X[1:2800, 3], X[-1, 0] = -peak, 0, np.nan, np.nan
    arguments, pairs = all_pairs(X)
    r, shared = _kernels.correlate(*arguments, True)
    for k, (i, j) in enumerate(pairs):
        both = X[:, [i, j]][~np.isnan(X[:, i] + X[:, j])]
        assert shared[k] == len(both) and r[k] == pytest.approx(
            np.corrcoef(both.T)[0, 1], abs=1e-11
        )


def test_shared_rows_far_from_the_middle_or_constant():
    X = clustered(60, 4, 0)
    X[:15, 0] += 1e7
    X[:15, 1] = 0.3
    X[15:, 2:] = np.nan
    arguments, pairs = all_pairs(X)
    expected = [exact_correlation(X[:, i].tolist(), X[:, j].tolist()) for i, j in pairs]
    np.testing.assert_allclose(_kernels.correlate(*arguments, True)[0], expected, 0, 1e-13)


@pytest.mark.parametrize("dtype", ["i1", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("n_rows", [5, 3000, 12_000])
def test_ranks(dtype, n_rows):
    X = (clustered(n_rows, 19, 0) * np.geomspace(0.5, 20, 19)).astype(dtype)
    if dtype[0] == "f":
        X[::4, ::3] = np.nan
    for levels, method in [(False, "average"), (True, "dense")]:
        expected = stats.rankdata(X.astype(float), method, axis=0, nan_policy="omit")
        found = _kernels.rank(source(X), levels)
        np.testing.assert_array_equal(found, expected - 1 if levels else 2 * expected)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("n_rows", [1, 48, 49, 96, 97, 20_000])
def test_ranks_of_crowded_and_far_values(dtype, n_rows):
    rng, limits = np.random.default_rng(0), np.finfo(dtype)
    z = rng.standard_normal(n_rows)
    ends = [0.0, -0.0, limits.max, limits.min, limits.smallest_subnormal, -limits.tiny, 0.5]
    columns = [
        np.maximum(z, 0),
        z.round(1),
        np.sign(z) + z * 1e-5,
        z + 1e4,
        -np.exp(15 * z),
        np.where(z > 0, rng.choice(ends, n_rows), z),
        np.where(z > -2, np.nan, z),
        np.where(np.arange(n_rows) % 3, z, z * 1e-6 + 0.3),  # what a strided sample overlooks
        np.full(n_rows, 0.5),
        np.full(n_rows, np.nan),
    ]
    X = np.column_stack(columns).clip(limits.min, limits.max).astype(dtype)
    frame = pd.DataFrame(X.astype(float))
    np.testing.assert_array_equal(_kernels.rank(source(X), False), 2 * frame.rank())
    np.testing.assert_array_equal(_kernels.rank(source(X), True), frame.rank(method="dense") - 1)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("n_rows", [1030, 8192, 8711])
def test_tall_pairs_get_the_same_bits_together_as_alone(dtype, n_rows):
    X = np.hstack([every_form(n_rows, 0)[:, :8]] * 9) * np.repeat([1, -1, 3], 24)
    X = np.random.default_rng(0).permuted(X, axis=0).astype(dtype)
    X[5, 40], X[:, 41] = np.nan, np.resize([-32767, 0, 32767], n_rows)
    (*stored, codes), _ = all_pairs(X)
    together = _kernels.correlate(*stored, codes, True)[0]
    expected = pd.DataFrame(X.astype(float)).corr().to_numpy().ravel()
    np.testing.assert_allclose(together, expected, 0, 1e-13)
    alone = [_kernels.correlate(*stored, code, True)[0][0] for code in codes[::7, None].copy()]
    assert together[::7].tolist() == alone


def test_pairs_are_ordered_by_size_and_then_by_code():
    rng = np.random.default_rng(0)
    r = np.append(rng.uniform(-1, 1, 3000).round(2), 0.5 + rng.random(500) * 1e-14)
    pairs = _kernels.Checked(rng.permutation(3500) << 25, r, np.arange(3500, dtype=np.uint32))
    found = _kernels.strongest_first(
        [pairs.take(part) for part in np.split(np.arange(3500), [0, *range(9, 3500, 400)])]
    )
    for own, expected in zip(found, pairs.take(np.lexsort((pairs.codes, -abs(r)))), strict=True):
        assert np.array_equal(own, expected)
