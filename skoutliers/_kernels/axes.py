"""Columns as their coordinates on a few axes, and the screen on them."""

from typing import NamedTuple

import numpy as np

from .buffers import Proposal, aligned, propose, round_up
from .columns import Source
from .products import BOUNDS, INT8_LIMIT
from .tiers import tier

# With up to 256 axes, a rounded head is at most 8 steps longer than the gain. So the product of
# two fits 16 bits, together with their tails' and two allowances.
MOST_GAIN, _MOST_ALLOWANCE = 160, 2000
BOX_AXES = 8
_STEP, _GROUP, _SHIFT = 64, 32, 64
_SMALLEST_NODE = 8  # columns, that are still put in order
_SPARE_BOXES = 16  # a vector's worth
_BOX_SLACK = 1e-5  # for the float32 in which distances are taken


class Axes(NamedTuple):
    """Both matrices have orthonormal columns."""

    basis: np.ndarray  # in float32; the columns come in eights
    leading: np.ndarray  # from coordinates to those on the `BOX_AXES` strongest axes
    gain: float  # by which coordinates are multiplied before they are rounded


class Projected(NamedTuple):
    """``src/products/axes.hpp`` has the layouts."""

    heads: np.ndarray
    limits: np.ndarray
    whole: np.ndarray
    bounds: np.ndarray
    points: np.ndarray
    boxes: np.ndarray
    order: np.ndarray  # the number of each column in the source


def project(
    source: Source, axes: Axes, thresholds: np.ndarray, spread: float = 0.0, seed: int = 0
) -> Projected:
    """A pair will be held to the lower of its columns' thresholds. Bytes are as in `quantise`."""
    (n_rows, n_axes), n = axes.basis.shape, len(source.columns)
    coordinates, bounds = np.empty((n, n_axes), np.float32), np.empty((n, BOUNDS), np.float32)
    whole = np.empty((n, round_up(n_rows, _STEP)), np.int8)
    errors = np.empty(1)
    tier().project(
        source, axes.basis, (0, spread, seed % 2**32), coordinates, whole, bounds, errors
    )
    error = float(errors[0])
    bounds[:, -1] = thresholds

    points = _as_points(coordinates @ axes.leading, thresholds)
    points[:, -1] += 2 * error + _BOX_SLACK
    order = _similar_together(points)
    points = points[order]
    points[:, -1] **= 2

    exact = coordinates[order].astype(np.float64) * axes.gain
    rounded = np.clip(np.rint(exact), -INT8_LIMIT, INT8_LIMIT)
    limits = np.zeros((4, round_up(n, _STEP)), np.int16)
    limits[0, :n] = (-_SHIFT * rounded.sum(axis=1)).astype(np.int64).astype(np.int16)
    limits[1:, :n] = _limits(
        exact, exact - rounded, axes.gain, error * axes.gain, thresholds[order]
    )
    whole = whole.take(order, axis=0, out=aligned(whole.shape, np.int8), mode="clip")
    return Projected(_pack(rounded), limits, whole, bounds[order], points, _boxes(points), order)


def _as_points(leading: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Each column's leading coordinates or their negation, and how far off a partner can be."""
    points = np.empty((len(leading), BOX_AXES + 1), np.float32)
    points[:, :-1] = np.where(leading[:, :1] < 0, -leading, leading)
    points[:, -1] = np.sqrt(2 - 2 * thresholds)
    return points


def _similar_together(points: np.ndarray) -> np.ndarray:
    """The order of a k-d tree: each node is sorted along its widest axis, and cut in two."""
    n = len(points)
    order, places, size = np.arange(n, dtype=np.int32), np.arange(n), 1 << (n - 1).bit_length()
    while size >= _SMALLEST_NODE:
        own, nodes, starts = points.take(order, axis=0), places // size, places[::size]
        sums, squares = (np.add.reduceat(terms, starts) for terms in (own, own * own))
        widest = (squares - sums**2 / np.diff(starts, append=n)[:, None]).argmax(axis=1)
        order = order[np.argsort(4 * nodes + own[places, widest[nodes]])]  # they span less than 4
        size //= 2
    return order


def _boxes(points: np.ndarray) -> np.ndarray:
    starts = np.arange(0, len(points), _GROUP)
    low, high = np.minimum.reduceat(points, starts).T, np.maximum.reduceat(points, starts).T
    boxes = np.zeros((2 * BOX_AXES + 1, len(starts) + _SPARE_BOXES), np.float32)
    boxes[:, : len(starts)] = np.vstack([(high + low)[:-1] / 2, (high - low)[:-1] / 2, high[-1]])
    return boxes


def _pack(rounded: np.ndarray) -> np.ndarray:
    n, n_axes = rounded.shape
    by_rows = np.zeros((round_up(n, _STEP), n_axes), np.int8)
    by_rows[:n] = rounded
    packed = aligned((len(by_rows) // _GROUP, n_axes // 2, _GROUP), np.int16)
    packed[:] = by_rows.view(np.int16).reshape(-1, _GROUP, n_axes // 2).transpose(0, 2, 1)
    return packed.view(np.int8)


def _limits(
    exact: np.ndarray, lost: np.ndarray, gain: float, error: float, thresholds: np.ndarray
) -> list[np.ndarray]:
    """Each column's tail, allowance and need, in steps, by the bound in ``quantise.hpp``.

    The need allows for a usual rounding error in both columns, and the allowance for the rest.
    """
    lengths = np.maximum(np.sqrt(np.vecdot(exact, exact)) - error, 0)
    tails = np.ceil(np.sqrt(np.maximum(gain**2 - lengths**2, 0)))
    e, usual = np.sqrt(np.vecdot(lost, lost)), (exact.shape[1] / 12) ** 0.5
    along = np.maximum(np.vecdot(lost, exact), 0)
    allowances = gain * np.maximum(e - usual, 0) + along + (e + error) ** 2 / 2
    allowances = np.ceil(allowances + (2 * gain + e) * error) + 1
    sines = np.sqrt(np.maximum(1 - thresholds**2, 0))
    needs = np.floor(gain**2 * thresholds - 2 * gain * usual * sines)
    is_wild = (allowances > _MOST_ALLOWANCE) | (needs < 0)  # all of such a column's pairs go on
    return [tails, np.where(is_wild, 1, allowances), np.where(is_wild, 0, needs)]


def screen_projected(left: Projected, right: Projected, upper: bool) -> Proposal:
    """Every pair whose correlation may reach its threshold in size. Counts multiplications.

    With ``upper`` each pair of one side comes once, either way round.
    """
    room = len(left.whole) * len(right.whole)
    found = propose(tier().screen_projected, room, left[:-1], right[:-1], upper)
    i, j = found.pairs.T
    i[:], j[:] = left.order.take(i), right.order.take(j)
    return found
