"""Input that takes other paths to an engine than a complete array does."""

import dask.array as da
from oracle import assert_pairs, brute_force, clustered, on_shared_rows, with_gaps
from scipy import stats

from skoutliers import find_outlier_pairs


def assert_lazy_ranked_and_gapped_pairs():
    X = clustered(70, 400, seed=1, n_factors=20)
    lazy = da.from_array(X, (70, 90))
    assert_pairs(find_outlier_pairs(lazy, rho=0.8, random_state=0), brute_force(X, 0.8))
    ranked = brute_force(stats.rankdata(X, axis=0), 0.8)
    assert_pairs(find_outlier_pairs(X, rho=0.8, method="spearman", random_state=0), ranked)
    X = with_gaps(clustered(300, 1500, seed=1, n_factors=20), 0.01, seed=0)
    assert_pairs(find_outlier_pairs(X, rho=0.9, random_state=0), on_shared_rows(X, 0.9), 1e-9)
