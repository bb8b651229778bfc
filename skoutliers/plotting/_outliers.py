"""Pictures of a search. They need matplotlib, which the extra ``plot`` installs."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._detector import CorrelationOutlierDetector
from ._pairs import OutlierPairs, name_columns
from ._validation import check_count

__all__ = ["OutlierPairsDisplay"]

_GROUP_SIZE = 6  # columns shown of one group
_LABEL_LENGTH = 28
_NARROWEST_SCALE = 1e-3  # of the colours, for rho near 0 or 1
_PALEST = 0.15  # of the way from white: a weak pair must not look blank


def _strongest_groups(pairs: OutlierPairs, room: int) -> list[list[int]]:
    """Again and again, the strongest pair not yet shown, with its first column's best partners."""
    i, j = pairs.indices.T
    groups: list[list[int]] = []
    while room >= 2 and len(i):
        own = np.flatnonzero((i == i[0]) | (j == i[0]))[: min(room, _GROUP_SIZE) - 1]
        groups.append([int(i[0]), *(i[own] + j[own] - i[0]).tolist()])
        room -= len(groups[-1])
        left = ~(np.isin(i, groups[-1]) | np.isin(j, groups[-1]))
        i, j = i[left], j[left]
    return groups


def _shorten(label: Any) -> str:
    text = " ".join(str(label).split())
    half = _LABEL_LENGTH // 2
    return text if len(text) <= _LABEL_LENGTH else f"{text[: half - 1]}…{text[-half:]}"


def _from_rho(rho: float) -> Any:
    """Gives nearly all of the colours to the sizes from rho to 1."""
    from matplotlib.colors import FuncNorm

    values, places = [-1, -rho, rho, 1], [-1, -_PALEST, _PALEST, 1]
    functions = partial(np.interp, xp=values, fp=places), partial(np.interp, xp=places, fp=values)
    return FuncNorm(functions, vmin=-1, vmax=1)


class OutlierPairsDisplay:
    """The outliers against the background, and a heat map of the strongest groups.

    Parameters
    ----------
    pairs : OutlierPairs
        The pairs within one table.

    Attributes
    ----------
    figure_ : matplotlib Figure
    ax_ : tuple of two matplotlib Axes
        The distribution and the heat map.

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

    def __init__(self, pairs: OutlierPairs) -> None:
        self.pairs = pairs

    @classmethod
    def from_estimator(
        cls, estimator: CorrelationOutlierDetector, *, ax: Any = None, max_features: int = 30
    ) -> Self:
        """Draw a fitted detector's pairs. The other arguments are those of `plot`."""
        if not isinstance(estimator, CorrelationOutlierDetector):
            raise TypeError(
                f"Expected a CorrelationOutlierDetector, got {type(estimator).__name__}. "
                "For a Pipeline, pass the detector's step."
            )
        check_is_fitted(estimator)
        return cls(estimator._pairs()).plot(ax=ax, max_features=max_features)

    def plot(self, ax: Any = None, *, max_features: int = 30) -> Self:
        """Draw both pictures.

        Parameters
        ----------
        ax : two matplotlib Axes, optional
            Where to draw. None makes a new figure.
        max_features : int, default=30
            The most columns in the heat map.

        Returns
        -------
        self
        """
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("Plotting needs matplotlib: install the extra `plot`.") from error
        check_count("max_features", max_features, 2)
        if len(self.pairs._n_columns) != 1:
            raise ValueError("The display needs the pairs within one table, not between two.")
        if ax is None:
            ax = pyplot.subplots(1, 2, figsize=(11.5, 4.8), layout="constrained")[1]
        if np.size(ax) != 2:
            raise ValueError(f"ax must hold two Axes, got {np.size(ax)}.")
        self.ax_ = tuple(np.ravel(ax))
        self.figure_ = self.ax_[0].figure
        self._draw_distribution(self.ax_[0])
        self._draw_groups(self.ax_[1], max_features)
        return self

    def _draw_distribution(self, ax: Any) -> None:
        report = self.pairs.report
        edges = np.linspace(-1, 1, len(report.background) + 1)
        sampled = np.array(report.background) * (
            report.n_pairs_tested / max(1, sum(report.background))
        )
        found = np.histogram(self.pairs.correlations, edges)[0]
        ax.stairs(
            sampled, edges, fill=True, color="0.75", label="all pairs, estimated from a sample"
        )
        ax.stairs(found, edges, fill=True, color="tab:red", label="outliers")
        for name, level, style in [("rho", report.rho, "--"), ("tau", report.tau, ":")]:
            if level is not None:
                ax.axvline(-level, color="black", linestyle=style, linewidth=1)
                ax.axvline(
                    level, color="black", ls=style, linewidth=1, label=f"{name} = {level:.3g}"
                )
        ax.set_ylim(0.5, max(sampled.max(), found.max(), 10) ** 1.35)  # room for the legend
        ax.set(yscale="log", xlim=(-1.02, 1.02), xlabel="correlation", ylabel="pairs")
        ax.set_title(f"{len(self.pairs):,} outliers among {report.n_pairs_tested:,} pairs")
        ax.legend(loc="upper center", ncols=2, fontsize="small", framealpha=1)

    def _draw_groups(self, ax: Any, max_features: int) -> None:
        groups = _strongest_groups(self.pairs, max_features)
        ax.set_title("The strongest groups (blank: not a pair)")
        if not groups:
            ax.text(0.5, 0.5, "no pairs", ha="center", transform=ax.transAxes)
            ax.set(xticks=[], yticks=[])
            return
        shown = np.concatenate(groups)
        matrix = self.pairs.to_sparse()[shown][:, shown].toarray()
        np.fill_diagonal(matrix, 1)
        lowest = float(np.clip(self.pairs.report.rho, _NARROWEST_SCALE, 1 - _NARROWEST_SCALE))
        image = ax.imshow(np.ma.masked_equal(matrix, 0), cmap="RdBu_r", norm=_from_rho(lowest))
        ticks = np.outer([-1, 1], [lowest, (lowest + 1) / 2, 1]).ravel()
        ax.figure.colorbar(
            image, ax=ax, label="correlation", shrink=0.8, ticks=ticks, format="%.4g"
        )
        labels = [_shorten(label) for label in name_columns(self.pairs._labels[0], shown)]
        style = {"fontsize": "x-small", "parse_math": False, "usetex": False}  # labels stay text
        ax.set_xticks(range(len(shown)), labels, rotation=90, **style)
        ax.set_yticks(range(len(shown)), labels, **style)
        for edge in np.cumsum([len(group) for group in groups[:-1]]) - 0.5:
            ax.axhline(edge, color="0.7", linewidth=0.6)
            ax.axvline(edge, color="0.7", linewidth=0.6)
