"""Guesses at how strong each column's k-th partner is. They only affect speed."""

from itertools import count

import numpy as np
from scipy import special

from .. import _kernels
from .._columns.columns import Columns
from .._runners.calls import Call
from .._tables.panel import Panel
from .._tables.table import even_spans
from .finder import Finder
from .holder import strength

_SHARE, _FEWEST, _MOST = 1 / 48, 256, 4096  # of the partners, that are sampled
_PIVOTS = 256  # columns, around which the others are clustered
_SAMPLE_BYTES, _PANEL_BYTES, _PANEL_COLUMNS = 128 << 20, 8 << 20, 1024
_TOO_HIGH = 0.03  # the share of the first guesses that may be
_SECOND_GUESS = 3  # times the first one's rank
_FLOAT32_SLACK = 1e-4


def guess_thresholds(finder: Finder, positions: np.ndarray, k: int) -> np.ndarray:
    """A few guesses in a row for each left column, and zeros for those not in ``positions``."""
    scope = finder.scope
    guesses = np.zeros((scope.left.table.n_columns, 3))
    # A product of random columns says nothing about a window, or about categories.
    if scope.windows or scope.has_categories or not len(positions):
        return guesses
    size, left = int(np.clip(len(scope.usable[1]) * _SHARE, _FEWEST, _MOST)), positions
    with finder.counters.phase("plan"):
        if size > 2 * _PIVOTS and _may_cluster(finder):
            guesses[positions], nearest = _from_sample(finder, positions, k, _PIVOTS)
            sure = _from_clusters(finder, positions, k, nearest)
            left = positions[sure <= guesses[positions, 0]]
            guesses[positions] = np.column_stack([sure, guesses[positions, :-1]])
        if len(left):
            guesses[left] = _from_sample(finder, left, k, size)[0]
    guesses[positions] = scope.left.measure.typical(guesses[positions]) - _FLOAT32_SLACK
    return guesses


def _may_cluster(finder: Finder) -> bool:
    """A cluster's columns lie all over the table, which must therefore be read in place."""
    scope = finder.scope
    return scope.same and not scope.left.table.panel_bytes(1) and finder.everything[0].is_strong


def _from_sample(
    finder: Finder, positions: np.ndarray, k: int, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each column: three falling cosines, and which of the random partners is its nearest."""
    scope = finder.scope
    columns, partners = scope.left.columns(positions), scope.right.columns(scope.usable[1])
    size = min(size, len(partners), partners.width(_SAMPLE_BYTES, 4))
    chosen = np.sort(finder.rng.choice(len(partners), size, replace=False))
    share = size / len(partners)
    first = next(j for j in count(1) if j == k or special.bdtrc(j - 1, k, share) <= _TOO_HIGH)
    ranks = np.minimum([first, min(_SECOND_GUESS * first, k), k], size)
    own = partners.positions[chosen] if scope.same else np.full(size, -1)
    sample = finder.runner.keep([Call(_units, partners.panel(chosen))])[0]
    shared = (sample, own, ranks, finder.options.sign)
    spans = even_spans(len(columns), _width(columns))
    calls = [Call(_rank, columns.panel(span), positions[span], *shared) for span in spans]
    cosines, nearest = map(np.concatenate, zip(*finder.runner.gather(calls), strict=True))
    finder.counters.work["guesses"] += len(columns) * size * columns.table.n_rows
    return cosines, nearest


def _from_clusters(finder: Finder, positions: np.ndarray, k: int, labels: np.ndarray) -> np.ndarray:
    """Each column's k-th cosine among those with its label, or 0 if they are too few."""
    columns = finder.scope.left.columns(positions)
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    parts = [part for c in clusters for part in np.array_split(c, -(-len(c) // _width(columns)))]
    parts = [part for part in parts if len(part) > k]
    calls = [Call(_kth_among, columns.panel(part), k, finder.options.sign) for part in parts]
    cosines = np.zeros(len(columns))
    for part, found in zip(parts, finder.runner.gather(calls), strict=True):
        cosines[part] = found
        finder.counters.work["guesses"] += len(part) ** 2 * columns.table.n_rows
    return cosines


def _width(columns: Columns) -> int:
    return min(_PANEL_COLUMNS, columns.width(_PANEL_BYTES, 4))


def _units(panel: Panel) -> np.ndarray:
    return _kernels.standardise(panel.source()).values


def _rank(
    panel: Panel,
    positions: np.ndarray,
    sample: np.ndarray,
    sampled: np.ndarray,
    ranks: np.ndarray,
    sign: str,
) -> tuple[np.ndarray, np.ndarray]:
    sizes = strength(sign, _units(panel).T @ sample)
    nearest = sizes.argmax(axis=1)
    sizes[positions[:, None] == sampled] = 0
    sizes.sort(axis=1)
    return sizes[:, -ranks], nearest


def _kth_among(panel: Panel, k: int, sign: str) -> np.ndarray:
    units = _units(panel)
    sizes = strength(sign, units.T @ units)
    np.fill_diagonal(sizes, 0)
    return np.sort(sizes, axis=1)[:, -k].copy()
