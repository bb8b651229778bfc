import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from oracle import clustered
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs
from skoutliers.plotting import OutlierPairsDisplay, PairDisplay, SelectionPathDisplay


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_pictures_show_the_pairs():
    frame = pd.DataFrame(clustered(80, 200, seed=0)).add_prefix("c")
    detector = CorrelationOutlierDetector(random_state=0).fit(frame)
    distribution, groups = OutlierPairsDisplay.from_estimator(detector, max_features=12).ax_
    background, outliers = (patch.get_data().values.sum() for patch in distribution.patches)
    assert 0.9 < background / (200 * 199 / 2) < 1.001 and outliers == len(detector.outlier_pairs_)
    assert {abs(line.get_xdata()[0]) for line in distribution.lines} == {0.8, detector.report_.tau}
    names, shown = (
        [label.get_text() for label in groups.get_yticklabels()],
        groups.images[0].get_array(),
    )
    r = frame[names].corr().to_numpy()
    np.testing.assert_allclose(shown.filled(0), r * (np.abs(r) >= 0.8))
    assert len(names) <= 12 and names[:2] == detector.get_pairs().iloc[0, :2].tolist()


def test_labels_stay_text():
    frame = pd.DataFrame({r"$\nonsense{$": [1, 2, 4], "$5 to $9": [2, 4, 8]})
    display = OutlierPairsDisplay.from_estimator(CorrelationOutlierDetector().fit(frame))
    display.figure_.canvas.draw()
    assert [label.get_text() for label in display.ax_[1].get_xticklabels()] == list(frame)


def test_no_pairs_on_given_axes():
    figure, axes = pyplot.subplots(2)
    display = OutlierPairsDisplay.from_estimator(
        CorrelationOutlierDetector().fit([[1], [2]]), ax=axes
    )
    figure.canvas.draw()
    assert display.figure_ is figure and axes[1].texts[0].get_text() == "no pairs"
    with pytest.raises(NotFittedError):
        OutlierPairsDisplay.from_estimator(CorrelationOutlierDetector())


@pytest.mark.parametrize("rho", [0.5, 0.95, 1])
def test_the_colours_span_rho_to_one(rho):
    detector = CorrelationOutlierDetector(rho).fit([[1, 2], [2, 4], [4, 8]])
    display = OutlierPairsDisplay.from_estimator(detector)
    display.figure_.canvas.draw()
    lowest = min(rho, 0.999)
    places = display.ax_[1].images[0].norm(np.array([-1, -lowest, lowest, 1]))
    assert places.tolist() == pytest.approx([0, 0.425, 0.575, 1])


def texts(labels):
    return [label.get_text() for label in labels]


@pytest.mark.parametrize("sign, span", [("both", (-0.75, 0.75)), ("positive", (-1, 0.75))])
def test_the_background_ends_where_the_search_begins(sign, span):
    """The sample ignores the groups, so it holds strong pairs that are not in the result."""
    X = clustered(40, 30, seed=0, n_factors=2)
    pairs = find_outlier_pairs(X, rho=0.75, sign=sign, feature_groups=np.arange(30) // 2)
    assert sum(pairs.report.background[88:]) > len(pairs)
    edges = OutlierPairsDisplay.from_pairs(pairs).ax_[0].patches[0].get_data().edges
    assert (edges.min(), edges.max()) == span


def test_the_kept_columns_are_marked_in_a_pipeline():
    frame = pd.DataFrame(clustered(80, 20, seed=0)).add_prefix("c")
    model = make_pipeline(CorrelationOutlierDetector(selector="variance")).fit(frame)
    figure, ax = pyplot.subplots()
    display = OutlierPairsDisplay.from_estimator(model, frame, ax=ax)
    labels = display.ax_[1].get_yticklabels()
    bold = [place for place, label in enumerate(labels) if label.get_fontweight() == "bold"]
    kept = set(model.get_feature_names_out())
    assert bold == [place for place, name in enumerate(texts(labels)) if name in kept]
    assert 0 < len(bold) < len(labels) and display.figure_ is figure
    assert display.ax_[1].collections[0].get_offsets()[:, 0].tolist() == bold


def test_two_tables():
    frame = pd.DataFrame(clustered(80, 60, seed=0)).add_prefix("c")
    pairs = find_outlier_pairs(frame.iloc[:, :25], frame.iloc[:, 25:], rho=0.7)
    display = OutlierPairsDisplay.from_pairs(pairs, max_features=9)
    down, across = texts(display.ax_[1].get_yticklabels()), texts(display.ax_[1].get_xticklabels())
    r = frame.corr().loc[down, across].to_numpy()
    np.testing.assert_allclose(display.im_.get_array().filled(0), r * (np.abs(r) >= 0.7))
    assert max(len(down), len(across)) == 9 and [down[0], across[0]] == [
        *pairs.to_frame().iloc[0, :2]
    ]


def test_long_names_stay_apart():
    frame = pd.DataFrame({f"{'x' * 40}{c}{'x' * 40}\n\0": [1, 2, 4] for c in "ab"})
    shown = texts(
        OutlierPairsDisplay.from_pairs(find_outlier_pairs(frame)).ax_[1].get_yticklabels()
    )
    assert len(set(shown)) == 2 and all(len(name) < 35 and name.isprintable() for name in shown)


MIXED = pd.DataFrame(
    {
        r"$\bad{$": [r"$\bad{$", "b", None, "b"] * 5,
        "kind": pd.Categorical(["u", "u", "v", "v"] * 5, ["v", "u", "unused"]),
        "size": [np.inf, *range(19)],
        "weight": pd.array([*range(19), None], "Int64"),
    }
)


def test_a_pair_of_categories_is_counted():
    display = PairDisplay.from_table(MIXED, r"$\bad{$", 1)
    display.figure_.canvas.draw()
    assert display.counts_.to_dict() == {r"$\bad{$": {"v": 0, "u": 5}, "b": {"v": 5, "u": 5}}
    assert (display.ax_.get_xlabel(), display.ax_.get_title()) == (r"$\bad{$", "15 shared rows")


def test_a_pair_with_a_number_is_scattered():
    points = PairDisplay.from_table(MIXED, "size", "weight").ax_.collections[0].get_offsets()
    assert sorted(points.tolist()) == [[k, k + 1] for k in range(18)]
    display = PairDisplay.from_table(MIXED, "kind", 0, Y=sparse.csr_array(np.arange(20)[:, None]))
    across, down = display.ax_.collections[0].get_offsets().T
    assert display.counts_ is None and (across.round() == (down % 4 < 2)).all()


def test_only_the_commonest_levels_are_shown():
    levels = pd.Series(np.repeat(np.arange(50), np.arange(1, 51)), dtype="category")
    display = PairDisplay(levels, levels).plot()
    assert list(display.counts_) == list(range(20, 50))
    assert display.ax_.get_title() == "1,065 of 1,275 shared rows"


def test_the_path():
    X, rhos = clustered(40, 30, seed=0), [0.9, 0.5, 0.7]
    kept, pairs = SelectionPathDisplay.from_estimator(
        CorrelationOutlierDetector(), X, rhos=rhos
    ).lines_
    fits = [CorrelationOutlierDetector(rho).fit(X) for rho in kept.get_xdata()]
    assert kept.get_ydata().tolist() == [fit.get_support().sum() for fit in fits]
    assert pairs.get_ydata().tolist() == [len(fit.outlier_pairs_) for fit in fits]


@pytest.mark.parametrize(
    "misuse, message",
    [
        (lambda pairs: OutlierPairsDisplay.from_estimator(pairs), "Use from_pairs"),
        (lambda pairs: OutlierPairsDisplay(pairs.to_frame()).plot(), "got DataFrame"),
        (lambda pairs: OutlierPairsDisplay(CorrelationOutlierDetector()).plot(), "from_estimator"),
        (lambda pairs: OutlierPairsDisplay(pairs, support=[0, 1]).plot(), "boolean mask"),
        (lambda pairs: OutlierPairsDisplay(pairs).plot(pyplot.figure()), "Axes, got Figure"),
        (lambda pairs: OutlierPairsDisplay(pairs).plot(pyplot.subplots(3)[1]), "2 Axes.*got 3"),
        (lambda pairs: SelectionPathDisplay(pairs).plot(), "selection_path returns"),
        (lambda pairs: PairDisplay.from_table(MIXED, "size", "absent"), "no columns 'absent'"),
        (lambda pairs: PairDisplay(MIXED, "size").plot(), "from_table"),
        (lambda pairs: PairDisplay([1, None], [None, 1]).plot(), "share no row"),
    ],
)
def test_a_misuse_is_named(misuse, message):
    with pytest.raises((TypeError, ValueError), match=message):
        misuse(find_outlier_pairs(MIXED.iloc[1:, 2:]))
