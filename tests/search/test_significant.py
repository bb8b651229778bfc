import re
import warnings

import numpy as np
import pandas as pd
import pytest
from oracle import as_dict, binomial_bound, clustered, units
from scipy import sparse, special, stats

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs, find_significant_pairs
from skoutliers._measures import PEARSON
from skoutliers._search import corrections
from skoutliers._significance import beta_p_values
from skoutliers._tables.opening import open_table
from skoutliers._tables.rearranged import ShuffledColumns
from skoutliers.datasets import make_outlier_correlations


def all_p_values(X, Y=None):
    """The pairs of a complete table, and their t tests."""
    r = (units(X).T @ units(X if Y is None else Y)).clip(-1, 1).round(13)
    places = np.argwhere(np.triu(np.ones_like(r), 1) if Y is None else np.ones_like(r))
    r = r[tuple(places.T)]
    t = np.abs(r) * np.sqrt((len(X) - 2) / np.maximum(1 - r * r, 1e-300))
    return places, 2 * special.stdtr(len(X) - 2, -t)


def assert_passing(found, places, q, alpha=0.05):
    expected = dict(zip(map(tuple, places[q <= alpha].tolist()), q[q <= alpha], strict=True))
    assert as_dict(found).keys() == expected.keys() and len(expected) > 20
    np.testing.assert_allclose(found.to_frame()["q_value"], [*map(expected.get, as_dict(found))])


WIDE = clustered(60, 1900, seed=0, n_factors=300)


def test_fdr_equals_the_whole_matrix(algorithm):
    places, p = all_p_values(WIDE)
    found = find_significant_pairs(WIDE, algorithm=algorithm, random_state=0)
    assert_passing(found, places, stats.false_discovery_control(p))
    assert found.report.p_cutoff == pytest.approx(np.sort(p)[len(found) - 1])
    if algorithm == "exact":
        assert found.report.miss_probability == 0 and "guesses" not in found.report.work_by_phase
    else:
        assert found.report.miss_probability <= 1e-6


def test_rho_and_sign_cut_after_the_correction():
    whole = find_significant_pairs(WIDE, random_state=0)
    cut = find_significant_pairs(WIDE, rho=0.7, sign="negative", max_pairs=3000, random_state=0)
    pd.testing.assert_frame_equal(cut.to_frame(), whole[whole.correlations <= -0.7].to_frame())
    with pytest.raises(ValueError, match=r"significant pairs.*max_pairs=3,000"):
        find_significant_pairs(WIDE, max_pairs=3000)


def test_the_sample_bounds_the_cut_off_within_its_claim(monkeypatch):
    """At a budget of 0.4, half is the sample's. Its bound is then often too low."""
    X, bounds, bound = clustered(30, 200, seed=1), [], corrections.FalseDiscoveries._bound
    monkeypatch.setattr(corrections, "_FEW_PAIRS", 0)
    monkeypatch.setattr(corrections, "_FEWEST_DRAWS", 2000)
    monkeypatch.setattr(
        corrections.FalseDiscoveries, "_bound", lambda *a: bounds.append(bound(*a)) or bounds[-1]
    )
    p = all_p_values(X)[1]
    cutoff = p[stats.false_discovery_control(p) <= 0.05].max()
    for seed in range(150):
        find_significant_pairs(X, miss_probability=0.4, random_state=seed)
    assert 0 < np.sum(np.array(bounds) < cutoff) <= binomial_bound(150, 0.2)


def rare_counts(n_rows, n_columns, share, n_planted, seed):
    """The first columns come in pairs with many ones in common."""
    rng = np.random.default_rng(seed)
    X = (rng.random((n_rows, n_columns)) < share) * 1.0
    X[:, : 2 * n_planted] += np.repeat(rng.random((n_rows, n_planted)) < 6 * share, 2, axis=1)
    return X


def heavy_tails(n_rows, n_columns, n_planted, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(1.5, (n_rows, n_columns))
    X[:, 1 : 2 * n_planted : 2] = X[:, : 2 * n_planted : 2] + rng.normal(
        0, 0.01, (n_rows, n_planted)
    )
    return X


@pytest.mark.parametrize("algorithm", ["auto", "exact"])
@pytest.mark.parametrize("kind", ["normal", "sparse", "two tables"])
def test_permutations_equal_the_shuffled_whole_matrices(kind, algorithm, monkeypatch):
    X = rare_counts(150, 420, 0.04, 40, seed=0) if kind == "sparse" else WIDE[:, :420]
    Y, shuffles, shuffle = (
        WIDE[:, 420:700] if kind == "two tables" else None,
        {},
        corrections.Permutations._shuffled,
    )

    def watched(goal, finder, seed):
        shuffled = shuffle(goal, finder, seed)
        table = shuffled.scope.right.table
        shuffles[seed] = table.panel(np.arange(table.n_columns), PEARSON)().dense()
        return shuffled

    monkeypatch.setattr(corrections.Permutations, "_shuffled", watched)
    options = {"correction": "permutation", "n_permutations": 7, "algorithm": algorithm}
    table = sparse.csr_array(X) if kind == "sparse" else X
    found = find_significant_pairs(table, Y, random_state=0, **options)
    tables = [(own,) if Y is None else (X, own) for own in shuffles.values()]
    null = np.sort(np.concatenate([all_p_values(*own)[1] for own in tables]))
    places, p = all_p_values(X, Y)
    order = np.argsort(p)
    counts = [np.searchsorted(own, p[order] * (1 + 1e-9), "right") for own in (null, p[order])]
    rates = (1 + counts[0]) / (7 * counts[1])
    assert_passing(found, places[order], np.minimum.accumulate(rates[::-1])[::-1])
    given = X if Y is None else Y
    assert len(shuffles) == 7
    for own in shuffles.values():
        assert (np.sort(own, axis=0) == np.sort(given, axis=0)).all()
        assert np.allclose(own.T @ own, given.T @ given) == (Y is not None)


@pytest.mark.parametrize("kind", ["rare counts", "heavy tails"])
def test_permutations_hold_the_rate_where_the_formula_does_not(kind):
    shares = {"permutation": [], "fdr": []}
    for seed in range(8):
        X = (
            rare_counts(1000, 300, 0.004, 60, seed)
            if kind == "rare counts"
            else heavy_tails(300, 300, 60, seed)
        )
        for correction, own in shares.items():
            with warnings.catch_warnings(action="ignore" if correction == "fdr" else "error"):
                i, j = find_significant_pairs(X, correction=correction, random_state=seed).indices.T
            is_true = (i // 2 == j // 2) & (j < 120)
            own.append((np.sum(~is_true), len(i)))
            assert is_true.sum() >= 57
    false, found = np.sum(shares["permutation"], axis=0)
    assert false <= binomial_bound(found, 0.05) and np.divide(*np.sum(shares["fdr"], axis=0)) > 0.5


def test_a_sparse_table_stays_sparse_and_is_shuffled_evenly():
    table = ShuffledColumns(open_table(sparse.csc_array(np.outer([1, 2, 0, 0], np.ones(6000)))), 0)
    panel = table.panel(np.arange(6000), PEARSON)()
    assert panel.is_sparse and panel.entries().has_canonical_format
    counts = np.unique(panel.dense(), axis=1, return_counts=True)[1]
    assert len(counts) == 12 and stats.chisquare(counts).pvalue > 1e-3
    assert (table.panel(np.array([5, 70]), PEARSON)().dense() == panel.dense()[:, [5, 70]]).all()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "kendall", "window": 9},
        {"method": "association"},
        {"method": "bicor"},
        {"method": "spearman", "covariates": np.arange(60) % 7, "sample_weight": np.arange(60) % 3},
    ],
)
def test_permutations_work_with_other_options(options):
    frame = pd.DataFrame(clustered(60, 40, seed=0)).mask(
        np.random.default_rng(0).random((60, 40)) < 0.05
    )
    frame[3] = pd.qcut(frame[3], 3)
    found = as_dict(
        find_significant_pairs(frame, correction="permutation", random_state=0, **options)
    )
    strict, lenient = (
        as_dict(find_significant_pairs(frame, alpha=a, **options)) for a in (1e-3, 0.3)
    )
    assert strict and strict.items() <= found.items() <= lenient.items()


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_spiky_columns_get_one_warning(method):
    X = sparse.csr_array(rare_counts(2000, 1000, 0.002, 0, seed=0))
    options = {"method": method, "random_state": 0}
    for ask in (
        lambda: find_significant_pairs(X, **options).to_frame(),
        lambda: find_outlier_pairs(X, rho=0.1, **options)[:].to_frame(),
        lambda: CorrelationOutlierDetector(0.1, **options).fit(X).get_pairs(),
    ):
        with pytest.warns(UserWarning, match="correction='permutation'") as caught:
            n_pairs = len(ask())
        concerned, among = re.match(
            r"For ([\d,]+) of the ([\d,]+)", str(caught[0].message)
        ).groups()
        assert len(caught) == 1 and among == f"{n_pairs:,}"
        assert int(concerned.replace(",", "")) > 0.99 * n_pairs > 3000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_rows", [5, 12, 25, 100, 2000])
def test_normal_columns_get_no_warning(n_rows):
    X = np.random.default_rng(0).standard_normal((n_rows, 3000))
    assert len(find_significant_pairs(X, alpha=1e-3, correction=None, random_state=0)) > 4000


@pytest.mark.filterwarnings("error")
def test_yeast(data_folder):
    """MatrixEQTL has these 46,950 pairs."""
    tables = [np.load(data_folder / "yeast_eqtl.npz")[name] for name in "XY"]
    assert len(find_significant_pairs(*tables, alpha=1e-5, correction=None).to_frame()) == 46_950
    assert find_significant_pairs(*tables, random_state=0).to_frame()["q_value"].max() <= 0.05


@pytest.mark.parametrize("freedom", [[1], [2], [9], [110], [10**6], [3, 40, 41], [7.5], [0]])
def test_interpolated_p_values(freedom):
    rng = np.random.default_rng(0)
    r = np.append(rng.uniform(-1, 1, 30_000) ** 5, [0, 1, -1, 1 - 1e-12])
    freedom = np.append(rng.choice(freedom, 30_000), freedom[:1] * 4)
    with np.errstate(all="ignore"):
        expected = 2 * special.betainc(freedom / 2, freedom / 2, (1 - np.abs(r)) / 2)
    np.testing.assert_allclose(
        beta_p_values(r, freedom), np.where(freedom, expected, 1), 1e-10, 1e-300
    )


@pytest.mark.parametrize("correction", [None, "bonferroni", "fdr", "permutation"])
def test_nothing_is_significant_in_noise(correction):
    X = make_outlier_correlations(50, 60, n_pairs=0, random_state=0)[0]
    found = find_significant_pairs(X, alpha=1e-6, correction=correction, random_state=0)
    assert found.to_frame().shape == (0, 6) and "60 compared" in repr(found)
    assert len(find_significant_pairs(np.ones((9, 3)), correction=correction)) == 0


@pytest.mark.parametrize(
    "options, message",
    [
        ({"alpha": 5}, "alpha must be"),
        ({"alpha": None}, "alpha must be"),
        ({"correction": "holm"}, "got 'holm'"),
        ({"n_permutations": 0}, "n_permutations"),
        ({"top_k": 3}, "'top_k'"),
        ({"sample_weight": np.full(60, 1 / 60)}, "adds up to only 1"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        find_significant_pairs(WIDE[:, :5], **options)
