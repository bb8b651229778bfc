import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from oracle import clustered
from sklearn.exceptions import NotFittedError

from skoutliers import CorrelationOutlierDetector
from skoutliers.plotting import OutlierPairsDisplay


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_pictures_show_the_pairs():
    frame = pd.DataFrame(clustered(80, 200, seed=0)).add_prefix("c")
    detector = CorrelationOutlierDetector(random_state=0).fit(frame)
    distribution, groups = OutlierPairsDisplay.from_estimator(detector, max_features=12).ax_
    background, outliers = (patch.get_data().values.sum() for patch in distribution.patches)
    assert background == pytest.approx(200 * 199 / 2) and outliers == len(detector.outlier_pairs_)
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
