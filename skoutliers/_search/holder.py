"""Holds the pairs that the check has confirmed."""

import numpy as np

from .._kernels import Checked, Each, Wanted, strongest_first
from .._options import TOLERANCE, Options

_SIGNS = {"both": 0, "positive": 1, "negative": -1}
_MOST_WAITING, _LEAST_WAITING = 1 << 22, 1 << 16  # candidates for one pass over their columns


def strength(sign: str, r: np.ndarray) -> np.ndarray:
    return np.abs(r) if sign == "both" else r if sign == "positive" else -r


class Holder:
    """Holds every pair from its threshold up. A subclass may want fewer."""

    searches_again = False  # whether an earlier search may have brought the same candidates

    def __init__(self, options: Options) -> None:
        self.options = options
        self.threshold = options.rho or 0.0  # no weaker pair is of use
        self.count = 0
        self._held: list[Checked] = []
        self._known: list[np.ndarray] = []  # the sorted codes of the first `_n_known` parts
        self._n_known = 0

    @property
    def batch_size(self) -> int:
        """How many candidates may wait for the check."""
        return min(_MOST_WAITING, max(_LEAST_WAITING, self.options.max_pairs + 1))

    @property
    def is_met(self) -> bool:
        """Whether the search can stop before its engine has finished."""
        return False

    def of_use(self, codes: np.ndarray) -> np.ndarray:
        """The candidates that are worth a check."""
        return codes

    def unseen(self, codes: np.ndarray) -> np.ndarray:
        """The distinct candidates that it does not hold."""
        codes.sort()
        codes = codes[np.diff(codes, prepend=-1) != 0]
        if self._n_known < len(self._held):
            new = np.concatenate([part.codes for part in self._held[self._n_known :]])
            self._known, self._n_known = [*self._known, np.sort(new)], len(self._held)
        for known in self._known:
            codes = codes[known.take(np.searchsorted(known, codes), mode="clip") != codes]
        return codes

    def wanted(self, min_periods: int) -> Wanted:
        """The checked pairs that are of use now."""
        return Wanted(_SIGNS[self.options.sign], self.threshold - TOLERANCE, min_periods)

    def take(self, parts: list[Checked], each: Each) -> None:
        """Hold pairs that it wants, and does not hold yet. ``each`` may map on threads."""
        self._held += [part for part in parts if len(part.codes)]
        self.count += sum(len(part.codes) for part in parts)
        self._trim(each)
        self._refuse_above_limit(self.count)

    def hand_over(self, each: Each) -> Checked:
        """Give up the pairs, strongest first."""
        held, self._held, self._known, self._n_known = self._held, [], [], 0
        return strongest_first(held, each)

    def _trim(self, each: Each) -> None:
        """Drop the pairs that better ones have displaced."""

    def _refuse_above_limit(self, count: int) -> None:
        if count > self.options.max_pairs:
            raise ValueError(
                f"The search stopped at {count:,} pairs so far with rho={self.options.rho}, which "
                f"is more than max_pairs={self.options.max_pairs:,}. Raise rho, remove duplicate "
                "columns, ask find_outlier_pairs for the top_k, or raise max_pairs. To select "
                "features without holding every pair, give the detector store_pairs='dropped'."
            )
