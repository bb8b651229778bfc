"""The sums over some rows from which every pair's value follows, and how two of them merge.

Each column and each covariate is taken less an *origin*, a value near its middle, which removes a
large offset exactly. The first covariate is the intercept. A last column of zeros has no gaps, so
its sums are those over all rows.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

_BLOCK_CELLS = 1 << 19  # that are summed together
_MANY_GAPS = 0.05  # of a column's rows, for each product of covariates: a dense product then pays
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
    step = max(_DRAWN_ROWS, _BLOCK_CELLS // max(len(origins), z.shape[1] ** 2 // 2))
    room = np.zeros((min(step, len(values)), 3, len(origins)))
    blocks = (
        Sums(origins, covariates, *_sum_block(values, origins, z, weights, rows, room))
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
    values: np.ndarray,
    origins: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray | None,
    rows: slice,
    room: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """``room`` is for each row's values, their squares, and whether they are present."""
    z, given, weights = z[rows], values[rows], None if weights is None else weights[rows]
    features, w = room[: len(z)], np.ones(len(z)) if weights is None else weights
    x, squares, present = features.transpose(1, 0, 2)
    np.subtract(given, origins[:-1], out=x[:, :-1])
    columns, at = np.divmod(np.flatnonzero(~np.isfinite(given.T)), len(z))
    x[at, columns] = 0
    infinite = np.bincount(columns[np.isinf(given[at, columns])], minlength=len(origins)) > 0
    np.square(x, out=squares)
    powers = np.array([np.ones(len(z)) @ squares, np.einsum("ij,ij->j", squares, squares)])
    rooted = x if weights is None else x * np.sqrt(w)[:, None]
    xy, weighed = rooted.T @ rooted, z * w[:, None]
    if len(at):
        present[:] = 1
        present[at, columns] = 0
        counts, zz, xz, xx, sizes = _on_shared_rows(features, z, weights, at, columns)
    else:
        counts, zz = np.full((1, 1), float(len(z))), (weighed.T @ z)[None, None]
        xz, xx = (x.T @ weighed)[:, None], xy.diagonal()[:, None]
        sizes = xx
    for column in np.flatnonzero(xy.diagonal() < _TINY):  # only a constant may have the size 0
        if x[:, column].any():
            sizes = sizes + _TINY * (np.arange(len(origins)) == column)[:, None]
    return counts, zz, xz, xx, xy, sizes, powers, infinite


def _on_shared_rows(
    features: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray | None,
    at: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The gaps lie in the rows ``at``, by ascending columns."""
    (d, _, n), q = features.shape, z.shape[1]
    first, second = np.triu_indices(q)
    lines = z[:, first] * z[:, second]
    if weights is not None:
        lines = np.column_stack([lines * weights[:, None], np.ones(d)])
    flat, starts = features.reshape(d, -1), np.searchsorted(columns, np.arange(n + 1))
    totals = lines.T @ flat
    sums = np.repeat(totals[None], n, axis=0)  # [partner, line, feature]
    is_dense = np.diff(starts) > min(0.5, _MANY_GAPS * lines.shape[1]) * d
    for j in np.flatnonzero(np.diff(starts) * ~is_dense):
        own = at[starts[j] : starts[j + 1]]
        sums[j] -= lines[own].T @ flat[own]
    if is_dense.any():
        present = features[:, 2, is_dense]
        for k, line in enumerate(lines.T):
            sums[is_dense, k] = (present * line[:, None]).T @ flat
    x, squares, present = sums.reshape(n, -1, 3, n).transpose(2, 3, 0, 1)
    zz = np.empty((n, n, q, q))
    zz[..., first, second] = zz[..., second, first] = present[..., : len(first)]
    sizes = np.where(is_dense, squares[..., 0], totals[0, n : 2 * n, None])
    counts = present[..., 0 if weights is None else -1]
    return counts.copy(), zz, x[..., :q].copy(), squares[..., 0].copy(), sizes
