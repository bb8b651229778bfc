"""Each tier against the reference, on sizes that fill no tile evenly."""

import numpy as np
import pytest
from kernel_inputs import (
    HARD_CASES,
    as_set,
    assert_screened,
    checks,
    hard_columns,
    hard_units,
    source,
)
from kernel_references import products as reference
from kernel_references.columns import units
from oracle import binomial_bound, clustered
from scipy import sparse

from skoutliers import _kernels
from skoutliers._kernels import tiers
from skoutliers.datasets import make_outlier_correlations

pytestmark = pytest.mark.usefixtures("tier")


@pytest.mark.parametrize("peak", [1, 8, 22, 45, 63])
@pytest.mark.parametrize("shape", [(32, 32, 4), (96, 288, 1532)])
@checks("multiply")
def test_multiply_is_exact_at_the_extremes(peak, shape):
    rng, (m, n, depth) = np.random.default_rng(0), shape
    a, b = rng.integers(-peak, peak + 1, (m, depth)), rng.integers(-peak, peak + 1, (n, depth))
    a[0], a[1], b[0], b[1] = peak, -peak, peak, -peak
    total = np.full((m, n), 5, np.int32)
    a, b = reference.pack(a), reference.pack(b)
    _kernels.multiply(a, b, total)
    assert (total == reference.multiply(a, b) + 5).all()


@pytest.mark.parametrize("size", [1, 2, 3, 4, 6, 7, 8])
@pytest.mark.parametrize("depth", [4, 100, 2048, 3076])
@checks("multiply")
def test_multiply_is_exact_on_the_entries_of_small_blocks(size, depth):
    """Some blocks lack a member, and in some all members agree."""
    rng, sides = np.random.default_rng(0), []
    for n in (160, 224):
        members = rng.integers(size - 1, size + 1, (n, 1))
        entries = members - 2 * rng.binomial(members, 0.5, (n, depth))
        entries[:4] = np.array([size, -size, size - 1, 1 - size])[:, None]
        entries[100] = size * rng.choice([-1, 1], depth)
        sides.append(reference.pack(entries))
    total = np.full((160, 224), 5, np.int32)
    _kernels.multiply(*sides, total)
    assert (total == reference.multiply(*sides) + 5).all()
    upper = np.zeros((224, 224), np.int32)
    _kernels.multiply(sides[1], sides[1], upper, True)
    assert (np.triu(upper) == np.triu(reference.multiply(sides[1], sides[1]))).all()


@pytest.mark.parametrize("n_rows, head", [(3, 4), (61, 24), (61, 64), (4203, 1000)])
@checks("quantise", "screen")
def test_screen_keeps_every_pair_and_few_others(n_rows, head):
    X = clustered(n_rows, 75, seed=0)
    X[0, :5] *= 50
    r = reference.sizes(X)
    columns = _kernels.quantise(source(X), head)
    found = as_set(_kernels.screen(columns, columns, head, 0.7, True).pairs)
    assert found >= as_set(np.argwhere(np.triu(r >= 0.7, 1)))
    assert all(i < j and (r[i, j] > 0.6 or i < 5) for i, j in found)


@pytest.mark.parametrize("dtype, shape", [("u1", (3, 1)), ("i8", (33, 17)), ("f4", (10, 331))])
def test_screen_takes_other_types_and_two_sides(dtype, shape):
    X = (20 * clustered(*shape, seed=0) + 100).astype(dtype)
    left, right = (_kernels.quantise(source(side), 4) for side in (X, X[:, ::2]))
    found = _kernels.screen(left, right, 4, 0.7, False)
    assert_screened(found.pairs, reference.sizes(X)[:, ::2], 0.7, 0.1, upper=False)


@pytest.mark.parametrize("kind, n_rows", HARD_CASES)
@pytest.mark.parametrize("centre", [True, False])
def test_hard_columns_are_rounded_to_the_nearest_step_and_screened(centre, kind, n_rows):
    X = hard_columns(kind, n_rows)
    Z, n = hard_units(kind, n_rows, centre), X.shape[1]
    columns = _kernels.quantise(source(X, centre), 24)
    steps = reference.unpack(columns.values)[:n, :n_rows].T
    assert np.abs(steps - Z / columns.bounds[1, 0, :n]).max() < 0.501
    assert np.abs(steps).max(axis=0).min() > 15
    sizes = np.abs(Z.T @ Z)
    rho = np.sort(sizes[np.triu_indices(n, 1)])[-n // 2] - 1e-12  # so that a pair is on the edge
    assert_screened(_kernels.screen(columns, columns, 24, rho, True).pairs, sizes, rho, 0.2)


def test_screen_is_exact_where_sums_of_16_bits_are_fullest():
    X = np.ones((640, 40))
    X[:, 1::2] *= -1
    X[64:, 20:] *= 1e-3
    columns = _kernels.quantise(source(X, centre=False), 100)
    r = reference.sizes(X, False)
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
@checks("project", "screen_projected")
def test_axes_keep_every_pair_at_its_own_threshold(n_rows, n_axes, gain):
    X = clustered(n_rows, 1100, seed=0, n_factors=12)
    r = reference.sizes(X)
    np.fill_diagonal(r, 0)
    thresholds = np.sort(r, axis=1)[:, -5]  # so that a pair of every column is on the edge
    columns = _kernels.project(source(X), random_axes(units(X), n_axes, gain), thresholds)
    pairs = np.sort(_kernels.screen_projected(columns, columns, True).pairs, axis=1)
    margins = r - np.minimum.outer(thresholds, thresholds)
    assert len(as_set(pairs)) == len(pairs)
    assert as_set(pairs) >= as_set(np.argwhere(np.triu(margins >= 0, 1)))
    assert margins[tuple(pairs.T)].min() > -0.05


@pytest.mark.parametrize("shape", [(61, 1100), (300, 37)])
def test_coordinates_are_within_their_stated_error(shape):
    X, (n_rows, n) = clustered(*shape, seed=0), shape
    basis = random_axes(units(X), 24, 100).basis
    coordinates, bounds = np.empty((n, 24), np.float32), np.empty((n, 5), np.float32)
    whole, error = np.empty((n, _kernels.round_up(n_rows, 64)), np.int8), np.empty(1)
    tiers.tier().project(source(X), basis, (0, 0.0, 0), coordinates, whole, bounds, error)
    distances = np.linalg.norm(coordinates - reference.project(X, basis), axis=1)
    assert distances.max() <= error[0] < 1e-3
    assert np.abs(whole[:, :n_rows] - units(X).T / bounds[:, :1]).max() < 0.501


@pytest.mark.parametrize("rho", [0.1, 0.7, 0.99])
def test_the_bound_holds_for_the_partner_that_rounding_harms_most(rho):
    Z = units(np.random.default_rng(0).standard_normal((64, 32)))
    left = _kernels.quantise(source(Z, centre=False), 64)
    rounded = reference.unpack(left.values).T * left.bounds[1, 0]
    lost = Z - rounded
    partners = rho * Z + (1 - rho**2) ** 0.5 * units(lost - Z * (lost * Z).sum(axis=0), False)
    right = _kernels.quantise(source(partners, centre=False), 64)
    assert as_set(_kernels.screen(left, right, 64, rho, False).pairs) >= {(k, k) for k in range(32)}


@pytest.mark.parametrize("shape", [(5, 3), (61, 1100), (270, 37)])
@pytest.mark.parametrize("bits", [1, 2, 3])
@checks("code_columns", "screen_coded")
def test_look_ups_keep_every_pair_and_few_others(bits, shape):
    X, rng = clustered(*shape, seed=0), np.random.default_rng(0)
    rotation, sizes = _kernels.draw_rotation(len(X), rng), reference.sizes(X)
    left = _kernels.code_columns(source(X), rotation, bits, 1)
    right = _kernels.code_columns(source(X[:, ::2]), rotation, bits, 2)
    steps = reference.rotate(X, *rotation).T / left.columns[:, :1]
    assert np.abs(left.whole[:, : left.depth] - steps).max() < 1.001  # rounded up or down
    rule = _kernels.LookupRule(0.7, 5, 3, _kernels.draw_dithers(len(X), bits, rng))
    assert_screened(_kernels.screen_coded(rule, left, left, True).pairs, sizes, 0.7, 0.1)
    found = _kernels.screen_coded(rule, left, right, False)
    assert_screened(found.pairs, sizes[:, ::2], 0.7, 0.1, upper=False)


@pytest.mark.parametrize("least", [-9, 0, 1.8])  # from full columns to nearly empty ones
@pytest.mark.parametrize("centre", [True, False])
@pytest.mark.parametrize("upper", [True, False])
@checks("screen_sparse")
def test_the_sparse_product_keeps_the_pairs_and_no_others(upper, centre, least):
    X = np.maximum(clustered(70, 131, seed=0) - least, 0)
    X = X[:, X.any(axis=0)]
    X[:, 0], X[:, 1] = np.arange(70) % 2, 1 - np.arange(70) % 2  # no shared entry, and r = -1
    means = X.mean(axis=0) * centre
    lengths = np.linalg.norm(X - means, axis=0)
    offsets = means * len(X) ** 0.5 / lengths
    sides = [
        _kernels.SparseLines(side.indptr.astype(np.int64), side.indices, side.data, offsets)
        for side in (kind(np.float32(X / lengths)) for kind in (sparse.csc_array, sparse.csr_array))
    ]
    spans = [(0, 9), (9, X.shape[1])]
    pairs = np.vstack([_kernels.screen_sparse(*sides, 0.7, upper, *span).pairs for span in spans])
    assert_screened(pairs, reference.sizes(X, centre), 0.7, 1e-5, upper)
