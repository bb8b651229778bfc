from oracle import clustered

from skoutliers import find_outlier_pairs
from skoutliers._measures import PEARSON
from skoutliers._sketches.hyperplanes import Sketcher
from skoutliers._tables.panel import Panel


def test_tiers_give_the_same_bits(tier, monkeypatch):
    def results():
        X = clustered(333, 150, seed=0)
        pairs = find_outlier_pairs(X, rho=0.7, random_state=0)
        words = Sketcher(333, 1024, 0, False, 32, 256, 1.0).sketch(Panel.whole(X, PEARSON))
        return pairs.report.kernels, pairs.correlations.tobytes(), words.tobytes()

    own = results()
    monkeypatch.setenv("SKOUTLIERS_KERNELS", "portable")
    assert own == (tier, *results()[1:])
