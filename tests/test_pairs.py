from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from oracle import clustered, with_gaps
from scipy import stats

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs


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


@pytest.mark.parametrize("method", ["pearson", "kendall", "association"])
def test_some_pairs_keep_their_q_values(method):
    found = find_outlier_pairs(with_gaps(clustered(25, 30, 0), 0.2, 0), rho=0.4, method=method)
    frame = found.to_frame()
    for which in (slice(10, 20), slice(0), frame["n_samples"] > 20, found.correlations < 0):
        expected = frame[which].reset_index(drop=True)
        pd.testing.assert_frame_equal(found[which].to_frame(), expected)
    twice = found[5:][[7, 2, -1]].to_frame()
    pd.testing.assert_frame_equal(twice, frame.iloc[[12, 7, -1]].reset_index(drop=True))


@pytest.mark.parametrize(
    "which, message",
    [(0, "a slice"), ("correlation", "to_frame"), ([True], "mask has 1"), ([1, 1], "repeated")],
)
def test_a_bad_index_is_named(which, message):
    with pytest.raises((TypeError, IndexError), match=message):
        find_outlier_pairs(clustered(25, 30, 0))[which]


def test_components():
    a, b, c = np.linalg.qr(np.random.default_rng(0).standard_normal((500, 3)))[0].T
    frame = pd.DataFrame({"c": c, "a": a, "-c": -c, "b": b, "one": 1, "a+b": a + b})
    assert find_outlier_pairs(frame, rho=0.6).components() == [["a", "b", "a+b"], ["c", "-c"]]
    between = find_outlier_pairs(frame[["c", "a"]], frame[["a+b", "b", "a"]], rho=0.6)
    assert between.components() == [["a", "a+b", "a"]] and between[:0].components() == []


def test_an_empty_result_says_why():
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((40, 6)))
    strongest = np.abs(frame.corr() - np.eye(6)).max(axis=None)
    frame = frame.assign(one=1, text=list("ab") * 20, when=pd.Timestamp(0), few=frame[0][:4])
    found = find_outlier_pairs(frame)
    detector = CorrelationOutlierDetector().fit(frame.rename(columns=str))
    for text in (repr(found), found._repr_html_(), repr(detector.report_)):
        assert "6 compared, 1 constant, 2 skipped, 1 with fewer than min_periods=10" in text
        assert f"about {int(strongest * 100) / 100}" in text and "association" in text
    assert len(find_outlier_pairs(frame, rho=int(strongest * 100) / 100)) == 1
    assert "association" not in repr(find_outlier_pairs(frame, method="association"))
    assert find_outlier_pairs(frame, rho=0.1)[:0].report.why_empty is None
