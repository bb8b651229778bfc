"""How the selection changes with the threshold."""

from typing import Any, Self

import pandas as pd

from .._detector import CorrelationOutlierDetector
from ..selection import selection_path
from ._axes import open_axes


class SelectionPathDisplay:
    """The columns that are kept, and the pairs that are found, against ``rho``.

    Parameters
    ----------
    path : DataFrame
        The result of `skoutliers.selection.selection_path`.

    Attributes
    ----------
    figure_ : matplotlib Figure
    ax_ : matplotlib Axes
        Has the kept columns. The pairs are on its twin, to the right.
    lines_ : list of two matplotlib Line2D
        Of the kept columns and of the pairs.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from skoutliers import CorrelationOutlierDetector
    >>> from skoutliers.plotting import SelectionPathDisplay
    >>> detector, X = CorrelationOutlierDetector(), load_wine().data
    >>> display = SelectionPathDisplay.from_estimator(detector, X, rhos=[0.7, 0.9])
    >>> display.lines_[0].get_ydata().tolist()
    [12, 13]
    """

    def __init__(self, path: pd.DataFrame) -> None:
        self.path = path

    @classmethod
    def from_estimator(
        cls,
        estimator: CorrelationOutlierDetector,
        X: Any,
        y: Any = None,
        *,
        rhos: Any,
        ax: Any = None,
        **fit_params: Any,
    ) -> Self:
        """Compute the path, with the arguments of `selection_path`, and draw it."""
        return cls(selection_path(estimator, X, y, rhos=rhos, **fit_params)).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on the given Axes, or in a new figure."""
        if not isinstance(self.path, pd.DataFrame) or {"rho", "n_pairs", "n_kept"} - {*self.path}:
            raise TypeError(
                "SelectionPathDisplay needs the DataFrame that selection_path returns, with rho, "
                f"n_pairs and n_kept, got a {type(self.path).__name__} without them."
            )
        path = self.path.sort_values("rho")
        (self.ax_,) = open_axes(ax, 1, (6.4, 4.0))
        self.figure_, twin = self.ax_.figure, self.ax_.twinx()
        self.lines_ = []
        for own, column, label, colour, style in [
            (self.ax_, "n_kept", "columns kept", "tab:blue", "o-"),
            (twin, "n_pairs", "pairs", "tab:red", "s--"),
        ]:
            points = path["rho"].to_numpy(), path[column].to_numpy()
            self.lines_ += own.plot(*points, style, color=colour, markersize=4, label=label)
            own.set_ylabel(label, color=colour)
        self.ax_.yaxis.get_major_locator().set_params(integer=True)
        self.ax_.set(xlabel="rho", ylim=(0, 1.05 * max(1, path["n_kept"].max())))
        twin.set(yscale="symlog", ylim=(0, 2 * max(5, path["n_pairs"].max())))
        twin.legend(handles=self.lines_, loc="lower left")
        return self
