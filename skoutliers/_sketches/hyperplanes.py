"""Quantises columns to sign bits, with structured random hyperplanes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _kernels
from .._tables.panel import Panel


def transform_size(n_rows: int, n_planes: int) -> int:
    """The length of the Walsh-Hadamard transform.

    A taller column is mixed in slices of this length, which are then added. Adding distorts angles
    a little, which costs nothing so long as no more planes are drawn than the sum has entries.
    """
    return 1 << (max(256, min(n_rows, max(1024, n_planes))) - 1).bit_length()


def n_transforms(n_rows: int, n_planes: int) -> int:
    """One for each slice of a column and one for their sum, then one for each batch of planes."""
    size = transform_size(n_rows, n_planes)
    return -(-n_rows // size) + 1 + -(-n_planes // size)


@dataclass(frozen=True)
class Sketcher:
    """A seeded set of hyperplanes. A column's sketch depends on nothing but this and the column."""

    n_rows: int
    n_planes: int  # a multiple of 64
    seed: int
    signs: bool = False  # the table is +1 and -1, so random rows serve as the planes
    n_probes: int = 0
    probe_planes: int = 0
    strong: float = 0.0  # in standard deviations of a projection

    @property
    def work(self) -> int:
        """Operations for one column."""
        if self.signs:
            return self.n_planes
        size = transform_size(self.n_rows, self.n_planes)
        return n_transforms(self.n_rows, self.n_planes) * size * size.bit_length()

    @cached_property
    def _draws(self) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(self.seed)
        if self.signs:
            flips = rng.choice(np.array([-1, 1], np.float32), (self.n_planes // 64, 64))
            return flips, rng.integers(self.n_rows, size=self.n_planes)
        size = transform_size(self.n_rows, self.n_planes)
        shape = (2 * -(-self.n_rows // size) + -(-self.n_planes // size), size)
        return rng.choice(np.array([-1, 1], np.float32) / size**0.5, shape), np.arange(0)

    @property
    def planes(self) -> _kernels.Planes:
        diagonals, rows = self._draws
        return _kernels.Planes(
            self.n_planes, diagonals, rows, self.n_probes, self.probe_planes, self.strong
        )

    def sketch(self, panel: Panel) -> np.ndarray:
        return _kernels.sketch(panel.sparse_source() or panel.source(), self.planes)
