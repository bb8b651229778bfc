"""Each tier against the reference, on sizes that fill no vector evenly."""

import numpy as np
import pytest
from kernel_inputs import (
    HARD_CASES,
    checks,
    hard_columns,
    hard_units,
    source,
    sparse_source,
    with_gaps,
)
from kernel_references import columns as reference
from kernel_references.columns import units
from oracle import clustered

from skoutliers import _kernels
from skoutliers._kernels import Source

pytestmark = pytest.mark.usefixtures("tier")

DTYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8"]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(3, 1), (37, 53), (8201, 19)])
@checks("standardise")
def test_standardise_reads_every_type_and_layout(dtype, shape):
    rng = np.random.default_rng(0)
    X = (rng.uniform(0, 100, shape) - 50 * (dtype[0] != "u")).astype(dtype)
    for view in (X, np.asfortranarray(X), X[::-1, ::-2]):
        for centre in (True, False):
            own, expected = source(view, centre), units(view, centre)
            np.testing.assert_allclose(_kernels.standardise(own).values, expected, atol=1e-7)
            some = np.flatnonzero(np.arange(view.shape[1]) % 3 != 1)
            found = _kernels.standardise(Source(view, some, centre)).values
            np.testing.assert_allclose(found, expected[:, some], atol=1e-7)


@pytest.mark.parametrize("kind, n_rows", HARD_CASES)
@pytest.mark.parametrize("centre", [True, False])
def test_hard_columns_are_standardised(centre, kind, n_rows):
    X = hard_columns(kind, n_rows)
    found = _kernels.standardise(source(X, centre))
    np.testing.assert_allclose(found.values, hard_units(kind, n_rows, centre), 1e-7, 1e-12)
    assert (found.gaps == ~np.isfinite(X)).all()


@pytest.mark.parametrize("shape", [(37, 53), (8201, 19)])
@pytest.mark.parametrize("centre", [True, False])
@checks("moments", "standardise")
def test_known_moments_give_any_range_of_rows(centre, shape):
    X = with_gaps(clustered(*shape, seed=0) + 5) * np.geomspace(1e-120, 1e120, shape[1])
    known = _kernels.moments(source(X, centre))
    scale, mean, inverse_norm, count = known.T
    found = mean / scale, 1 / inverse_norm / scale, count
    np.testing.assert_allclose(found, reference.moments(X, centre), 1e-9)
    for rows in (slice(1, None), slice(17, 20)):
        found = _kernels.standardise(source(X, centre), known, rows).values
        np.testing.assert_allclose(found, units(X, centre)[rows], 1e-7, 1e-12)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(3, 1), (5, 70), (131, 19)])
@checks("survey", "list_gaps")
def test_survey_and_gaps_in_every_type_and_layout(dtype, shape):
    rng = np.random.default_rng(0)
    values = [0, 1, 7, np.nan, np.inf] if dtype[0] == "f" else [0, 1, 7]
    X = rng.choice(values, shape).astype(dtype)
    X[:, 1::4] = X[0, 1::4]
    for view in (X, np.asfortranarray(X), X[::-1, ::-2]):
        flags, gaps = _kernels.survey(source(view))
        bits = _kernels.DIFFERS, _kernels.NOT_ZERO, _kernels.INFINITE
        assert np.array_equal([*(flags & bit > 0 for bit in bits), gaps], reference.survey(view))
        assert all(map(np.array_equal, _kernels.list_gaps(source(view)), reference.list_gaps(view)))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("order", "CF")
def test_survey_finds_the_one_odd_cell(dtype, order):
    X = np.full((83, 4500), 3, dtype, order)
    flags, gaps = np.full(4500, _kernels.NOT_ZERO), np.zeros(4500)
    X[82, ::7] = X[3, ::11] = 4
    flags[::7] = flags[::11] = _kernels.NOT_ZERO | _kernels.DIFFERS
    if dtype[0] == "f":
        X[:, 1], X[4, 1], flags[1] = 0.0, -0.0, 0
        X[5, 2], X[9, 4499], gaps[[2, 4499]] = np.nan, -np.inf, 1
        flags[4499] |= _kernels.INFINITE
    columns = np.flatnonzero(np.arange(4500) % 5 != 3)
    found = _kernels.survey(Source(X, columns, True))
    assert (found[0] == flags[columns]).all() and (found[1] == gaps[columns]).all()


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("row", [3, 16, 47, 48, 82])
def test_survey_finds_one_gap_after_all_columns_vary(dtype, row):
    X = np.random.default_rng(0).standard_normal((83, 70)).astype(dtype)
    for column, value in [(0, np.nan), (69, -np.inf)]:
        holed = X.copy()
        holed[row, column] = value
        flags, gaps = _kernels.survey(Source(holed, np.arange(70), True))
        assert (gaps == ~np.isfinite(holed[row])).all() and (flags & _kernels.DIFFERS).all()
        assert (flags & _kernels.INFINITE > 0).tolist() == np.isinf(holed[row]).tolist()


def assert_ranks(X):
    for levels in (False, True):
        np.testing.assert_array_equal(_kernels.rank(source(X), levels), reference.ranks(X, levels))


@pytest.mark.parametrize("dtype", ["i1", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("n_rows", [5, 3000, 12_000])
@checks("rank_dense")
def test_ranks(dtype, n_rows):
    X = (clustered(n_rows, 19, 0) * np.geomspace(0.5, 20, 19)).astype(dtype)
    if dtype[0] == "f":
        X[::4, ::3] = np.nan
    assert_ranks(X)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("n_rows", [1, 32, 33, 64, 97, 20_000])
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
    assert_ranks(X)


@pytest.mark.parametrize("dtype", ["i1", "i8", "f4", "f8"])
@pytest.mark.parametrize("n_rows", [5, 901])
@pytest.mark.parametrize("levels", [False, True])
@checks("rank_sparse")
def test_ranks_of_sparse_entries(levels, dtype, n_rows):
    X = (clustered(n_rows, 19, 0) * np.geomspace(0.5, 20, 19)).astype(dtype)
    X *= np.random.default_rng(0).random(X.shape) < np.linspace(0, 1, 19)
    X[:, 5], X[:, 6] = np.abs(X[:, 5]), -np.abs(X[:, 6])
    found = _kernels.rank_entries(sparse_source(X), levels)
    np.testing.assert_array_equal(found, reference.entry_ranks(X, levels))


def test_integers_that_float64_would_round_are_not_ranked():
    X = np.array([[0], [2**53], [2**53 + 1]])
    assert _kernels.rank(source(X), False) is None
    assert _kernels.rank_entries(sparse_source(X), False) is None


@checks("draw_rows")
def test_random_rows():
    seeds, counts = [5, 6, 2**63 + 1, 5, 7], [40, 0, 3, 17, 40]
    found = _kernels.draw_rows(np.array(seeds, np.uint64), np.cumsum([0, *counts]), 40)
    drawn = (reference.random_rows(*own, 40) for own in zip(seeds, counts, strict=True))
    assert found.tolist() == [row for rows in drawn for row in rows]
