"""The pairs of a search, beside all the others."""

from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._detector import CorrelationOutlierDetector
from .._pairs import OutlierPairs
from .._validation import check_count
from ._axes import open_axes
from ._groups import draw_groups

_HEADROOM = 1.35  # the power of the tallest bar at which the axis ends, above the legend
_SIDES = {"both": [-1, 1], "positive": [1], "negative": [-1]}


class OutlierPairsDisplay:
    """The outliers against the background, and a heat map of the strongest groups.

    Make one with `from_estimator` or `from_pairs`.

    Parameters
    ----------
    pairs : OutlierPairs
        The pairs within one table, or between two.
    support : array-like of bool, of shape (n_features,), optional
        The columns to mark as kept.

    Attributes
    ----------
    figure_ : matplotlib Figure
    ax_ : tuple of two matplotlib Axes
        The distribution and the heat map.
    im_ : matplotlib AxesImage or None
        The heat map's image, if there is a pair.

    Examples
    --------
    >>> from skoutliers import CorrelationOutlierDetector
    >>> from skoutliers.datasets import make_outlier_correlations
    >>> from skoutliers.plotting import OutlierPairsDisplay
    >>> detector = CorrelationOutlierDetector().fit(make_outlier_correlations(random_state=0)[0])
    >>> display = OutlierPairsDisplay.from_estimator(detector)
    >>> display.ax_[0].get_title()
    '10 outliers among 499,500 pairs'
    """

    def __init__(self, pairs: OutlierPairs, *, support: Any = None) -> None:
        self.pairs = pairs
        self.support = support

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any = None, y: Any = None, *, ax: Any = None, max_features: int = 30
    ) -> Self:
        """Draw a fitted detector's pairs, and mark the columns that it keeps.

        Parameters
        ----------
        estimator : CorrelationOutlierDetector, or a Pipeline that has one
        X, y
            Ignored: the pairs are those that `fit` found.
        ax, max_features
            As for `plot`.

        Returns
        -------
        OutlierPairsDisplay
        """
        steps = [step for _, step in estimator.steps] if isinstance(estimator, Pipeline) else None
        found = [s for s in steps or [estimator] if isinstance(s, CorrelationOutlierDetector)]
        if len(found) != 1:
            hint = " Use from_pairs for that." * isinstance(estimator, OutlierPairs)
            raise TypeError(
                "Expected a CorrelationOutlierDetector, or a Pipeline with exactly one among its "
                f"steps, got {type(estimator).__name__}.{hint}"
            )
        check_is_fitted(found[0])
        display = cls(found[0]._pairs(), support=found[0].get_support())
        return display.plot(ax=ax, max_features=max_features)

    @classmethod
    def from_pairs(cls, pairs: OutlierPairs, *, ax: Any = None, max_features: int = 30) -> Self:
        """Draw the result of a function. The other arguments are those of `plot`."""
        return cls(pairs).plot(ax=ax, max_features=max_features)

    def plot(self, ax: Any = None, *, max_features: int = 30) -> Self:
        """Draw both pictures.

        Parameters
        ----------
        ax : two matplotlib Axes, or one to divide, optional
            Where to draw. None makes a new figure.
        max_features : int, default=30
            The most columns on a side of the heat map.

        Returns
        -------
        self
        """
        if not isinstance(self.pairs, OutlierPairs):
            raise TypeError(
                f"Expected the OutlierPairs that find_outlier_pairs returns, got "
                f"{type(self.pairs).__name__}. For a detector, use from_estimator."
            )
        check_count("max_features", max_features, 2)
        support = None if self.support is None else np.asarray(self.support)
        if support is not None and (support.dtype, support.shape) != (bool, self.pairs._n_columns):
            raise ValueError(
                "support must be a boolean mask of the columns of one table, as get_support() "
                f"gives, but has dtype {support.dtype} and shape {support.shape}."
            )
        self.ax_ = open_axes(ax, 2, (11.5, 5.2))
        self.figure_ = self.ax_[0].figure
        self._draw_distribution(self.ax_[0])
        self.im_ = draw_groups(self.ax_[1], self.pairs, support, max_features)
        return self

    def _draw_distribution(self, ax: Any) -> None:
        report = self.pairs.report
        edges, sides = np.linspace(-1, 1, len(report.background) + 1), _SIDES[report.sign]
        scale = report.n_pairs_tested / max(1, sum(report.background))
        # From rho on, the search knows better than the sample. Neighbours have no such threshold.
        low, high = (side * (report.rho or 1) if side in sides else side for side in (-1, 1))
        weak = edges.clip(low, high)
        sampled = np.array(report.background) * scale * np.diff(weak) / np.diff(edges)
        found = np.histogram(self.pairs.correlations, edges)[0]
        ax.stairs(sampled, weak, fill=True, color="0.75", label="others, from a sample")
        ax.stairs(found, edges, fill=True, color="tab:red", label="outliers")
        for name, level, style in [("rho", report.rho, "--"), ("tau", report.tau or 0, ":")]:
            for side in sides if level else ():
                label = f"{name} = {level:.3g}" if side == sides[0] else None
                ax.axvline(side * level, color="black", ls=style, linewidth=1, label=label)
        ax.set_ylim(0.5, max(sampled.max(), found.max(), 10) ** _HEADROOM)
        ax.set(yscale="log", xlim=(-1.02, 1.02), xlabel="correlation", ylabel="pairs")
        ax.set_title(f"{len(self.pairs):,} outliers among {report.n_pairs_tested:,} pairs")
        ax.legend(loc="upper center", ncols=2, fontsize="small", framealpha=1)
