"""`find_interactions`, against statsmodels and the plain reference."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import reference
import statsmodels.api as sm
from oracle import as_dict, clustered, with_gaps
from scipy import sparse

from skoutliers import find_interactions, find_outlier_pairs
from skoutliers._engines.interactions import engine, row_sample
from skoutliers._search import interactions

RNG = np.random.default_rng(0)
D, N = 150, 12
X = clustered(D, N, seed=0)
Y = X[:, 0] + X[:, 1] * X[:, 5] + RNG.standard_normal(D)
BATCH = np.arange(D) * 3 // D
COVARIATES = pd.DataFrame({"age": X[:, 2] + RNG.standard_normal(D), "batch": list("abc" * 50)})
COVARIATES["batch"] = np.array(list("abc"))[BATCH]
HARD = {
    "plain": X,
    "rare": (RNG.random((D, N)) < 0.06) * 1.0,
    "very rare": (RNG.random((D, N)) < 0.03) * RNG.integers(1, 4, (D, N)) * 1.0,
    "one-hot": np.hstack([np.eye(4)[RNG.integers(4, size=D)] for _ in range(3)]),
    "near copies": X[:, :1] + X * 10.0 ** -np.linspace(1, 6, N),
    "copies": np.hstack([X[:, :4], 3 * X[:, :4] + 1, X[:, :4] ** 2]),
    "offset": X + 1e9,
    "dosages": np.digitize(X, [0, 1.5]) * 1.0,
    "far scales": X * 10.0 ** np.linspace(-250, 250, N),
}


def fit_by_statsmodels(a, b, y, covariates):
    """The product's t, p and rows, or None if the model lacks a term."""
    rows = ~np.isnan(a + b + y)
    a, b = (own[rows] - np.median(own[rows]) for own in (a, b))
    a, b = (own / (np.abs(own).max() or 1) for own in (a, b))
    base = np.column_stack([np.ones(len(a)), covariates[rows]])
    base = np.linalg.svd(base, full_matrices=False)[0][:, : np.linalg.matrix_rank(base)]
    design = np.column_stack([base, a, b, a * b])
    if np.linalg.matrix_rank(design, 1e-10) < design.shape[1]:
        return None
    fit = sm.OLS(y[rows], design).fit()
    t = fit.tvalues[-1]
    return t / (t * t + fit.df_resid) ** 0.5, fit.pvalues[-1], rows.sum()


@pytest.mark.parametrize("kind", HARD)
@pytest.mark.parametrize("gaps", ["none", "in X", "in y", "a batch"])
@pytest.mark.parametrize("has_covariates", [False, True])
def test_values_and_p_values_are_those_of_statsmodels(kind, gaps, has_covariates):
    table, y = with_gaps(HARD[kind], 0.1 * (gaps == "in X"), 0), Y.copy()
    y[:: 7 if gaps == "in y" else D] = np.nan if gaps == "in y" else y[0]
    if gaps == "a batch":
        table[BATCH == 1, ::3] = np.nan
    design = np.column_stack([COVARIATES["age"], BATCH == 1, BATCH == 2])[:, : 3 * has_covariates]
    fits = {p: fit_by_statsmodels(*table[:, p].T, y, design) for p in combinations(range(N), 2)}
    fits = {pair: fit for pair, fit in fits.items() if fit}
    pairs = find_interactions(table, y, covariates=COVARIATES if has_covariates else None)
    assert as_dict(pairs).keys() == fits.keys()
    found = pairs.to_frame()[["correlation", "p_value", "n_samples"]].to_numpy()
    expected = np.reshape([fits[pair] for pair in as_dict(pairs)], (-1, 3))
    np.testing.assert_allclose(found, expected, 1e-6, 1e-8)


@pytest.mark.parametrize("kind", ["normal", "dosages", "rare", "heavy tails", "common factor"])
@pytest.mark.parametrize("gaps, n_covariates", [(0, 0), (0.03, 0), (0.25, 0), (0, 3), (0.02, 3)])
@pytest.mark.parametrize("n_rows", [60, 700])
def test_the_screen_misses_nothing(kind, gaps, n_covariates, n_rows):
    """With a threshold amid the pairs, against a search whose screen lets all of them through."""
    rng, table = np.random.default_rng(1), clustered(n_rows, 150, seed=1)
    table = {
        "dosages": np.digitize(table, rng.uniform(0, 1.5) + np.array([0, 1])) * 1.0,
        "rare": np.maximum(table - 1.8, 0),
        "heavy tails": np.sinh(2 * table),
        "common factor": table + 3 * table[:, :1],
    }.get(kind, table)
    y, options = table[:, :9].sum(axis=1) + table.std() * rng.standard_normal(n_rows), {}
    if n_covariates:
        options["covariates"] = table[:, 20:23] + rng.standard_normal((n_rows, n_covariates))
    table = np.hstack([with_gaps(table[:, :100], gaps, 0), table[:, 100:]])
    everything = find_interactions(table, y, top_k=20_000, **options)
    p = everything.to_frame()["p_value"]
    assert as_dict(find_interactions(table, y, top_k=30, **options)) == as_dict(everything[:30])
    pairs = find_interactions(table, y, top_k=None, alpha=0.1, **options)
    assert as_dict(pairs) == as_dict(everything[p <= 0.1]) and len(pairs) > 30
    assert kind != "normal" or pairs.report.n_candidates < 5000


@pytest.mark.parametrize("kind", ["normal", "dosages", "rare", "heavy tails", "unlike the sample"])
@pytest.mark.parametrize("main_effect", [0, 0.3])
def test_the_bound_from_a_sample_of_the_rows_misses_nothing(kind, main_effect):
    rng, table = np.random.default_rng(2), clustered(400, 150, seed=2)
    table = {
        "dosages": np.digitize(table, [0, 1.5]) * 0.5,  # or they would be counted
        "rare": np.maximum(table - 1.8, 0),
        "heavy tails": np.sinh(2 * table),
    }.get(kind, table)
    units = (table - table.mean(axis=0)) / table.std(axis=0)
    y = main_effect * units[:, 40] + rng.standard_normal(400)
    y += 0.25 * np.sum(units[:, 5:90:10] * units[:, 65::10], axis=1)
    if kind == "unlike the sample":
        sample = row_sample.weigh_rows((y - y.mean()) / y.std(), 0.45)
        rows = sample.order[: sample.n_sampled]
        table[rows] = table[rows] * rng.uniform(0, 3, 150) ** 2 + rng.normal(0, 2, 150)
        table[rows, :9] = 1
    everything = find_interactions(table, y, top_k=20_000)
    for k in (3, 20, 300):
        assert as_dict(find_interactions(table, y, top_k=k)) == as_dict(everything[:k])


def test_the_sample_of_the_rows_spares_products():
    rng = np.random.default_rng(0)
    table, y = rng.standard_normal((400, 500)), rng.standard_normal(400)
    report = find_interactions(table, y, alpha=1e-7).report
    assert report.work_by_phase["listing"] < 3.5 * 400 * report.n_pairs_tested


@pytest.mark.parametrize("most_waiting", [20, 1 << 18])
def test_candidates_that_wait_are_checked_only_if_they_may_still_count(monkeypatch, most_waiting):
    rng = np.random.default_rng(0)
    table, y = rng.standard_normal((600, 1500)), rng.standard_normal(600)
    monkeypatch.setattr(engine, "_MOST_WAITING", most_waiting)
    pairs = find_interactions(table, y, top_k=10)
    monkeypatch.setattr(engine, "_likely_first", lambda proposed, _: proposed)
    at_once = find_interactions(table, y, top_k=10)
    assert as_dict(pairs) == as_dict(at_once)
    assert most_waiting == 20 or pairs.report.n_candidates < at_once.report.n_candidates


def test_a_first_search_that_finds_too_few_starts_again(monkeypatch):
    """Or the next would check all of its first tiles' pairs."""
    rng = np.random.default_rng(0)
    table, y = rng.standard_normal((60, 800)), rng.standard_normal(60)
    pairs = find_interactions(table, y, top_k=10)
    monkeypatch.setattr(interactions, "least_correlation", lambda *_: 0.99)
    again = find_interactions(table, y, top_k=10)
    assert as_dict(again) == as_dict(pairs)
    assert pairs.report.n_candidates < again.report.n_candidates < 10_000


def test_only_complete_genotypes_are_counted():
    """One column that is not, far from the first, is enough. The pairs are the same."""
    rng = np.random.default_rng(0)
    table = np.digitize(clustered(300, 200, seed=0), [0, 1.5]) * 1.0
    y = table[:, 3] * table[:, 150] + rng.standard_normal(300)
    counted = find_interactions(table, y, top_k=20)
    table[:, 199] *= 0.5
    multiplied = find_interactions(table, y, top_k=20)
    assert counted.report.plan == "counts of genotypes" and "moments" in multiplied.report.plan
    assert as_dict(counted) == pytest.approx(as_dict(multiplied))


def test_a_tall_table_is_screened_too():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((20_000, 40), np.float32)
    y = 0.05 * table[:, 3] * table[:, 30] + rng.standard_normal(20_000)
    pairs = find_interactions(table, y, alpha=1e-6)
    expected = reference.interaction(table[:, 3] * 1.0, table[:, 30], y, reference.Question(), 10)
    assert as_dict(pairs) == {(3, 30): pytest.approx(expected.r)}
    assert pairs.report.n_candidates < 5 and pairs.report.plan == "int8 and int16 moments"


def test_a_pair_that_explains_y_is_left_out_and_its_product_may_explain_it():
    pairs = as_dict(find_interactions(X, (2 * X[:, 1] - X[:, 4]).astype(np.float32)))
    assert pairs.keys() == set(combinations(range(N), 2)) - {(1, 4)}
    assert as_dict(find_interactions(X, X[:, 1] * X[:, 4], top_k=1)) == {(1, 4): pytest.approx(1)}


def test_a_copy_that_float32_has_rounded_is_collinear():
    table = np.column_stack([X[:, 0], 1.7 * X[:, 0] + 0.3, X[:, 1]]).astype(np.float32)
    assert as_dict(find_interactions(table, Y)).keys() == {(0, 2), (1, 2)}


def test_sparse_columns_that_never_meet_have_no_interaction():
    table = sparse.random_array((400, 30), density=0.03, random_state=0).toarray()
    y, present = np.random.default_rng(0).standard_normal(400), (table != 0) * 1
    meeting = set(map(tuple, np.argwhere(np.triu(present.T @ present, 1)).tolist()))
    assert as_dict(find_interactions(sparse.csr_array(table), y, top_k=500)).keys() == meeting


@pytest.mark.parametrize(
    "y",
    [
        np.where(Y > 0, "yes", "no"),
        pd.Series(Y > 0, dtype="boolean"),
        pd.Categorical(np.where(Y > 0, "b", "a"), ["a", "b", "unused"]),
        (Y > 0)[:, None] * 2**60 + 2**61,
    ],
)
def test_two_classes_count_as_0_and_1(y):
    assert as_dict(find_interactions(X, y)) == pytest.approx(as_dict(find_interactions(X, Y > 0)))


@pytest.mark.parametrize(
    "y, options, message",
    [
        (COVARIATES["batch"], {}, "cannot order the 3 class labels in y. Compare one class"),
        (None, {}, "requires y"),
        (Y[1:], {}, "X has 150 rows and y has 149"),
        (np.ones(D), {}, "a y that varies"),
        (np.full(D, np.nan), {}, "a y that varies"),
        (X, {}, "one target for each row"),
        (Y, {"top_k": None}, "needs top_k, alpha or both"),
        (Y, {"top_k": 0}, "top_k must be"),
        (Y, {"alpha": 2}, "alpha must be"),
    ],
)
def test_mistakes_are_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        find_interactions(X, y, **options)


def test_it_is_no_method_of_the_other_functions():
    with pytest.raises(ValueError, match="method must be one of"):
        find_outlier_pairs(X, method="interaction")


def test_an_infinite_y_is_a_gap():
    with pytest.warns(UserWarning, match="Infinite values of y"):
        pairs = find_interactions(X, np.append(np.inf, Y[1:]))
    assert as_dict(pairs) == pytest.approx(as_dict(find_interactions(X[1:], Y[1:])))


def test_the_report_and_the_progress(capsys):
    table = clustered(D, 300, seed=0)
    one, two = (find_interactions(table, Y, top_k=5, n_jobs=n, verbose=n - 1) for n in (1, 2))
    printed = capsys.readouterr()
    assert "44,850 pairs from rho=" in printed.out and "tiles" in printed.err
    assert as_dict(one) == as_dict(two) and one.report.rho == abs(one.correlations[-1])
    assert (one.report.method, one.report.miss_probability) == ("interaction", 0)
    assert "No interaction has p <= 1e-30" in repr(find_interactions(table, Y, alpha=1e-30))


def test_madelon(data_folder):
    data = np.load(data_folder / "madelon.npz")
    table, y = data["X"] * 1.0, data["y"] * 1.0
    frame = find_interactions(data["X"], data["y"], top_k=5).to_frame()
    for pair in frame.itertuples():
        fit = fit_by_statsmodels(
            table[:, pair.feature_1], table[:, pair.feature_2], y, table[:, :0]
        )
        assert (pair.correlation, pair.p_value) == pytest.approx(fit[:2], rel=1e-7, abs=0)
    assert len(frame) == 5 and frame["correlation"].abs().min() > 0.2
