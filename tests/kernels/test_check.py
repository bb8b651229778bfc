"""Each tier against the reference, for every form in which a column can be stored."""

import numpy as np
import pandas as pd
import pytest
from kernel_inputs import checks, source, sparse_source
from kernel_references import check as reference
from kernel_references.columns import ranks
from oracle import clustered, exact_correlation

from skoutliers import _kernels

pytestmark = pytest.mark.usefixtures("tier")


def all_pairs(X, read=source, centre=True):
    n = X.shape[1]
    places = np.stack([np.zeros(n), np.arange(n)], axis=1).astype(np.int32)
    stored = _kernels.StoredColumns([_kernels.store(read(X, centre))], places)
    i, j = np.indices((n, n)).reshape(2, -1)
    return (stored, stored, len(X), _kernels.encode(i, j)), zip(i, j, strict=True)


def assert_measure(found, expected, tolerance=1e-14):
    np.testing.assert_allclose(found[0], expected[0], 0, tolerance)
    np.testing.assert_array_equal(found[1], expected[1])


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
@pytest.mark.parametrize("centre", [True, False])
@checks("store_dense", "store_sparse", "correlate")
def test_pearson_and_cosine(centre, n_rows, gaps):
    X = every_form(n_rows, gaps)
    expected = reference.on_shared_rows(reference.pearson if centre else reference.cosine, X)
    for read in (source, sparse_source):
        assert_measure(_kernels.correlate(*all_pairs(X, read, centre)[0], centre), expected)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("n_rows", [45, 128, 4203])
def test_dosages_are_counted_on_bits(n_rows, gaps):
    """At several offsets, with two levels and with three, and beside a column with four."""
    levels = np.digitize(clustered(n_rows, 8, 0), [-0.3, 0.8, 1.3])
    X = np.minimum(levels, [2, 2, 2, 2, 2, 1, 1, 3]) + np.array([0, -1, -2, 7, 0, 0, -1, 0])
    X = np.where(np.random.default_rng(0).random(X.shape) < gaps, np.nan, X)
    X[n_rows // 2 :, : 2 * bool(gaps)] = np.nan
    for centre, measure in [(True, reference.pearson), (False, reference.cosine)]:
        found = _kernels.correlate(*all_pairs(X, source, centre)[0], centre)
        assert_measure(found, reference.on_shared_rows(measure, X))
    found = _kernels.correlate_levels(*all_pairs(ranks(X, levels=True))[0])
    assert_measure(found, reference.on_shared_rows(reference.spearman, X))


@pytest.mark.parametrize(
    "n_rows, n_gaps",
    [(9, 4), (64, 20), (65, 5), (128, 1), (128, 50), (129, 1), (300, 64), (300, 65), (16_383, 3)],
)
def test_ranks_without_ties_are_shifted(n_rows, n_gaps):
    X, rng = clustered(n_rows, 6, 0), np.random.default_rng(0)
    X[:, 1] = -X[:, 0]
    for column in X.T[2:]:
        column[rng.choice(n_rows, n_gaps, replace=False)] = np.nan
    found = _kernels.correlate_levels(*all_pairs(ranks(X, levels=True))[0])
    assert_measure(found, reference.on_shared_rows(reference.spearman, X))


def test_a_full_sparse_column_with_one_tie_is_not_taken_for_one_without():
    """It would be, if its levels left one out for a zero that it does not have."""
    X = clustered(30, 3, 0)
    X[1], X[5:9, 1] = X[0], np.nan
    levels = _kernels.rank_entries(sparse_source(X), True).reshape(3, 30).T
    found = _kernels.correlate_levels(*all_pairs(levels)[0])
    assert_measure(found, reference.on_shared_rows(reference.spearman, X))


@pytest.mark.parametrize("dtype", ["u1", "i2", "i8", "f4"])
@pytest.mark.parametrize("shape", [(3, 1), (61, 17)])
def test_narrow_types_are_stored_without_loss(dtype, shape):
    X = (20 * clustered(*shape, seed=0)).clip(0, 255).astype(dtype)
    expected = reference.on_shared_rows(reference.pearson, X.astype(float))
    for read in (source, sparse_source):
        assert_measure(_kernels.correlate(*all_pairs(X, read)[0], True), expected)


@pytest.mark.parametrize("read", [source, sparse_source])
def test_integers_that_float64_would_round_are_not_stored(read):
    assert _kernels.store(read(np.array([[0], [1], [2**53 + 1]]))) is None


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("n_rows", [45, 4203])
@checks("correlate_levels")
def test_spearman(n_rows, gaps):
    X = every_form(n_rows, gaps)
    found = _kernels.correlate_levels(*all_pairs(ranks(X, levels=True))[0])
    assert_measure(found, reference.on_shared_rows(reference.spearman, X))


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("n_rows", [61, 130])
@pytest.mark.parametrize("deviations", [False, True])
@checks("correlate_kendall")
def test_kendall(deviations, n_rows, gaps):
    X = every_form(n_rows, gaps)
    X = np.hstack([X, X[:, 2:4] % 3, X[:, 2:4] % 8])  # few levels are counted in a table
    found = _kernels.correlate_kendall(*all_pairs(ranks(X, levels=True))[0], deviations)
    measure = reference.kendall_deviation if deviations else reference.kendall
    assert_measure(found, reference.on_shared_rows(measure, X))


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("n_rows", [45, 1030])
@checks("correlate_bicor")
def test_bicor(n_rows, gaps):
    X = every_form(n_rows, gaps)
    X[3, 4] = 1e6
    expected = reference.on_shared_rows(reference.bicor, X)
    for read in (source, sparse_source):
        assert_measure(_kernels.correlate_bicor(*all_pairs(X, read)[0]), expected)


def adjustment(weights, covariates, ranked=False):
    vectors, exact = reference.basis(weights, covariates).T, np.zeros(covariates.shape[1])
    noise = np.zeros((len(vectors), len(exact)))
    return _kernels.Adjustment.of(
        weights, vectors, noise, covariates, exact, centre=True, ranks=ranked
    )


def with_covariates(n_rows, gaps):
    """Column 4 lacks one batch, so that the rank falls. The covariates explain column 5."""
    rng, X = np.random.default_rng(1), every_form(n_rows, gaps)
    covariates = np.column_stack([rng.standard_normal((n_rows, 2)), np.arange(n_rows) % 5 == 0])
    X[::5, 4] = np.nan
    X[:, 5] = 0 * X[:, 5] + covariates @ [1, -2, 3]
    return X, rng.uniform(0.01, 1, n_rows), covariates


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("n_rows", [61, 130])
@pytest.mark.parametrize("ranked", [False, True])
@checks("correlate_weighted")
def test_weighted(ranked, n_rows, gaps):
    X, weights, covariates = with_covariates(n_rows, gaps)
    (left, right, _, codes), _ = all_pairs(ranks(X, levels=True) if ranked else X)
    weighting = adjustment(weights, covariates, ranked).weighting
    *found, totals = _kernels.correlate_weighted(left, right, codes, weighting)
    measure = reference.spearman if ranked else reference.pearson
    assert_measure(found, reference.on_shared_rows(measure, X, weights))
    present = ~np.isnan(X)
    np.testing.assert_allclose(totals, (present.T * weights @ present).ravel(), 1e-14)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("n_rows", [61, 130])
@checks("correlate_partial")
def test_partial(n_rows, gaps):
    X, weights, covariates = with_covariates(n_rows, gaps)
    (left, right, _, codes), _ = all_pairs(X)
    fit, epsilons = adjustment(weights, covariates), np.zeros((len(codes), 2))
    r, shared, *facts = _kernels.correlate_partial(left, right, codes, fit, epsilons)
    expected = reference.on_shared_rows(reference.partial, X, weights, covariates)
    assert_measure((np.column_stack([r, *facts]), shared), expected, 1e-12)
    r, *without = _kernels.correlate_partial(left, right, codes, fit, None)
    assert np.isnan(r).all() and np.array_equal(without, [shared, *facts])


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("n_rows", [61, 130])
@pytest.mark.parametrize("ranked", [False, True])
@pytest.mark.parametrize("dtype, tolerance", [("f4", 1e-6), ("f8", 1e-12)])
@checks("adjust", "survey_fits")
def test_each_column_is_fitted_on_its_own_rows(dtype, tolerance, ranked, n_rows, gaps):
    X, weights, covariates = with_covariates(n_rows, gaps)
    own, fit = source(ranks(X, True) if ranked else X), adjustment(weights, covariates, ranked)
    residuals = _kernels.adjust(own, fit, dtype)
    fits = _kernels.survey_fits(own, fit, np.zeros(X.shape[1]))
    assert (np.isnan(residuals) == np.isnan(X)).all()
    for x, found, remains, rank, leverage in zip(X.T, residuals.T, *fits, strict=True):
        rows = ~np.isnan(x)
        design = weights[rows], covariates[rows]
        values = reference.ranks(x[rows], weights[rows]) if ranked else x[rows]
        expected = reference.residual(values, *design)
        assert remains == expected.any() and rank == reference.basis(*design).shape[1] - 1
        if remains:
            unit = found[rows] / np.linalg.norm(found[rows])
            np.testing.assert_allclose(unit, expected / np.linalg.norm(expected), 0, tolerance)
        least = reference.leverage(~rows, weights, covariates)
        assert least - 1e-12 <= leverage <= 1.05 * least + 1e-12


@pytest.mark.parametrize("peak", [1, 8, 15, 16, 127])
def test_long_columns_of_extreme_bytes_do_not_overflow(peak):
    X = np.full((20_000, 4), float(peak)) * [1, 1, -1, 1]
    X[np.arange(7) * len(X) // 7] = 0  # the rows that give a column its origin
    X[5::3, :2], X[7::5, 2:], X[1:2800, 3], X[-1, 0] = -peak, 0, np.nan, np.nan
    found = _kernels.correlate(*all_pairs(X)[0], True)
    assert_measure(found, reference.on_shared_rows(reference.pearson, X), 1e-11)


def test_shared_rows_far_from_the_middle_or_constant():
    X = clustered(60, 4, 0)
    X[:15, 0] += 1e7
    X[:15, 1] = 0.3
    X[15:, 2:] = np.nan
    arguments, pairs = all_pairs(X)
    expected = [exact_correlation(X[:, i].tolist(), X[:, j].tolist()) for i, j in pairs]
    np.testing.assert_allclose(_kernels.correlate(*arguments, True)[0], expected, 0, 1e-13)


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
    alone = [_kernels.correlate(*stored, code, True)[0][0] for code in codes[::37, None].copy()]
    assert together[::37].tolist() == alone
    drawn = np.random.default_rng(0).integers(len(codes), size=1500)  # in any order, and some twice
    np.testing.assert_array_equal(
        _kernels.correlate(*stored, codes[drawn], True)[0], together[drawn]
    )


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("n_rows", [7, 54, 128])
@pytest.mark.parametrize("centre", [True, False])
def test_short_pairs_get_the_same_bits_together_as_alone(dtype, n_rows, centre):
    """There are more columns than the kernel keeps."""
    rng = np.random.default_rng(0)
    X = rng.permuted(np.hstack([every_form(n_rows, 0)] * 500), axis=0).astype(dtype)
    X[5, 40::50] = np.nan
    places = np.stack([np.zeros(5000), np.arange(5000)], axis=1).astype(np.int32)
    stored = _kernels.StoredColumns([_kernels.store(source(X, centre))], places)
    codes = _kernels.encode(*np.sort(rng.integers(5000, size=(2, 12_000)), axis=0))
    codes[0] = _kernels.encode(4, 5)
    together = _kernels.correlate(stored, stored, n_rows, codes, centre)
    parts = [_kernels.correlate(stored, stored, n_rows, c, centre) for c in np.split(codes, 3)]
    np.testing.assert_array_equal(together, np.hstack(parts))
    assert np.isfinite(together[0]).mean() > 0.3


@pytest.mark.parametrize("n_rows", [7, 54, 128])
def test_pairs_with_one_left_column_get_the_same_bits_as_scattered_ones(n_rows):
    """A few columns are of other kinds."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, 140))
    X[0, 50], X[:, 70], X[:, 90] = np.nan, X[:, 70] > 0, X[:, 90] / 7
    *stored, codes = all_pairs(X)[0]
    order = rng.permutation(len(codes))
    in_runs, scattered = (
        _kernels.correlate(*stored, own, True)[0] for own in (codes, codes[order])
    )
    np.testing.assert_array_equal(in_runs[order], scattered)
    np.testing.assert_allclose(in_runs[0], np.corrcoef(X[:, _kernels.decode(codes[0])].T)[0, 1])


@pytest.mark.parametrize("n_rows", [9, 61, 195, 256])
@pytest.mark.parametrize("centre", [True, False])
def test_short_pairs_with_gaps_get_the_same_bits_together_as_alone(n_rows, centre):
    """Neighbours share their gaps. Some columns are copies, and some vary in a few rows only."""
    rng = np.random.default_rng(0)
    X = np.hstack([every_form(n_rows, 0)[:, ::-1]] * 14)
    X[2:, 20:40] = X[2, 20:40]
    X[: n_rows // 2 + 1, 41], X[n_rows // 2 + 1 :, 41] = 1, 1e-20 * rng.random((n_rows - 1) // 2)
    X[np.repeat(rng.random((n_rows, 35)) < np.linspace(0.8, -0.1, 35), 4, axis=1)] = np.nan
    X[: n_rows // 2 + 1, 8] = np.nan
    *stored, codes = all_pairs(X, source, centre)[0]
    together = _kernels.correlate(*stored, codes, centre)
    parts = [_kernels.correlate(*stored, part, centre) for part in np.split(codes, 4)]
    np.testing.assert_array_equal(together, np.hstack(parts))
    assert 0.3 < np.isfinite(together[0]).mean() < 1


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("flags", [(True, True), (True, False), (False, True)])
@checks("associate")
def test_association(flags, gaps):
    """Levels on bits, in bytes, in 16 bits and sparse."""
    rng = np.random.default_rng(0)
    X = np.floor(rng.random((900, 6)) * [2, 3, 6, 20, 400, 1.05])
    X[:, :5] = np.where(rng.random((900, 5)) < gaps, np.nan, X[:, :5])
    pairs = all_pairs(X)[0]
    found = _kernels.associate(*pairs, np.tile(flags, (len(pairs[-1]), 1)))
    expected, shared = reference.on_shared_rows(reference.dependence(flags), X)
    np.testing.assert_allclose(found, np.column_stack([shared, expected]), 1e-13, 1e-13)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("read", [source, sparse_source])
def test_a_stored_column_knows_its_kurtosis(read, gaps):
    X = every_form(1003, gaps)
    expected = [
        np.mean(x**4) / np.mean(x**2) ** 2 - 3
        for x in (reference.centred(c[~np.isnan(c)]) for c in X.T)
    ]
    found = _kernels.kurtoses(_kernels.store(read(X, True)), X.shape[1])
    np.testing.assert_allclose(found, expected, 1e-4, 1e-4)
