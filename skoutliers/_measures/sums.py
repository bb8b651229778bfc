"""The sums over some rows from which every pair's value follows, and how two of them merge.

Each column and each covariate is taken less an *origin*, a value near its middle, which removes a
large offset exactly. The first covariate is the intercept. A last column of zeros has no gaps, so
its sums are those over all rows.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _kernels

_BLOCK_CELLS, _BLOCK_ROWS = 1 << 19, 1 << 13  # the most that are summed together
_DRAWN_ROWS = 31  # for an origin
_TINY = 1e-250  # squares, below which some may have underflowed

Key = tuple[int, Hashable]  # a covariate's number, and its level or else None
INTERCEPT: Key = (-1, None)


class Design(NamedTuple):
    keys: list[Key]
    values: np.ndarray  # a line for each row


@dataclass(frozen=True)
class Sums:
    """Entry [i, j] is over the rows that columns i and j share, and weighted but for ``rows``.

    Without gaps, an axis along which nothing changes has the length 1.
    """

    origins: np.ndarray  # NaN for a column without a value
    covariates: dict[Key, float]  # with their origins
    rows: np.ndarray
    zz: np.ndarray  # [i, j, covariate, covariate]
    xz: np.ndarray  # [i, j, covariate], of column i
    xx: np.ndarray  # of column i
    xy: np.ndarray
    sizes: np.ndarray  # like xx, of all that was added or taken off: rounding is relative to it
    powers: np.ndarray  # for each column, the plain sums of its squares and of their squares
    infinite: np.ndarray

    def __add__(self, other: "Sums") -> "Sums":
        origins = np.where(np.isnan(self.origins), other.origins, self.origins)
        covariates = self.covariates | other.covariates | self.covariates
        a, b = (own._moved(origins, covariates) for own in (self, other))
        names = "rows", "zz", "xz", "xx", "xy", "sizes", "powers", "infinite"
        return Sums(origins, covariates, *(getattr(a, name) + getattr(b, name) for name in names))

    def _moved(self, origins: np.ndarray, covariates: dict[Key, float]) -> "Sums":
        """To other origins, and among more covariates."""
        is_same = np.array_equal(origins, self.origins, equal_nan=True)
        if is_same and list(covariates.items()) == list(self.covariates.items()):
            return self
        change = np.array([[new == old for old in self.covariates] for new in covariates], float)
        change[:, 0] += [self.covariates.get(key, z) - z for key, z in covariates.items()]
        zz, xz = change @ self.zz @ change.T, self.xz @ change.T
        step = np.where(np.isnan(self.origins), 0, self.origins - origins)[:, None]
        moved = xz[..., 0] + step * zz[..., 0, 0]
        added = step * step * zz[..., 0, 0]
        return replace(
            self,
            zz=zz,
            xz=xz + step[..., None] * zz[..., 0, :],
            xx=self.xx + step * (xz[..., 0] + moved),
            xy=self.xy + step * xz[..., 0].T + moved * step.T,
            sizes=self.sizes + np.maximum(added, _TINY * (step != 0)),
        )


def sum_rows(values: np.ndarray, design: Design, weights: np.ndarray | None, centre: bool) -> Sums:
    """Of at least one row. A value that is not finite is a gap."""
    origins = np.append(_find_origins(values), 0) if centre else np.zeros(values.shape[1] + 1)
    is_number = [level is None and number >= 0 for number, level in design.keys]
    middles = np.where(is_number, _find_origins(design.values), 0)
    covariates, z = dict(zip(design.keys, middles.tolist(), strict=True)), design.values - middles
    step = min(_BLOCK_ROWS, _BLOCK_CELLS // max(len(origins), z.shape[1] ** 2 // 2) + 1)
    columns = np.ascontiguousarray(values.T, np.float64)
    room = np.empty((min(step, len(values)), _kernels.round_up(len(origins), 8)))
    blocks = (
        Sums(origins, covariates, *_sum_block(columns, origins, z, weights, rows, room))
        for rows in (slice(first, first + step) for first in range(0, len(values), step))
    )
    return sum(blocks, next(blocks))


def _find_origins(values: np.ndarray) -> np.ndarray:
    drawn = values[:: -(-len(values) // _DRAWN_ROWS)].astype(np.float64)
    drawn = np.sort(np.where(np.isfinite(drawn), drawn, np.nan), axis=0)
    origins = drawn[np.isfinite(drawn).sum(axis=0) // 2 % len(drawn), np.arange(drawn.shape[1])]
    for column in np.flatnonzero(np.isnan(origins)):
        if len(present := values[np.isfinite(values[:, column]), column]):
            origins[column] = present[len(present) // 2]
    return origins


def _sum_block(
    columns: np.ndarray,
    origins: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray | None,
    rows: slice,
    room: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """A partner's sums are over its own rows, or all rows less its gaps, whichever are fewer."""
    z, given, n = z[rows], columns[:, rows], len(origins)
    (d, q), (first, second) = z.shape, np.triu_indices(z.shape[1])
    lines = np.ones((d, len(first) + 1))  # the last one counts the rows
    np.multiply(z[:, first], z[:, second], out=lines[:, :-1])
    if weights is not None:
        lines[:, :-1] *= weights[rows, None]
    n_gaps = np.array([d - np.count_nonzero(own) for own in np.isfinite(given)])
    gapped, rooted = np.flatnonzero(n_gaps), room[:d]
    by_presence, padded = n_gaps[gapped] > d / 2, np.resize(np.nan_to_num(origins), room.shape[1])
    sums = _kernels.sum_by_partner(
        columns, rows.start, padded, lines, q, (gapped, by_presence), rooted
    )
    values, present = sums.values[..., :n].transpose(2, 0, 1), sums.gaps[:, -1:] - sums.gaps[:, :n]
    sizes = values[:, -1:, -1]
    if len(gapped):
        places = np.full(n, -1)
        places[gapped], by_gaps = np.arange(len(gapped)), np.flatnonzero(~by_presence)
        values[:, by_gaps] = values[:, -1:] - values[:, by_gaps]
        present[by_gaps] = present[-1] - present[by_gaps]
        values, present = values[:, places], present[places]
        sizes = np.where(np.isin(np.arange(n), gapped[by_presence]), values[..., -1], sizes)
    else:
        present = present[:, :1]
    zz = np.empty((*present.shape[:2], q, q))
    zz[..., first, second] = zz[..., second, first] = present[..., :-1]
    for column in np.flatnonzero(sums.values[-1, -1, : n - 1] < _TINY):
        if np.any(np.isfinite(given[column]) & (given[column] != origins[column])):
            sizes = sizes + _TINY * (np.arange(n) == column)[:, None]  # 0 is for a constant
    infinite = np.zeros(n, bool)
    infinite[gapped] = [np.isinf(given[column]).any() for column in gapped]
    xy, powers = (rooted.T @ rooted)[:n, :n], sums.powers[:, :n]
    return present[..., -1], zz, values[..., :-1], values[..., -1], xy, sizes, powers, infinite
