"""Each tier against SciPy."""

import numpy as np
import pytest
from oracle import clustered
from scipy import stats

from skoutliers import _kernels

pytestmark = pytest.mark.usefixtures("tier")


@pytest.mark.parametrize("rerank", [False, True])
def test_shared_rows(rerank):
    rng = np.random.default_rng(0)
    X = np.where(rng.random((45, 6)) < 0.3, np.nan, clustered(45, 6, 0).round())
    given = stats.rankdata(X, axis=0, nan_policy="omit") if rerank else X
    i, j = np.indices((6, 6), np.int32).reshape(2, -1)
    r, shared = _kernels.correlate_shared(given, given, i, j, True, rerank)
    for k in range(36):
        both = X[:, [i[k], j[k]]][~np.isnan(X[:, i[k]] + X[:, j[k]])]
        expected = (stats.spearmanr if rerank else stats.pearsonr)(*both.T)[0]
        assert shared[k] == len(both) and r[k] == pytest.approx(expected, abs=1e-14)
