"""A Dask array as a table. A panel is cut from its chunks where they lie."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._runners.calls import Call, Runner
from .arrays import unmask
from .panel import Panel, Reading, as_slice
from .table import Table

_PANEL_BYTES = 64 << 20  # a Dask task costs a millisecond
_MOST_PANELS_IN_A_CHUNK = 4  # a wider chunk is cut up


def _cut(chunk: Any, columns: slice | np.ndarray) -> Any:
    if not isinstance(chunk, np.ndarray):
        raise TypeError(f"The chunks of a Dask array must be NumPy arrays, got {type(chunk)}.")
    piece = chunk[:, columns]
    partial_view = isinstance(columns, slice) and piece.shape != chunk.shape
    return piece.copy(order="K") if partial_view else piece  # a view keeps the whole chunk alive


def _assemble(reading: Reading, n_across: int, *pieces: np.ndarray) -> Panel:
    join = np.ma.concatenate if any(map(np.ma.is_masked, pieces)) else np.concatenate

    def joined(parts: Any, axis: int) -> np.ndarray:
        return parts[0] if len(parts) == 1 else join(parts, axis=axis)

    strips = [joined(pieces[k : k + n_across], 1) for k in range(0, len(pieces), n_across)]
    return Panel.whole(unmask(joined(strips, 0), reading), reading)


class ChunkedTable(Table):
    def __init__(self, array: Any) -> None:
        super().__init__(array.shape)
        self.chunks = array.to_delayed()
        self.edges = np.cumsum((0, *array.chunks[1]))
        self.cell_bytes = array.dtype.itemsize

    def runner(self) -> Runner:
        from .._runners.dask import DaskRunner

        return DaskRunner()

    def spans(self, positions: np.ndarray, budget: int, cell_bytes: int | None) -> list[slice]:
        """Ranges that follow the chunks, and are large enough to be worth a task."""
        width, cuts = self.panel_width(max(budget, _PANEL_BYTES), cell_bytes), [0]
        for first, end in pairwise(np.searchsorted(positions, self.edges).tolist()):
            if end - cuts[-1] > width and first > cuts[-1]:
                cuts.append(first)
            if end - first > _MOST_PANELS_IN_A_CHUNK * width:
                cuts.extend(range(first + width, end, width))
        cuts.append(len(positions))
        return [slice(first, end) for first, end in pairwise(cuts) if end > first]

    def panel(self, positions: np.ndarray, reading: Reading) -> Call[Panel]:
        cuts = np.searchsorted(positions, self.edges)
        wanted = {
            k: as_slice((positions[cuts[k] : cuts[k + 1]] - self.edges[k]).astype(np.int32))
            for k in np.flatnonzero(np.diff(cuts))
        }
        pieces = [Call(_cut, row[k], wanted[k]) for row in self.chunks for k in wanted]
        return Call(_assemble, reading, len(wanted), *pieces)
