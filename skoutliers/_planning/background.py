"""A sample of the table's own correlations, from which plans are made. It only affects speed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._columns.columns import Columns
from .._columns.sides import Sides
from .._runners.calls import Call, Runner
from .._tables.panel import Panel
from .._tables.table import even_spans

N_BINS = 50
LEVELS = (np.arange(N_BINS) + 0.5) / N_BINS
_MOST_ROWS = 2048
_NOISE_DEVIATIONS = 5  # within which a sampled correlation may be chance alone
_SHARE, _FEWEST, _MOST = 1 / 32, 32, 384  # of the columns
_RARE_SHARE, _MOST_WITH_GAPS = 1 / 256, 512  # more, in order to see the rare pairs that gaps harm
_PANEL_BYTES = 64 << 20
_STRONG = 8  # a strong background's mean square is at least so many times that of noise
_NOISIEST_ROWS = 1000  # in more, a background that is strong beside noise may still be weak
_TRIAL_COLUMNS = 16  # stored, to see how cheap their check is
_NEIGHBOURS, _RECENT_SETS = 32, 15  # columns in a run; sets that the screen for dosages tries
_UNLINKED = 0.5  # of the rows, listed for dosages that are not like their neighbours

_Seen = tuple[_kernels.Units, float, np.ndarray]  # of a panel: see `Drawn`


class Drawn(NamedTuple):
    """Random columns of one side, on evenly spaced rows."""

    chosen: np.ndarray  # their numbers in the side
    values: np.ndarray  # as unit columns
    gaps: np.ndarray
    unit: np.ndarray  # what a difference of 1 has become
    stored_bytes: float  # for each cell, in the check
    dosages: float  # the share of them whose values are 0, 1 or 2 above their least
    # For dosages: the rows that their screen lists for a column, as a share of all rows.
    unlike_neighbours: float = _UNLINKED
    moves: np.ndarray = _kernels.NO_MOVES  # against the other side's gaps: see `Measure.moves`

    @property
    def three_levels(self) -> float:
        """The share of them that have at most three distinct values."""
        step = -(-len(self.chosen) // _TRIAL_COLUMNS)
        some = np.where(self.gaps[:, ::step], np.nan, self.values[:, ::step])
        return float(np.mean(np.sum(np.diff(np.sort(some, axis=0), axis=0) > 0, axis=0) < 3))

    @property
    def untied(self) -> float:
        """If they are doubled ranks: the share of them that have no tie."""
        n = np.count_nonzero(~self.gaps, axis=0)
        return float(np.mean(np.abs(n * (n * n - 1) / 3 * self.unit**2 - 1) < 1e-12))


class Hidden(NamedTuple):
    """For each target and query: what the query's gaps hide of the target."""

    sum: np.ndarray
    squares: np.ndarray
    shared: np.ndarray  # the rows that are left, at least 1


def hidden(targets: Drawn, queries: Drawn) -> Hidden:
    absent = queries.gaps.astype(np.float32)
    shared = np.maximum((~targets.gaps).astype(np.float32).T @ (1 - absent), 1)
    return Hidden(targets.values.T @ absent, (targets.values**2).T @ absent, shared)


@dataclass(frozen=True)
class Background:
    """The pairs between columns drawn from two sides, or among those from one."""

    sides: Sides
    left: Drawn
    right: Drawn

    @property
    def thresholds(self) -> np.ndarray | None:
        """For each sampled pair, if its columns have their own."""
        left, right = self.sides.left.thresholds, self.sides.right.thresholds
        if left is None or right is None or self.sides.gaps:
            return None
        return self.cross(np.minimum.outer(left[self.left.chosen], right[self.right.chosen]))

    @property
    def is_strong(self) -> bool:
        """Whether random pairs correlate far more than noise does."""
        return bool(self.shares @ LEVELS**2 > _STRONG / min(self.sides.n_rows, _NOISIEST_ROWS))

    def hub(self, level: float) -> int:
        """Of one side, the sampled column that the most others reach this correlation with."""
        return int(self.left.chosen[(np.abs(self.product) >= level).sum(axis=0).argmax()])

    def cross(self, values: np.ndarray) -> np.ndarray:
        """The entries that stand for pairs, in a matrix with one row and column for each column."""
        if self.sides.same:
            return values[np.tri(len(values), k=-1, dtype=bool)]
        return values.ravel()

    @cached_property
    def product(self) -> np.ndarray:
        """What engines see: with zeros in the gaps."""
        return np.clip(self.left.values.T @ self.right.values, -1, 1)

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of the pairs whose product is near each of `LEVELS` in size."""
        sizes = np.abs(self._on_all_rows(self.cross(self.product)))
        bins = np.minimum((sizes * N_BINS).astype(np.intp), N_BINS - 1)
        return np.bincount(bins, minlength=N_BINS) / len(bins)

    def share_above(self, level: float) -> float:
        """Of the pairs, those whose product is at least this in size."""
        return float(np.interp(level * N_BINS, np.arange(N_BINS + 1), self._shares_above))

    @cached_property
    def _shares_above(self) -> np.ndarray:
        return np.append(np.cumsum(self.shares[::-1])[::-1], 0)

    @cached_property
    def hidden(self) -> tuple[Hidden, Hidden]:
        """Of the left columns by the right ones' gaps, and the reverse."""
        of_left = hidden(self.left, self.right)
        return of_left, of_left if self.sides.same else hidden(self.right, self.left)

    @cached_property
    def on_shared_rows(self) -> np.ndarray:
        """The matrix of correlations, NaN where they are undefined or lost in rounding."""
        if not self.sides.gaps:
            return self.product
        a, b = self.hidden
        weight = self.sides.left.measure.centre / a.shared
        variances = (1 - a.squares - a.sum**2 * weight, 1 - b.squares.T - b.sum.T**2 * weight)
        defined = (np.minimum(*variances) > 1e-4) & (a.shared > 2)
        lengths = np.sqrt(np.where(defined, variances[0] * variances[1], np.nan))
        return np.clip((self.product - a.sum * b.sum.T * weight) / lengths, -1, 1)

    @cached_property
    def correlations(self) -> np.ndarray:
        r = self.cross(self.on_shared_rows)
        return self.sides.left.measure.typical(self._on_all_rows(r[~np.isnan(r)]))

    def _on_all_rows(self, r: np.ndarray) -> np.ndarray:
        """Shrinks the weak correlations by the variance that dropping rows has added."""
        n_drawn, n_rows = len(self.left.values), self.sides.n_rows
        weak = np.abs(r) < _NOISE_DEVIATIONS / n_drawn**0.5
        if n_drawn == n_rows or not r[weak].any():
            return r
        variance = float(np.mean(r[weak] ** 2))
        remains = max(variance - 1 / n_drawn + 1 / n_rows, variance * n_drawn / n_rows)
        return np.where(weak, r * (remains / variance) ** 0.5, r)


def sample_backgrounds(
    runner: Runner, parts: Sequence[Sides], rng: np.random.Generator
) -> list[Background]:
    """One for each part, from one pass over the drawn columns."""
    sides = list(dict.fromkeys(side for part in parts for side in part.distinct))
    gaps = any(side.gaps for side in sides)
    chosen = {side: _choose(side, gaps, rng) for side in sides}
    calls = {side: _calls(side, chosen[side]) for side in sides}
    results = iter(runner.gather([call for side in sides for call in calls[side]]))
    drawn = {}
    for side in sides:
        units, sizes, dosages = zip(*(next(results) for _ in calls[side]), strict=True)
        drawn[side] = Drawn(
            chosen[side],
            np.hstack([part.values for part in units]),
            np.hstack([part.gaps for part in units]),
            np.hstack([part.unit for part in units]),
            float(np.mean(sizes)),
            float(np.hstack(dosages).mean()),
        )
    if gaps or any(part.band for part in parts):
        counted = [side for side in sides if _may_be_counted(side, drawn[side])]
        runs = [Call(_unlike_neighbours, side.raw(_runs(side, chosen[side]))) for side in counted]
        for side, share in zip(counted, runner.gather(runs), strict=True):
            drawn[side] = drawn[side]._replace(unlike_neighbours=share)

    def beside(side: Columns, partners: Columns) -> Drawn:
        if not side.measure.has_moves:
            return drawn[side]
        spans = even_spans(len(chosen[side]), side.width(_PANEL_BYTES))
        moves = runner.gather([side.moves(chosen[side][span], partners) for span in spans])
        return drawn[side]._replace(moves=np.concatenate(moves))

    return [Background(p, beside(p.left, p.right), beside(p.right, p.left)) for p in parts]


def _choose(side: Columns, gaps: bool, rng: np.random.Generator) -> np.ndarray:
    n = len(side)
    size = np.clip(n * _SHARE, _FEWEST, _MOST)
    if gaps:
        size = max(size, min(n * _RARE_SHARE, _MOST_WITH_GAPS))
    return side.table.draw(side.positions, min(n, int(size)), rng)


def _calls(side: Columns, chosen: np.ndarray) -> list[Call[_Seen]]:
    """Rows are dropped before columns are prepared, so that a tall table costs no more."""
    # In place or sparse, a panel costs little however tall it is.
    cheap = side.table.panel_bytes(1) == 0 or side.density is not None
    width = len(chosen) if cheap else side.width(_PANEL_BYTES)
    step = -(-side.table.n_rows // _MOST_ROWS)
    measure = side.measure.on_every(step)
    raw = (
        Call(Panel.every, side.raw(chosen[span]), step) for span in even_spans(len(chosen), width)
    )
    return [Call(_look_at, measure.prepared(panel)) for panel in raw]


def _may_be_counted(side: Columns, drawn: Drawn) -> bool:
    if side.table.n_rows > _kernels.MOST_DOSAGE_ROWS or len(side) < 2 * _NEIGHBOURS:
        return False
    return bool(drawn.dosages or (side.measure.drift and drawn.three_levels))


def _runs(side: Columns, chosen: np.ndarray) -> np.ndarray:
    """Two runs of neighbours, from chosen columns."""
    firsts = np.minimum(chosen[[len(chosen) // 4, -len(chosen) // 4]], len(side) - _NEIGHBOURS)
    return np.unique(firsts[:, None] + np.arange(_NEIGHBOURS))


def _unlike_neighbours(panel: Panel) -> float:
    """Each of a column's three sets of rows lists those in which it differs from a recent set."""
    source = panel.source()
    n_rows, bits = len(source.values), _kernels.pack_dosages(source, ranked=True).bits
    sets = bits.reshape(3 * len(bits), -1)
    own = sets[_RECENT_SETS:]
    starts = [0 * own, *(sets[first:][: len(own)] for first in range(_RECENT_SETS))]
    apart = np.bitwise_count(own ^ starts).sum(axis=2, dtype=np.int64)
    return float(3 * np.minimum(apart, n_rows - apart).min(axis=0).mean() / n_rows)


def _look_at(panel: Panel) -> _Seen:
    source = panel.source()
    trial = source.columns[:: -(-len(source.columns) // _TRIAL_COLUMNS)]
    few = source._replace(columns=np.ascontiguousarray(trial))
    chunk = _kernels.store(few)
    stored_bytes = 8.0 if chunk is None else len(chunk) / len(trial) / len(source.values)
    fits = _kernels.pack_dosages(few).fits
    if fits.any():
        fits = _kernels.pack_dosages(source).fits
    return _kernels.standardise(source), stored_bytes, fits
