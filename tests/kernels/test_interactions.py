from itertools import combinations, product

import numpy as np
import pytest
from kernel_inputs import assert_screened, checks, source
from kernel_references import interactions as reference
from oracle import clustered, with_gaps

from skoutliers import _kernels, find_interactions
from skoutliers._engines.interactions import row_sample
from skoutliers._engines.interactions.genotypes import CountingScreen
from skoutliers._engines.interactions.moments import Screen
from skoutliers._engines.interactions.row_sample import SampledScreen
from skoutliers._measures import PEARSON
from skoutliers._tables.panel import Panel

pytestmark = pytest.mark.usefixtures("tier")

PLAIN_MOMENTS = [*product([0], range(3), range(3)), *product([1], range(2), range(2)), (2, 0, 0)]


def columns(n_rows, n, seed=0):
    X = np.random.default_rng(seed).standard_normal((n_rows, n), np.float32)
    X[:, 0], X[:, 1], X[:, 2], X[:-1, 3] = 0, 3, -3, 0
    return X


@pytest.mark.parametrize("n_rows", [1, 77, 8219])
@checks("round_to_shorts", "multiply_shorts", "multiply_sparse_shorts")
def test_shorts_lie_within_half_a_step_and_multiply_without_overflow(n_rows):
    tables = columns(n_rows, 96), columns(n_rows, 64, seed=1)
    tables[0][:, 9:] *= np.random.default_rng(0).random((n_rows, 87)) < 0.1
    left, right = map(_kernels.round_to_shorts, tables)
    for X, own in zip(tables, (left, right), strict=True):
        errors = reference.unpack(own.values)[:n_rows] * own.steps - X
        assert (np.abs(errors) <= 0.51 * own.steps).all()
        np.testing.assert_allclose(own.norms, np.linalg.norm(X.astype(float), axis=0), 1e-6)
    expected = reference.unpack(left.values).T @ reference.unpack(right.values)
    whole, upper = np.zeros((2, 96, 64), np.float32)
    _kernels.multiply_shorts(left, right, False, whole)
    _kernels.multiply_shorts(left, right, True, upper)
    np.testing.assert_allclose(whole, expected, 1e-6, 300)
    assert (np.triu(upper) == np.triu(whole)).all()
    assert (_kernels.multiply_sparse_shorts(left, right) == whole).all()


@pytest.mark.parametrize("gaps, n_covariates", [(0, 0), (0.1, 0), (0, 2), (0.02, 2)])
@pytest.mark.parametrize("error", [1e-5, 0.02])
@checks("screen_interactions")
def test_the_screen_allows_for_any_errors_within_the_bounds(gaps, n_covariates, error):
    rng, d, n = np.random.default_rng(0), 200, 32
    X, y = with_gaps(clustered(d, n, seed=0), gaps, 0), rng.standard_normal(d)
    X = (X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)
    y += np.nan_to_num(X[:, 0] + X[:, 1] * X[:, 2])
    given = np.column_stack([np.ones(d), rng.standard_normal((d, n_covariates)), y])
    _, *covariates, y = np.linalg.qr(given)[0].T * d**0.5
    lines, listed = [np.ones(d)], [(0, i, j) for i in range(3) for j in range(3)]
    for line in (y, *covariates):
        listed += [(len(lines), i, j) for i in range(2) for j in range(2)]
        listed.append((len(lines) + 1, 0, 0))
        lines += [line, line * y]
    covariates = np.reshape(covariates, (-1, d)).T
    moments = reference.moments(X, lines, listed)
    has_product = np.array([bool(gaps or i * j) for _, i, j in listed])
    left, right = np.zeros((2, len(listed), 5, n), np.float32)
    left[:, 1], right[:, 1], left[:, 4] = 1, 1, error
    for m in np.flatnonzero(~has_product):
        (left if listed[m][1] else right)[m, 0] = moments[m].diagonal()
    products = moments + 0.9 * error * rng.choice([-1, 1], moments.shape)
    leverage = np.float32(np.isnan(X).T @ np.sum(covariates**2, axis=1) / d)
    tile = _kernels.MomentTile(
        products[has_product].astype(np.float32),
        np.where(has_product, np.cumsum(has_product) - 1, -1),
        *(_kernels.MomentSide.of(terms, leverage, n - 1) for terms in (left, right)),
        0.15,
        True,
    )
    found = _kernels.screen_interactions(tile)
    sizes = np.abs([[reference.value(a, b, y, covariates)[0] for b in X.T[:-1]] for a in X.T[:-1]])
    assert_screened(found.pairs, sizes, 0.15, 1 if error > 1e-3 else 0.03)
    assert 5 < len(found.pairs) < 400


@pytest.mark.parametrize("n_rows", [5, 77, 8191])
@checks("multiply_genotypes")
def test_genotypes_give_their_five_products_within_the_steps_of_y(n_rows):
    """At any frequency and offset. One has a single row apart, and some are linked either way."""
    rng, n = np.random.default_rng(0), 70
    X = rng.binomial(2, rng.uniform(0, 1, n), (n_rows, n)).astype(float)
    X[:, 10:30] = np.where(rng.random((n_rows, 20)) < 0.9, X[:, [9]], X[:, 10:30])
    X[:, 20:30:2] = 2 - X[:, 20:30:2]
    X[:, 0], X[:2], X[2, 5:] = 2, [[0], [1]], 2
    X[1, 0], y = 2, rng.standard_normal(n_rows).clip(-0.1, 0.1)
    screen = CountingScreen(Screen(np.float32([y**0, y, y * y]), PLAIN_MOMENTS))
    left, right = (screen.prepare(Panel.whole(own, PEARSON)) for own in (X[:, :40], X - 1))
    times_y, (found, upper) = right.whole.fine[1, 1], np.zeros((2, 5, 64, 96), np.float32)
    _kernels.multiply_genotypes(left.genotypes, right.genotypes, times_y, n_rows, False, found)
    _kernels.multiply_genotypes(left.genotypes, right.genotypes, times_y, n_rows, True, upper)
    a = (X - X.mean(axis=0)) / X.std(axis=0)
    lefts = np.array([a, a * a - 1])[..., :40] / left.genotypes.steps[:, None, :40]
    rights = [a, a * a - 1] / right.genotypes.steps[:, None, :n]
    rounded = reference.unpack(times_y.values)[:n_rows, :n]
    assert np.abs(rounded).max() == _kernels.GENOTYPE_STEPS or n_rows > 1000
    for own, (u, v) in zip(found, [*product(lefts, rights), (lefts[0], rounded)], strict=True):
        lengths = np.outer(np.linalg.norm(u, axis=0), np.linalg.norm(v, axis=0))
        assert (np.abs(own[:40, :n] - u.T @ v) <= 1e-6 * lengths).all()
    assert (np.triu(upper) == np.triu(found)).all()


def sampled_screen(y):
    y = (y - y.mean()) / y.std()
    return y, SampledScreen.of(Screen(np.float32([y**0, y, y * y]), PLAIN_MOMENTS))


@pytest.mark.parametrize("kind", ["normal", "two classes", "skewed", "one loud row", "zeros"])
def test_weighted_rows_give_y_again(kind):
    y = np.random.default_rng(0).standard_normal(1000)
    y = {"two classes": y > 1, "skewed": np.exp(2 * y), "one loud row": y == y[0]}.get(kind, y)
    y = np.resize([-1, 0, 1, 1, -1], 1000) if kind == "zeros" else y
    y, screen = sampled_screen(y * 1.0)
    order, weights, multiples, unit, n_sampled, _ = screen.rows
    assert sorted(order[order >= 0]) == list(range(1000))
    again = weights * multiples[:, [0, 0, 1, 1] * 16].ravel() * unit
    np.testing.assert_allclose(again, np.where(order < 0, 0, y[order]), 1e-6, 1e-12)
    assert order[:n_sampled].min() >= 0 and np.abs(weights[:n_sampled] - 1).mean() < 0.05
    assert np.abs(weights).max() < 1.2 and np.abs(multiples.astype(int)).sum() <= 2**16


@pytest.mark.parametrize("n_rows", [230, 4203])
@checks("round_factors")
def test_the_means_of_byte_factors_lie_within_their_errors(n_rows):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, 40))
    X[:, 0], X[:, 1], X[:, 2] = np.exp(2 * X[:, 0]), X[:, 1] > 2, X[:, 2] > 0
    y, screen = sampled_screen(rng.standard_normal(n_rows))
    own = _kernels.round_factors(source(X), screen.rows)
    terms = own.terms[:, :40, :18].reshape(2, 40, 6, 3).astype(float)
    for (i, j), product_in_steps, mean in reference.factor_means(X, y, screen.rows, own):
        steps, lengths, errors = terms[[0, 1], :, [i, j]].transpose(2, 0, 1)
        off = np.abs(product_in_steps * np.outer(*steps) - mean)
        allowed = np.outer(errors[0], lengths[1]) + np.outer(lengths[0], errors[1])
        assert (off <= allowed).all() and np.median(allowed) < 0.25


@pytest.mark.parametrize("n_rows", [400, 4200])
def test_no_run_of_byte_factors_can_overflow_16_bits(n_rows):
    """By the Cauchy-Schwarz inequality. Columns of two values come closest."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, 64))
    X[:, 16:] = X[:, 16:] > np.linspace(0, 1.5, 48)
    rows = sampled_screen(rng.standard_normal(n_rows))[1].rows
    left, right = reference.factor_bytes(rows, _kernels.round_factors(source(X), rows))

    def longest(factors, run, step):
        padded = np.vstack([np.pad(own, [(0, -len(own) % run), (0, 0)]) for own in factors])
        return np.sum(padded.reshape(-1, run // step, step // 2, 2, 64) ** 2, (1, 3)).max() ** 0.5

    for own, *runs in [(slice(1), 64, 4), (slice(1, 3), 128, 4), (slice(3, 5), 2048, 32)]:
        assert 29_000 < longest(left[own], *runs) * longest(right[own], *runs) < 2**15
    for values, shift in zip(left, [64, 64, 16, 64, 16], strict=True):
        assert values.max() + shift <= 127


@pytest.mark.parametrize("in_int16", [False, True])
@checks("screen_sampled")
def test_the_bound_from_a_sample_lies_between_the_value_and_its_reference(monkeypatch, in_int16):
    """Some products vanish outside the sample, and the bound is then close to the value."""
    rng, X = np.random.default_rng(0), clustered(600, 70, seed=0)
    y = 0.1 * X[:, 0] + 0.2 * np.sum(X[:, :8] * X[:, 40:48], axis=1) + rng.standard_normal(600)
    y, screen = sampled_screen(y)
    rows = screen.rows.order[: screen.rows.n_sampled]
    X[~np.isin(np.arange(600), rows), 60:] = 0
    X[rows, 61] += 0.5 * X[rows, 60] * y[rows]
    monkeypatch.setattr(row_sample, "_MOST_ERROR", 0 if in_int16 else np.inf)
    panel, (sizes, bounds) = screen.prepare(Panel.whole(X, PEARSON)), np.zeros((2, 70, 70))
    for i, j in combinations(range(70), 2):
        sizes[i, j] = abs(reference.value(X[:, i], X[:, j], y, X[:, :0])[0])
        bounds[i, j] = reference.sampled_bound(X[:, i], X[:, j], y, rows)
    assert (bounds >= sizes - 1e-12).all() and bounds[60, 61] < 1.2 * sizes[60, 61]
    for threshold in np.sort(sizes.ravel())[[-1, -3, -10, -30]] - 1e-9:
        found = screen.compare(panel, panel, True, threshold)
        assert_screened(found.pairs, sizes, threshold, 1)
        assert (found.bounds >= sizes[tuple(found.pairs.T)]).all()
        assert len(found.pairs) < np.sum(sizes >= threshold - 0.06) + 50  # near copies are blurred
        assert np.sum(bounds >= threshold) <= found.filtered <= np.sum(bounds >= threshold / 2.5)


def test_the_sampled_screen_gives_up_where_most_pairs_pass():
    rng = np.random.default_rng(0)
    screen = sampled_screen(rng.standard_normal(300))[1]
    own = _kernels.round_factors(source(rng.standard_normal((300, 100))), screen.rows)
    tile = _kernels.SampledTile(own, own, screen.rows, np.empty((0, 0), np.int32), 0.01, True)
    assert _kernels.screen_sampled(tile).resume == 0


@pytest.mark.parametrize("n_rows, gaps, n_covariates", [(30, 0, 0), (4203, 0.1, 0), (77, 0.1, 3)])
@checks("correlate_interactions")
def test_the_check_fits_each_pair_on_its_rows(n_rows, gaps, n_covariates):
    rng, X = np.random.default_rng(0), with_gaps(clustered(n_rows, 9, seed=0), gaps, 0)
    X[:, 1], X[:, 2] = X[:, 0] + 1e-3 * X[:, 1], X[:, 2].round()
    y, covariates = rng.standard_normal(n_rows), rng.standard_normal((n_rows, n_covariates))
    pairs = find_interactions(X, y, covariates=covariates if n_covariates else None)
    expected = np.array([reference.value(*X[:, pair].T, y, covariates) for pair in pairs.indices])
    assert len(pairs) == 36
    np.testing.assert_allclose(pairs.to_frame()[["correlation", "n_samples"]], expected, 0, 1e-10)
