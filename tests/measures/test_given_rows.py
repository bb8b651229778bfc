"""Weights and covariates, as users hold them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import reference
import xarray as xr
from oracle import as_dict, assert_pairs, brute_force, clustered

from skoutliers import find_outlier_pairs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BATCH = np.arange(30) % 3
X = clustered(30, 6, seed=0, n_factors=3) + 9 * (BATCH == 1)[:, None]
BY_BATCH = reference.correlations(X, 0.5, covariates=np.eye(3)[BATCH])
NAMES = pd.Index([f"s{k}" for k in range(30)])
FRAME = pd.DataFrame(X, NAMES)
WEIGHTS = pd.Series(np.arange(30) // 8, NAMES)
DICTIONARY = pa.array(BATCH).dictionary_encode()
CATEGORIES = {
    "Arrow array": DICTIONARY,
    "Arrow chunks": pa.chunked_array([DICTIONARY[:7], pa.array(BATCH[7:]).dictionary_encode()]),
    "Arrow table": pa.table({"batch": DICTIONARY}),
    "Arrow batch": pa.record_batch({"batch": DICTIONARY}),
    "Arrow in pandas": pd.arrays.ArrowExtensionArray(DICTIONARY),
    "Arrow text": pd.arrays.ArrowExtensionArray(pa.array(BATCH.astype(str)).dictionary_encode()),
    "Arrow periods": pa.table(
        pd.DataFrame({"year": pd.period_range("2020", "2022", freq="Y")[BATCH]})
    ),
    "index": pd.CategoricalIndex(BATCH),
    "text": pd.Categorical(BATCH.astype(str)),
    "polars": pl.Series(BATCH.astype(str)).cast(pl.Categorical),
    "polars frame": pl.Series(BATCH.astype(str)).cast(pl.Enum(list("012"))).to_frame(),
    "xarray": xr.DataArray(pd.Categorical(BATCH)),
}


@pytest.mark.parametrize("covariates", CATEGORIES.values(), ids=CATEGORIES)
def test_categories_become_indicators(covariates):
    assert_pairs(find_outlier_pairs(X, rho=0.5, covariates=covariates), BY_BATCH)


@pytest.mark.parametrize("kind", [pa.array, pd.Index, pd.array, pl.Series, xr.DataArray])
def test_numbers_get_a_slope(kind):
    expected = reference.correlations(X, 0.5, covariates=BATCH[:, None] * 1.0)
    assert_pairs(find_outlier_pairs(X, rho=0.5, covariates=kind(BATCH)), expected)


@pytest.mark.parametrize("ages", [["23.5", "41.0", "7"], ["2,5", "4,0", "?"], [23.5, 41.0, "n/a"]])
def test_numbers_as_text_are_named(ages):
    column = pd.Series(np.array(ages, object)[BATCH], name="age")
    texts = [str(age) for age in column]
    for covariates in (column, pl.Series("age", texts), pa.table({"age": texts})):
        with pytest.warns(UserWarning, match="'age' holds text that looks like numbers") as caught:
            assert_pairs(find_outlier_pairs(X, rho=0.5, covariates=covariates), BY_BATCH)
        assert len(caught) == 1


def test_categories_that_look_alike():
    with pytest.warns(UserWarning, match="Covariate 0 has both 'a' and 'a '"):
        found = find_outlier_pairs(X, rho=0.5, covariates=np.array(["a", "a ", "b"])[BATCH])
    assert_pairs(found, BY_BATCH)


@pytest.mark.parametrize("table", [FRAME, xr.DataArray(FRAME)], ids=["pandas", "xarray"])
@pytest.mark.parametrize(
    "weights",
    [
        WEIGHTS[::-1],
        xr.DataArray(WEIGHTS[::-1]),
        WEIGHTS[::-1].set_axis(pd.CategoricalIndex(NAMES[::-1])),
        WEIGHTS[::-1].rename({"s3": "another"}),
    ],
)
def test_weights_in_another_order_go_by_position(table, weights):
    with pytest.warns(UserWarning, match="another order: row 0 is 's0' in X and 's29'") as caught:
        found = find_outlier_pairs(table, sample_weight=weights)
    assert_pairs(found, brute_force(X.repeat(WEIGHTS[::-1], axis=0), 0.8))
    assert len(caught) == 1


def test_weights_of_an_anndata_in_another_order():
    adata = pytest.importorskip("anndata").AnnData(X, obs=WEIGHTS.to_frame("weight"))
    find_outlier_pairs(adata, sample_weight=adata.obs["weight"])
    with pytest.warns(UserWarning, match="another order"):
        find_outlier_pairs(adata, sample_weight=adata.obs["weight"][::-1])


@pytest.mark.parametrize(
    "rows, labels",
    [(NAMES, NAMES), (NAMES, pd.CategoricalIndex(NAMES)), (NAMES, None), (2 * BATCH + 28, None)],
)
def test_labels_that_show_no_other_order_pass_in_silence(rows, labels):
    weights = pd.Series(WEIGHTS.to_numpy(), labels)
    found = find_outlier_pairs(pd.DataFrame(X, rows), sample_weight=weights)
    assert as_dict(found).keys() == brute_force(X.repeat(WEIGHTS, axis=0), 0.8).keys()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"covariates": ["age"]}, r"covariates=X\[\['age'\]\]"),
        ({"covariates": "age"}, r"covariates=X\[\['age'\]\]"),
        ({"covariates": pd.Index(["age", "sex"])}, r"covariates=X\[\['age', 'sex'\]\]"),
        ({"covariates": ["f", "m"] * 14}, "30 rows and covariates has 28"),
        ({"sample_weight": "weight"}, r"X\['weight'\]"),
        ({"sample_weight": np.full(30, 1e308)}, r"infinite.*sample_weight.max\(\)"),
        ({"sample_weight": [10**400] * 30}, "real numbers"),
    ],
)
def test_mistakes_say_what_to_write(options, message):
    with pytest.raises(ValueError, match=message):
        find_outlier_pairs(FRAME, **options)
