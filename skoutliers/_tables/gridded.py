"""A table that lies in a grid of pieces. A panel is cut from those that hold its columns."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._runners.calls import Call
from .arrays import sparse_bytes, tidy_sparse, unmask
from .pandas_frames import PandasTable
from .panel import Panel, Reading, as_slice
from .table import Table, even_spans

_MOST_PANELS_IN_A_PIECE = 4  # a wider piece is cut up
_FEWEST_SAMPLED, _SAMPLED_SHARE = 6, 0.1  # of the pieces across, that a sample is drawn from


class GriddedTable(Table):
    """``pieces`` has a line for each band of rows, of calls or of results that a runner knows."""

    is_local = True
    least_panel_bytes = 0  # that are worth fetching
    _entries: np.ndarray | None = None  # in each row, if it is sparse

    def __init__(
        self, n_rows: int, edges: np.ndarray, pieces: Sequence[Sequence[object]], cell_bytes: int
    ) -> None:
        super().__init__((n_rows, int(edges[-1])))
        self.edges, self.pieces, self.cell_bytes = edges, pieces, cell_bytes

    def spans(self, positions: np.ndarray, budget: int, cell_bytes: int | None) -> list[slice]:
        """Ranges that follow the pieces."""
        width, cuts = self.panel_width(max(budget, self.least_panel_bytes), cell_bytes), [0]
        for first, end in pairwise(np.searchsorted(positions, self.edges).tolist()):
            if end - cuts[-1] > width and first > cuts[-1]:
                cuts.append(first)
            if end - first > _MOST_PANELS_IN_A_PIECE * width:
                cuts.extend(range(first + width, end, width))
        cuts.append(len(positions))
        return [slice(first, end) for first, end in pairwise(cuts) if end > first]

    def count_entries(self, bands: list[np.ndarray]) -> None:
        """Makes it sparse, from the entries in each row of each band."""
        self._entries = np.concatenate(bands) * 1.0
        self.density = self._entries.sum() / (self.n_rows * self.n_columns)

    def row_entries(self) -> np.ndarray:
        return super().row_entries() if self._entries is None else self._entries

    def entry_spans(
        self, positions: np.ndarray, budget: int, cell_bytes: int | None
    ) -> list[slice]:
        if self.density is None:
            return self.spans(positions, budget, cell_bytes)
        column_bytes = sparse_bytes(self.density * self.n_rows)
        width = int(max(budget, self.least_panel_bytes) / column_bytes)
        return even_spans(len(positions), max(1, width))

    def passing_spans(self, positions: np.ndarray, budget: int) -> list[slice]:
        return self.entry_spans(positions, budget, None)

    def panel(self, positions: np.ndarray, reading: Reading) -> Call[Panel]:
        cuts = np.searchsorted(positions, self.edges)
        wanted = {
            k: as_slice((positions[cuts[k] : cuts[k + 1]] - self.edges[k]).astype(np.int32))
            for k in np.flatnonzero(np.diff(cuts)).tolist()
        }
        parts = [Call(cut, band[k], wanted[k]) for band in self.pieces for k in wanted]
        return Call(_assemble, reading, len(wanted), *parts)

    def draw(self, positions: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        """From a few pieces, so that a sample does not cost a pass."""
        owners = np.searchsorted(self.edges, positions, "right")
        used = np.unique(owners)
        wanted = max(
            _FEWEST_SAMPLED, _SAMPLED_SHARE * len(used), 2 * size * len(used) / len(owners)
        )
        if wanted >= len(used):
            return super().draw(positions, size, rng)
        near = np.flatnonzero(np.isin(owners, rng.choice(used, int(wanted), replace=False)))
        return near[super().draw(near, min(size, len(near)), rng)]

    def glimpse(self, positions: np.ndarray, most: int) -> np.ndarray:
        """From the piece in the middle."""
        owners = np.searchsorted(self.edges, positions, "right")
        return super().glimpse(positions[owners == owners[len(owners) // 2]], most)


def cut(piece: Any, columns: slice | np.ndarray) -> Any:
    """Some columns of an array, a sparse matrix or a pandas frame."""
    if isinstance(piece, pd.DataFrame):
        return piece.iloc[:, columns]
    if sparse.issparse(piece):
        return piece.tocsc()[:, columns]
    if not isinstance(piece, np.ndarray):
        raise TypeError(f"Chunks must be NumPy arrays or SciPy matrices, got {type(piece)}.")
    part = piece[:, columns]
    partial_view = isinstance(columns, slice) and part.shape != piece.shape
    return part.copy(order="K") if partial_view else part  # a view keeps the whole piece alive


def join(parts: Sequence[Any], axis: int) -> Any:
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], pd.DataFrame):
        return pd.concat(parts, axis=axis, ignore_index=True)
    if any(map(sparse.issparse, parts)):
        return (sparse.hstack if axis else sparse.vstack)(list(map(sparse.csc_array, parts)), "csc")
    return (np.ma if any(map(np.ma.is_masked, parts)) else np).concatenate(parts, axis=axis)


def _assemble(reading: Reading, n_across: int, *parts: Any) -> Panel:
    whole = join([join(parts[k : k + n_across], 1) for k in range(0, len(parts), n_across)], 0)
    if isinstance(whole, pd.DataFrame):
        table = PandasTable(whole)
        if len(table.skipped):
            raise ValueError("A column holds numbers in the first partition, but not in all.")
        return table.convert(np.arange(table.n_columns), reading)
    values = tidy_sparse(whole) if sparse.issparse(whole) else unmask(whole, reading)
    return Panel.whole(values, reading)
