"""The cost model: nanoseconds on one thread, as constants for each kernel tier.

Only their ratios matter. ``examples/benchmarks`` has the grid that shows how well they choose.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _kernels
from .._check.pairs import CHECK_BYTES, is_checked_sparsely
from .._columns.sides import Sides
from .._sketches.hyperplanes import n_transforms, transform_size
from .background import Background


@dataclass(frozen=True)
class Rates:
    read: float  # one cell, standardised
    rotate: float  # one entry of a Walsh-Hadamard transform
    int8: float  # one multiplication and addition
    float32: float  # the same in BLAS
    probe: float  # one probe of one query against 512 targets
    dot: float  # one row of one pair in the check


_RATES = {
    "avx512": Rates(read=1.8, rotate=0.6, int8=0.017, float32=0.038, probe=1.75, dot=0.6),
    "avx2": Rates(read=2.2, rotate=0.9, int8=0.025, float32=0.04, probe=2.9, dot=0.65),
    "portable": Rates(read=3.0, rotate=1.5, int8=0.1, float32=0.04, probe=7.0, dot=0.8),
}
_VNNI_INT8 = 0.008  # two instructions where the plain kernel has five


@dataclass(frozen=True)
class Shape:
    """What a plan may know of a search."""

    sides: Sides
    rho: float
    miss: float
    signs: bool
    background: Background

    @property
    def density(self) -> float | None:
        """The geometric mean of the two sides' densities, if both are sparse."""
        a, b = self.sides.left.table.density, self.sides.right.table.density
        return None if a is None or b is None else (a * b) ** 0.5

    @property
    def rates(self) -> Rates:
        rates = _RATES[_kernels.tier_name()]
        return Rates(**{**vars(rates), "int8": _VNNI_INT8}) if _kernels.has_vnni() else rates

    def read_cost(self) -> float:
        """Of one pass over the columns."""
        return (
            self.sides.n_columns
            * self.sides.n_rows
            * (self.rates.read + self.sides.left.measure.preparing_cost)
        )

    def sketch_cost(self, n_planes: int) -> float:
        entries = n_transforms(self.sides.n_rows, n_planes) * transform_size(
            self.sides.n_rows, n_planes
        )
        mixing = 0.5 * n_planes if self.signs else entries * self.rates.rotate
        return self.read_cost() + self.sides.n_columns * (mixing + 0.25 * n_planes)

    def check_cost(self, n_candidates: Any) -> Any:
        if self.density is not None and is_checked_sparsely(
            self.sides.left.table, self.sides.right.table
        ):
            return n_candidates * (100 + 30 * self.density * self.sides.n_rows)
        n_batches = 1 + self.sides.n_columns * self.sides.n_rows * 8 / CHECK_BYTES
        passes = np.minimum(2 * n_candidates / self.sides.n_columns, n_batches)
        return (
            n_candidates * (60 + self.sides.n_rows * self.rates.dot)
            + 1.5 * passes * self.read_cost()
        )
