from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracle import clustered, with_gaps
from scipy import stats

from skoutliers import find_outlier_pairs


def test_p_and_q_values():
    X = with_gaps(clustered(25, 30, seed=0), 0.2, seed=0)
    found = find_outlier_pairs(pd.DataFrame(X).add_prefix("c"), rho=0.5, random_state=0)
    frame = found.to_frame()
    assert list(frame) == [
        "feature_1",
        "feature_2",
        "correlation",
        "n_samples",
        "p_value",
        "q_value",
    ]
    for (i, j), row in zip(found.indices, frame.itertuples(), strict=True):
        both = X[:, [i, j]][~np.isnan(X[:, i] + X[:, j])]
        assert (row.feature_1, row.feature_2, row.n_samples) == (f"c{i}", f"c{j}", len(both))
        assert row.p_value == pytest.approx(stats.pearsonr(*both.T).pvalue, rel=1e-9)
    padded = np.append(frame.p_value, np.ones(30 * 29 // 2 - len(frame)))
    np.testing.assert_allclose(frame.q_value, stats.false_discovery_control(padded)[: len(frame)])


def test_results_convert_and_print_compactly():
    X = clustered(40, 50, seed=0)
    found = find_outlier_pairs(X, rho=0.6, random_state=0)
    r = np.corrcoef(X.T) - np.eye(50)
    np.testing.assert_allclose(found.to_sparse().toarray(), r * (np.abs(r) >= 0.6), atol=1e-12)
    assert repr(found).count("\n") == 6 and len(repr(found.report)) < 250
    assert replace(found.report, seconds={}) == found.report
    nothing = find_outlier_pairs(X, rho=1)
    assert nothing.to_frame().shape == (0, 6) and nothing.to_sparse().nnz == 0
