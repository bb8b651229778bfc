"""The screens for genotypes, on every tier."""

import numpy as np
import pandas as pd
import pytest
from kernel_inputs import assert_screened, checks, source
from kernel_references import products as reference
from kernel_references.gaps import shared_sizes
from oracle import clustered, genotypes

from skoutliers import _kernels
from skoutliers._engines.gaps.strata import stratify

pytestmark = pytest.mark.usefixtures("tier")

MISMATCHES = np.array([[0, 0, 0], [1, 0, 0], [3, 1, 0]])  # for each level of x and of y


@pytest.mark.parametrize("n_rows", [13, 64, 70, 1333])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@checks("pack_dosages", "screen_dosages")
def test_dosages_keep_the_pairs_of_a_band_and_columns_of_other_kinds(dtype, n_rows):
    X = np.digitize(clustered(n_rows, 37, seed=0, n_factors=2), [-0.5, 0.5]).astype(dtype)
    X += np.arange(37) % 3 - 1
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    X[-1, 5], X[0, 20] = 9, 0.5
    packed, fits = _kernels.pack_dosages(source(X)), reference.are_dosages(X)
    assert np.array_equal(packed.fits, fits) and fits.sum() == 35
    assert np.array_equal(packed.bits[fits], reference.dosage_bits(X).reshape(37, -1)[fits])
    places = np.arange(37)
    starts, ends = places + 1, np.minimum(places + 12, 37)
    sizes = np.where(fits[:, None] & fits, shared_sizes(X, 2), 1) * (places < ends[:, None])
    found = _kernels.screen_dosages(packed, packed, n_rows, starts, ends, 0.6)
    assert_screened(found.pairs, sizes, 0.6, 1e-5)


@pytest.mark.parametrize("n_rows, n_columns", [(70, 300), (8191, 150)])
def test_dosages_of_any_frequency_in_wide_and_broken_bands(n_rows, n_columns):
    """Some have mostly twos, which fills the sums. The tall ones are listed in two blocks."""
    X, rng = clustered(n_rows, n_columns, seed=0, n_factors=2), np.random.default_rng(0)
    X = np.digitize(X / X.std(axis=0) + rng.uniform(-2.5, 2.5, n_columns), [-0.1, 0.1]) * 1.0
    X[:2], X[2] = 0, 2
    X[3:][rng.random((n_rows - 3, n_columns)) < rng.choice([0, 0.02, 0.7], n_columns)] = np.nan
    places, packed = np.arange(n_columns), _kernels.pack_dosages(source(X))
    starts = np.minimum(places + 1 + 40 * (places > 60), n_columns)
    ends = np.minimum(starts + 70, n_columns)
    sizes = shared_sizes(X, 2) * (starts[:, None] <= places) * (places < ends[:, None])
    found = _kernels.screen_dosages(packed, packed, n_rows, starts, ends, 0.3)
    assert_screened(found.pairs, sizes, 0.3, 1e-5)


@pytest.mark.parametrize("n_rows", [13, 600, 8191])
def test_any_three_values_are_ranked_on_their_shared_rows(n_rows):
    X, rng = clustered(n_rows, 40, seed=0, n_factors=2), np.random.default_rng(0)
    levels = np.digitize(X / X.std(axis=0) + rng.uniform(-1.5, 1.5, 40), [-0.4, 0.4])
    X = np.take_along_axis(np.sort(rng.lognormal(0, 9, (3, 40)), axis=0) - 1, levels, 0)
    X[rng.random(X.shape) < rng.choice([0, 0.05, 0.5], 40)] = np.nan
    X[:4, 7] = np.arange(4)
    packed, places = _kernels.pack_dosages(source(X), ranked=True), np.arange(40)
    assert np.array_equal(np.flatnonzero(packed.fits == 0), [7])
    sizes = np.nan_to_num(np.abs(pd.DataFrame(X).corr("spearman").to_numpy()))
    sizes[7], sizes[:, 7] = 1, 1
    found = _kernels.screen_dosages(packed, packed, n_rows, places + 1, 0 * places + 40, 0.4, True)
    assert_screened(found.pairs, sizes, 0.4, 1e-5)


def test_integers_that_a_double_would_merge_are_no_dosages():
    X = 2**60 + np.array([[0], [1], [2**10]])
    assert not _kernels.pack_dosages(source(X), ranked=True).fits[0]


def random_counts(n_rows, rng):
    """Tables of counts of 0, 1, 2 and gaps. Most rows lie on a line, and the gaps are anywhere."""
    lines = [np.eye(3), np.eye(3, k=1), np.eye(3, k=-1), np.diag([1, 0, 0]) + np.eye(3, k=1)]
    weights = rng.exponential(size=(4000, 4, 4)) ** 3 * rng.exponential(0.03, (4000, 1, 1))
    weights[:, :3, :3] *= rng.choice([0, 0.1, 1], (4000, 1, 1))
    weights[:, :3, :3] += rng.choice(lines, 4000) * rng.exponential(size=(4000, 3, 1)) ** 2
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    counts = rng.multinomial(n_rows, weights.reshape(-1, 16)).reshape(-1, 4, 4)
    return np.concatenate([counts, counts.transpose(0, 2, 1)])


def correlations(counts):
    x, y = np.indices((3, 3))
    m, sx, sy, xx, yy, xy = ((counts * own).sum((1, 2)) for own in (1, x, y, x * x, y * y, x * y))
    return (m * xy - sx * sy) / np.sqrt(np.maximum((m * xx - sx**2.0) * (m * yy - sy**2.0), 1))


@pytest.mark.parametrize("n_rows", [6, 40, 427, _kernels.MOST_SORTED_ROWS])
@pytest.mark.parametrize("rho", [0.3, 0.9, 1 - 1e-9])
@pytest.mark.parametrize("n_columns", [30, 10**15], ids=["wide strata", "narrow strata"])
@checks("limit_mismatches")
def test_no_pair_at_rho_has_more_mismatches_than_its_limit(n_columns, rho, n_rows):
    """The pairs are those closest above rho, and in narrow strata some come close to it."""
    counts = random_counts(n_rows, np.random.default_rng(0))
    above = correlations(counts[:, :3, :3]) - rho
    counts = counts[above >= 0][np.argsort(above[above >= 0])[:400]]
    bounds = []
    for own in counts[:, :3].sum(axis=2), counts[:, :, :3].sum(axis=1):
        strata = stratify(own, n_rows, n_columns)
        each = strata.bounds.repeat(np.diff(strata.starts), axis=0)
        bounds.append(each[np.argsort(strata.members)])
    limits = _kernels.limit_mismatches(*bounds, n_rows, rho).diagonal()
    room = limits - (counts[:, :3, :3] * MISMATCHES).sum(axis=(1, 2))
    assert len(room) > 30 and room.min() >= 0 and (n_columns == 30 or room.min() <= n_rows // 500)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("n_rows, n_columns", [(70, 700), (600, 90), (8128, 60)])
@checks("scan_mismatches")
def test_the_scan_keeps_the_strong_pairs_within_any_limits(n_rows, n_columns, mirrored):
    X, rng = genotypes(n_rows, n_columns, seed=0, n_factors=1), np.random.default_rng(0)
    X[0] = 0
    members = rng.permutation(n_columns).astype(np.int32)
    starts = np.unique([0, *rng.integers(n_columns, size=25), n_columns])
    strata = _kernels.Strata(_kernels.pack_dosages(source(X)).bits, members, starts)
    X, sizes = X[:, members], np.diff(starts)
    Y = 2 - X if mirrored else X
    mismatches = sum(MISMATCHES[i, j] * (i == X.T) @ (j == Y) for i, j in np.ndindex(3, 2) if i)
    limits = np.int16(mismatches[starts[:-1]][:, starts[:-1]] - rng.integers(2, size=len(sizes)))
    limits, firsts = limits.copy("C"), np.arange(n_columns) // 2
    found = _kernels.scan_mismatches(strata, strata, firsts, limits, n_rows, 0.3, mirrored, 0)
    strong = pd.DataFrame(X).corr().to_numpy() * (-1 if mirrored else 1) > 0.3
    within = mismatches <= limits.repeat(sizes, axis=0).repeat(sizes, axis=1)
    expected = members[np.argwhere(strong & within & (firsts[:, None] <= np.arange(n_columns)))]
    assert sorted(found.pairs.tolist()) == sorted(expected.tolist()) != []
    assert found.resume < 0 and (strong & ~within).any()
