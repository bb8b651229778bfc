import pickle
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracle import clustered, with_gaps
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils import estimator_checks

from skoutliers import InteractionFeatures, find_interactions

X = clustered(80, 6, seed=0) + 5
Y = X[:, 1] * X[:, 4] + np.random.default_rng(0).standard_normal(80)
FRAME = pd.DataFrame(with_gaps(X, 0.05, 0), index=range(100, 180)).add_prefix("c")
MIXED = FRAME.assign(text=list("uv") * 40, count=np.arange(80) % 7)


@estimator_checks.parametrize_with_checks(
    [InteractionFeatures(), InteractionFeatures(2, include_original=False)]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("include_original", [True, False])
@pytest.mark.parametrize(
    "name",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_dataframe_column_names_consistency",
    ],
)
def test_checks_of_names_and_output(name, include_original):
    transformer = InteractionFeatures(include_original=include_original)
    getattr(estimator_checks, name)("InteractionFeatures", transformer)


def test_products_and_names_are_polynomial_features_of_columns_centred_in_fit():
    frame = pd.DataFrame(X).add_prefix("c")
    ours = InteractionFeatures(4).set_output(transform="pandas").fit(frame[:60], Y[:60])
    theirs = PolynomialFeatures(interaction_only=True).set_output(transform="pandas")
    expected, new = theirs.fit_transform(frame[60:] - frame[:60].mean()), ours.transform(frame[60:])
    pd.testing.assert_frame_equal(new.iloc[:, :6], frame[60:])
    pd.testing.assert_frame_equal(new.iloc[:, 6:], expected[new.columns[6:]])
    assert (ours.interaction_pairs_ == find_interactions(X[:60], Y[:60], top_k=4).indices).all()


def test_text_passes_through_and_a_gap_gives_a_gap():
    transformer = InteractionFeatures(3).set_output(transform="pandas")
    out = transformer.fit_transform(MIXED, Y)
    pd.testing.assert_frame_equal(out[MIXED.columns], MIXED)
    centred = FRAME - FRAME.mean()
    np.testing.assert_allclose(out["c1 c4"], centred["c1"] * centred["c4"])
    pd.testing.assert_frame_equal(transformer.transform(MIXED[:1]), out[:1])
    lazy = dd.from_pandas(MIXED, npartitions=3)
    pd.testing.assert_frame_equal(transformer.transform(lazy), out, check_dtype=False)
    plain = transformer.set_output(transform="default").transform(MIXED)
    assert plain.shape == out.shape and plain[:2, 6].tolist() == ["u", "v"]
    pd.testing.assert_frame_equal(transformer.transform(lazy).compute(), out, check_dtype=False)
    polars = transformer.set_output(transform="polars").transform(pl.from_pandas(MIXED))
    pd.testing.assert_frame_equal(polars.to_pandas(), out.reset_index(drop=True), check_dtype=False)
    with pytest.raises(ValueError, match="held numbers in fit"):
        transformer.transform(MIXED.assign(c1="x"))


@pytest.mark.parametrize("include_original", [True, False])
@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_input_stays_sparse(kind, include_original):
    table, transformer = X * (X > 5), InteractionFeatures(3, include_original=include_original)
    out = transformer.fit_transform(kind(table), Y)
    assert isinstance(out, sparse.sparray) == issubclass(kind, sparse.sparray)
    np.testing.assert_allclose(out.toarray(), transformer.fit_transform(table, Y))


def test_a_sparse_table_too_wide_to_be_dense():
    table = sparse.hstack([X, sparse.csr_array((80, 3_000_000))], "csr")
    out = InteractionFeatures(1).fit(table, Y).transform(sparse.vstack([table] * 100))
    assert out.shape == (8000, 3_000_007) and out.nnz == 8000 * 7


def test_without_a_pair_nothing_is_appended():
    transformer = InteractionFeatures().fit(X[:, :1], Y)
    assert (transformer.transform(X[:, :1]) == X[:, :1]).all()
    assert transformer.transform(da.from_array(X[:, :1])).shape == (80, 1)


@pytest.mark.parametrize("options", [{"n_interactions": 0}, {"include_original": "no"}])
def test_a_failed_fit_names_the_cause_and_changes_nothing(options):
    transformer = InteractionFeatures().fit(FRAME, Y)
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        transformer.set_params(**options).fit(X[:, :3], Y)
    assert transformer.n_features_in_ == 6


def test_a_transformer_stored_in_format_1_opens_whole():
    """The file holds this frame's fit, as it is repeated here. Never remake it."""
    frame = pd.DataFrame({"a": [1, 2, 4, 5, 7, 9, 3, None], "b": [1, 3, 4, 7, 8, 9, 9, 5]})
    stored = pickle.loads((Path(__file__).parent / "interactions_format_1.pickle").read_bytes())
    again = clone(stored).fit(frame, [3, 1, 4, 1, 5, 9, 2, 6])
    np.testing.assert_allclose(stored.transform(frame), again.transform(frame))
    assert stored.get_feature_names_out().tolist() == ["a", "b", "a b"]
    assert stored._format_version == 1 and vars(stored).keys() == vars(again).keys()
    plain = (np.ndarray, int, type(None), type(again.report_))
    assert all(isinstance(value, plain) for value in vars(again).values())
