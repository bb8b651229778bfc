from dataclasses import replace
from xml.etree import ElementTree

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


def test_names_stay_text_in_a_notebook():
    names = ["<script>alert(1)</script>", 'a & "b" $x$', *map(str, range(4))]
    frame = pd.DataFrame(np.tile(clustered(9, 1, seed=0), 6), columns=names)
    table = ElementTree.fromstring(find_outlier_pairs(frame)._repr_html_())
    rows = [[cell.text for cell in row] for row in table.find("tbody")]
    assert rows[0] == [*names[:2], "+1.0000"] and len(rows) == 10
    assert table.find("caption").text == "15 pairs at rho=0.8, by exact; the strongest 10"
