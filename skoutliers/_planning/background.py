"""A sample of the table's own correlations, from which plans are made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _kernels
from .._columns.sides import Sides
from .._runners.calls import Call, Runner
from .._tables.panel import Panel

N_BINS = 50
LEVELS = (np.arange(N_BINS) + 0.5) / N_BINS
_MOST_ROWS = 2048


def _sample_units(panel: Panel) -> np.ndarray:
    step = -(-panel.values.shape[0] // _MOST_ROWS)
    if panel.is_sparse:
        panel = Panel.whole(panel.stored(), panel.reading)
    return _kernels.standardise(Panel(panel.values[::step], panel.columns, panel.reading).source())


@dataclass(frozen=True)
class Background:
    """Unit columns drawn from the two sides, on evenly spaced rows. They only ever affect speed."""

    left: np.ndarray
    right: np.ndarray | None  # None for one table
    chosen: np.ndarray  # which of the left side's columns

    def hub(self, level: float) -> int:
        """Of one table, the sampled column that the most others reach this correlation with."""
        return int(self.chosen[(np.abs(self.left.T @ self.left) >= level).sum(axis=0).argmax()])

    def cross(self, values: np.ndarray) -> np.ndarray:
        """The entries that stand for pairs, in a matrix with one row and column for each column."""
        if self.right is None:
            return values[np.tri(len(values), k=-1, dtype=bool)]
        return values.ravel()

    @cached_property
    def correlations(self) -> np.ndarray:
        product = self.left.T @ (self.left if self.right is None else self.right)
        return np.clip(self.cross(product), -1, 1)

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of the pairs whose |r| is near each of `LEVELS`."""
        bins = np.minimum((np.abs(self.correlations) * N_BINS).astype(np.intp), N_BINS - 1)
        return np.bincount(bins, minlength=N_BINS) / len(bins)


def sample_background(runner: Runner, sides: Sides, rng: np.random.Generator) -> Background:
    calls, counts, choices = [], [], []
    for side in sides.distinct:
        size = min(len(side), int(np.clip(len(side) // 32, 32, 384)))
        chosen = np.sort(rng.choice(len(side), size, replace=False))
        # In place or sparse, a panel costs little however tall it is.
        cheap = side.panel_bytes(size) == 0
        width = size if cheap or side.table.density is not None else side.width(64 << 20)
        parts = [chosen[first : first + width] for first in range(0, size, width)]
        calls += [Call(_sample_units, side.panel(part)) for part in parts]
        choices.append(chosen)
        counts.append(len(calls))
    units = runner.gather(calls)
    first = np.hstack(units[: counts[0]])
    return Background(first, None if sides.same else np.hstack(units[counts[0] :]), choices[0])
