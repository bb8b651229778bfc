"""Sorts genotypes into strata, whose columns have nearly the same shares of levels and of gaps."""

from itertools import count
from typing import NamedTuple

import numpy as np

# A stratum's width in the share of carriers, in that of twos, and in the root of that of gaps.
# Finer strata have tighter limits, but each two need theirs. The powers of the number of columns
# are fitted to parts of HLC, as are the widths.
_WIDTHS, _WIDTH_POWER = np.array([0.56, 0.36, 0.44]), -0.25
_MOST_STRATA, STRATA_POWER = 1.5, 0.7
_WIDER = 1.25  # each time that there are too many
_KEY_WEIGHTS = np.array([1 << 40, 1, 1 << 20])  # carriers count most, and then gaps

# Within a stratum's row of bounds: see `limit_mismatches`.
_LEAST, _MOST, _FEWEST_ROWS = slice(0, 3), slice(3, 6), 6
_MIRRORED = [2, 1, 0, 5, 4, 3, 6, 7, 8]


class Sorted(NamedTuple):
    """Strata with the rarest alleles first."""

    members: np.ndarray
    starts: np.ndarray
    keys: np.ndarray  # ascending, and equal for like strata of two sides
    bounds: np.ndarray

    def between(self, first: int, end: int) -> "Sorted":
        """These members only. A stratum that is cut keeps its bounds."""
        end = min(end, len(self.members))
        low, high = np.searchsorted(self.starts, [first + 1, end])
        starts = self.starts[low - 1 : high + 1].clip(first, end) - first
        own = slice(low - 1, high)
        return Sorted(self.members[first:end], starts, self.keys[own], self.bounds[own])

    def firsts(self, others: "Sorted", later: int) -> np.ndarray:
        """For each member, the first of the others whose key is at least so much ``later``."""
        firsts = others.starts[np.searchsorted(others.keys, self.keys + later)]
        return firsts.repeat(np.diff(self.starts))


def stratify(counts: np.ndarray, n_rows: int, n_columns: int) -> Sorted:
    """By each column's count of each level, as finely as suits a search of ``n_columns``.

    Columns with nothing but gaps are left out.
    """
    members = np.flatnonzero(counts.any(axis=1)).astype(np.int32)
    rows = counts[members].sum(axis=1)
    shares = counts[members] / rows[:, None]
    places = np.column_stack([1 - shares[:, 0], shares[:, 2], _root_of_gaps(rows, n_rows)])
    places /= _WIDTHS * n_columns**_WIDTH_POWER
    for step in (_WIDER**k for k in count()):
        keys = (np.floor(places / step) * step).astype(np.int64) @ _KEY_WEIGHTS
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        if len(starts) <= _MOST_STRATA * n_columns**STRATA_POWER:
            break
    variances = shares @ [0, 1, 4] - (shares @ [0, 1, 2]) ** 2
    facts = np.column_stack([shares, rows, variances])[order]
    least, most = np.minimum.reduceat(facts, starts), np.maximum.reduceat(facts, starts)
    bounds = np.hstack([least[:, :3], most[:, :3], least[:, 3:4], most[:, 3:]], dtype=np.float32)
    return Sorted(members[order], np.append(starts, len(order)), keys[order[starts]], bounds)


def _root_of_gaps(rows: np.ndarray, n_rows: int) -> np.ndarray:
    return np.sqrt((n_rows - rows + 1) / n_rows)


def mirror(bounds: np.ndarray) -> np.ndarray:
    """With 0 and 2 swapped."""
    return bounds.take(_MIRRORED, axis=1)


def widen(bounds: np.ndarray, n_rows: int, n_columns: int) -> np.ndarray:
    """The bounds of a few sampled columns, about as wide as those of all would be."""
    carriers, twos, gaps = _WIDTHS * n_columns**_WIDTH_POWER / 2
    wider = bounds.copy()
    wider[:, _LEAST] -= [carriers, carriers + twos, twos]
    wider[:, _MOST] += [carriers, carriers + twos, twos]
    root = _root_of_gaps(bounds[:, _FEWEST_ROWS], n_rows)
    root = np.minimum(root + gaps, root.max())
    wider[:, _FEWEST_ROWS] = np.maximum(n_rows + 1 - n_rows * root**2, 1)
    return wider
