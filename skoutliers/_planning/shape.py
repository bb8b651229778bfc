"""What a plan may know of a search, and the costs that all engines share."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._check.pairs import CHECK_BYTES, is_checked_sparsely
from .._columns.sides import Sides
from .._sketches.hyperplanes import n_transforms, transform_size
from .background import Background
from .costs import Rates, current_rates


@dataclass(frozen=True)
class Shape:
    sides: Sides
    rho: float
    miss: float
    signs: bool  # whether the columns are their own sketches
    background: Background
    rates: Rates = field(default_factory=current_rates)

    @property
    def density(self) -> float | None:
        """The geometric mean of the two sides' densities, if both are sparse."""
        a, b = self.sides.left.table.density, self.sides.right.table.density
        return None if a is None or b is None else (a * b) ** 0.5

    def read_cost(self) -> float:
        """Of one pass over the columns."""
        cell = self.rates.read + self.sides.left.measure.preparing_cost
        return self.sides.n_cells * cell

    def sketch_cost(self, n_planes: int) -> float:
        n_rows, rates = self.sides.n_rows, self.rates
        entries = n_transforms(n_rows, n_planes) * transform_size(n_rows, n_planes)
        mixing = n_planes * rates.draw_plane if self.signs else entries * rates.rotate
        return self.read_cost() + self.sides.n_columns * (mixing + n_planes * rates.pack_plane)

    def check_cost(self, n_candidates: ArrayLike) -> np.ndarray:
        sides, rates, count = self.sides, self.rates, np.asarray(n_candidates)
        if self.density is not None and is_checked_sparsely(sides.left.table, sides.right.table):
            entries = self.density * sides.n_rows
            return count * (rates.check_sparse_pair + entries * rates.check_sparse_entry)
        n_batches = 1 + sides.n_cells * 8 / CHECK_BYTES
        passes = np.minimum(2 * count / sides.n_columns, n_batches)
        reading = passes * rates.check_in_reads * self.read_cost()
        return count * (rates.check_pair + sides.n_rows * rates.dot) + reading
