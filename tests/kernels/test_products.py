"""Each tier against plain NumPy, on sizes that fill no tile evenly."""

import numpy as np
import pytest
from kernel_inputs import as_set, source
from oracle import binomial_bound, clustered, units

from skoutliers import _kernels
from skoutliers.datasets import make_outlier_correlations

pytestmark = pytest.mark.usefixtures("tier")


def pack(matrix):
    packed = matrix.reshape(len(matrix) // 16, 16, -1, 4).transpose(0, 2, 1, 3)
    return np.ascontiguousarray(packed, np.int8)


@pytest.mark.parametrize("peak", [1, 8, 22, 45, 63])
@pytest.mark.parametrize("shape", [(32, 32, 4), (96, 288, 1532)])
def test_multiply_is_exact_at_the_extremes(peak, shape):
    rng, (m, n, depth) = np.random.default_rng(0), shape
    a, b = rng.integers(-peak, peak + 1, (m, depth)), rng.integers(-peak, peak + 1, (n, depth))
    a[0], a[1], b[0], b[1] = peak, -peak, peak, -peak
    total = np.full((m, n), 5, np.int32)
    _kernels.multiply(pack(a), pack(b), total)
    assert (total == a @ b.T + 5).all()


@pytest.mark.parametrize("n_rows, head", [(3, 4), (61, 24), (61, 64), (4203, 1000)])
def test_screen_keeps_every_pair_and_few_others(n_rows, head):
    X = clustered(n_rows, 75, seed=0)
    X[0, :5] *= 50
    r = np.abs(units(X).T @ units(X))
    columns = _kernels.quantise(source(X), head)
    found = as_set(_kernels.screen(columns, columns, head, 0.7, True).pairs)
    assert found >= as_set(np.argwhere(np.triu(r >= 0.7, 1)))
    assert all(i < j and (r[i, j] > 0.6 or i < 5) for i, j in found)


def test_screen_is_exact_where_sums_of_16_bits_are_fullest():
    X = np.ones((640, 40))
    X[:, 1::2] *= -1
    X[64:, 20:] *= 1e-3
    columns = _kernels.quantise(source(X, centre=False), 100)
    r = np.abs(units(X, False).T @ units(X, False))
    found = as_set(_kernels.screen(columns, columns, 100, 1.0, True).pairs)
    assert found == as_set(np.argwhere(np.triu(r > 0.99, 1)))


@pytest.mark.parametrize("spread", [0.1, 0.4, 0.8])
def test_random_rounding_keeps_within_hoeffdings_bound(spread):
    X, truth = make_outlier_correlations(300, 2000, n_pairs=1000, rho=0.7, random_state=0)
    left, right = (_kernels.quantise(source(X[:, truth[:, k]]), 300, spread, k) for k in (0, 1))
    missed = 1000 - len(_kernels.screen(left, right, 300, 0.7, False).pairs)
    # Both columns' errors together, which is a tighter bound than the engine claims.
    assert missed <= binomial_bound(1000, np.exp(-4 * spread**2))
    assert missed or spread > 0.5


def random_axes(Z, n_axes, gain):
    basis = np.linalg.qr(Z[:, :n_axes])[0].astype(np.float32)
    return _kernels.Axes(basis, np.eye(n_axes, _kernels.BOX_AXES), gain)


@pytest.mark.parametrize("n_rows, n_axes", [(20, 16), (333, 8), (700, 192)])
@pytest.mark.parametrize("gain", [40, _kernels.MOST_GAIN])  # the larger one clips coordinates
def test_axes_keep_every_pair_at_its_own_threshold(n_rows, n_axes, gain):
    X = clustered(n_rows, 1100, seed=0, n_factors=12)
    r = np.abs(units(X).T @ units(X))
    np.fill_diagonal(r, 0)
    thresholds = np.sort(r, axis=1)[:, -5]  # so that a pair of every column is on the edge
    columns = _kernels.project(source(X), random_axes(units(X), n_axes, gain), thresholds)
    pairs = np.sort(_kernels.screen_projected(columns, columns, True).pairs, axis=1)
    margins = r - np.minimum.outer(thresholds, thresholds)
    assert len(as_set(pairs)) == len(pairs)
    assert as_set(pairs) >= as_set(np.argwhere(np.triu(margins >= 0, 1)))
    assert margins[tuple(pairs.T)].min() > -0.05


@pytest.mark.parametrize("rho", [0.1, 0.7, 0.99])
def test_the_bound_holds_for_the_partner_that_rounding_harms_most(rho):
    Z = units(np.random.default_rng(0).standard_normal((64, 32)))
    left = _kernels.quantise(source(Z, centre=False), 64)
    rounded = left.values.transpose(1, 3, 0, 2).reshape(64, 32) * left.bounds[1, 0]
    lost = Z - rounded
    partners = rho * Z + (1 - rho**2) ** 0.5 * units(lost - Z * (lost * Z).sum(axis=0), False)
    right = _kernels.quantise(source(partners, centre=False), 64)
    assert as_set(_kernels.screen(left, right, 64, rho, False).pairs) >= {(k, k) for k in range(32)}
