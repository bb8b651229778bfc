"""What a plan may know of a search, and the costs that all engines share."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._check.pairs import CACHE_BYTES
from .._columns.sides import Sides
from .._sketches.hyperplanes import n_transforms, transform_size
from .background import Background
from .costs import Rates, current_rates

KEPT_BYTES = 400 << 20  # of prepared panels; beyond this, each tile prepares its own
_KERNEL_COLUMNS = 16  # that a product reads, however few there are
_BYTE_LEVELS = 1.75  # bytes a cell, below which a stored column has few levels
_MOST_BYTE_ROWS = 128  # whose ranks are shifted as bytes
_MOST_SHIFTED_GAPS = 128  # of a pair whose ranks are shifted, and not counted again


@dataclass(frozen=True)
class Shape:
    background: Background
    rho: float
    miss: float  # the budget; at 0, only plans that cannot miss will do
    min_periods: int
    signs: bool  # whether the columns are their own sketches
    rates: Rates = field(default_factory=current_rates)
    room: float = math.inf  # see `Runner.room`

    @property
    def sides(self) -> Sides:
        return self.background.sides

    @property
    def density(self) -> float | None:
        """The geometric mean of the two sides' densities, if both are sparse."""
        a, b = self.sides.left.density, self.sides.right.density
        return None if a is None or b is None else (a * b) ** 0.5

    def read_cost(self, in_reads: float = 1.0) -> float:
        """Of one pass over the columns, that works so many times as long on the prepared ones."""
        return self.sides.n_cells * (in_reads * self.rates.read + self._preparing)

    def least_screening_cost(self) -> float:
        """Of the one pass that any product needs."""
        if self.density is not None and not self.sides.gaps:
            return self.read_cost() * self.density
        return self.read_cost() * max(1, _KERNEL_COLUMNS / self.sides.n_columns)

    @property
    def _preparing(self) -> float:
        """For each cell, stored or not."""
        return self.sides.left.measure.preparing_cost * (self.density or 1)

    def tiled_read_cost(self, cell_bytes: float, width: int) -> float:
        """Panels that are too many to keep are prepared again for each tile of this width."""
        if self.sides.band or self.sides.n_cells * cell_bytes <= KEPT_BYTES:
            return self.read_cost()
        return self.read_cost() * max(1, min(map(len, self.sides.distinct)) / width)

    def sketch_cost(self, n_planes: int) -> float:
        n_rows, rates = self.sides.n_rows, self.rates
        entries = n_transforms(n_rows, n_planes) * transform_size(n_rows, n_planes)
        mixing = n_planes * rates.draw_plane if self.signs else entries * rates.rotate
        reading = self.sides.n_cells * (rates.read_to_sketch + self._preparing)
        return reading + self.sides.n_columns * (mixing + n_planes * rates.pack_plane)

    def check_cost_above(self, level: float) -> float:
        """Of the pairs that reach this correlation."""
        return float(self.check_cost(self.sides.n_pairs * self.background.share_above(level)))

    def check_cost(self, n_candidates: ArrayLike) -> np.ndarray:
        """Of so many pairs, and of storing their columns."""
        sides, rates, count = self.sides, self.rates, np.asarray(n_candidates)
        sweeps = 1 + sides.n_cells * self._stored_bytes // CACHE_BYTES * 2
        passes = np.minimum(2 * count / sides.n_columns, sweeps)
        reading = passes * self.read_cost() * rates.store_in_reads * min(1, 4 * (self.density or 1))
        return count * (rates.check_pair + sides.n_rows * self._row_cost) + reading

    @property
    def _stored_bytes(self) -> float:
        return (self.background.left.stored_bytes + self.background.right.stored_bytes) / 2

    @cached_property
    def _row_cost(self) -> float:
        """Of one row of one pair in the check."""
        sides, rates, measure = self.sides, self.rates, self.sides.left.measure
        left, right, stored = self.background.left, self.background.right, self._stored_bytes
        has_few_levels = stored < _BYTE_LEVELS
        if not sides.gaps:
            row = stored * rates.check_byte
        elif not measure.drift:
            row = stored * rates.check_gapped_byte
        else:
            row = stored * (rates.rerank_byte if has_few_levels else rates.rerank_many_byte)
            n_gaps = (left.gaps.mean() + right.gaps.mean()) * sides.n_rows
            if n_gaps < _MOST_SHIFTED_GAPS:
                shifting = rates.shift_row + n_gaps * rates.shift_gap
                shifting *= rates.shift_in_bytes if sides.n_rows <= _MOST_BYTE_ROWS else 1
                row += left.untied * right.untied * (shifting - row)
        if measure.checking_cost:
            is_quick = has_few_levels and self.density is None
            row = max(row, rates.rerank_byte if is_quick else measure.checking_cost)
        if sides.most_levels:
            row = rates.category_row
        by_levels = measure.checking_cost or (sides.gaps and measure.drift)
        packed = (
            left.three_levels * right.three_levels if by_levels else left.dosages * right.dosages
        )
        row += packed * (rates.dosage_word / 64 - row)
        return float(max(row, sides.gaps * measure.refitting_cost))
