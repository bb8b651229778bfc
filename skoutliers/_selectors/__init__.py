"""Turns the ``selector`` and ``keep`` arguments into a mask of the columns to keep."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone

from .._options import Options
from .._pairs import OutlierPairs
from .._tables.table import Table
from .._validation import check_choice
from .fitting import Fitting
from .greedy import Ranking, Selector, in_a_pair, stand_ins
from .rankings import RANKINGS
from .walk import Walk

__all__ = [
    "BY_PAIRS_ALONE",
    "Fitting",
    "find_protected",
    "prepare_selector",
    "prepare_walk",
    "stand_ins",
]

BY_PAIRS_ALONE = ("first", "fewest_partners", "paired", "unpaired")  # which read no column
_SCREENS = {
    "paired": lambda pairs, X, y: in_a_pair(pairs),
    "unpaired": lambda pairs, X, y: ~in_a_pair(pairs),
}


def prepare_selector(selector: Any, fitting: Fitting) -> Selector:
    """Check what can be checked before the search, and return what selects after it."""
    if isinstance(selector, str):
        check_choice("selector", selector, [*RANKINGS, *_SCREENS])
        selector = RANKINGS.get(selector) or _SCREENS[selector]
    if isinstance(selector, Selector):
        selector._check(fitting)
        return selector
    if isinstance(selector, type) or not callable(selector):
        raise TypeError(
            "selector must be a name, a selector object or a callable selector(pairs, X, y), "
            f"got {selector!r}."
        )
    return _Callable(clone(selector) if hasattr(selector, "get_params") else selector)


def prepare_walk(
    selector: Selector, name: Any, fitting: Fitting, options: Options, protected: np.ndarray
) -> Walk:
    """The goal that selects as it searches, for ``store_pairs="dropped"``."""
    if not isinstance(selector, Ranking):
        raise ValueError(
            f"selector={name!r} needs every pair, which store_pairs='dropped' does not hold. Use "
            "store_pairs='all', or a selector that ranks each column by itself, such as 'first'."
        )
    return Walk(options, lambda positions: selector._order(positions, fitting), protected)


class _Callable(Selector):
    def __init__(self, function: Callable[[OutlierPairs, Any, Any], Any]) -> None:
        self.function = function

    def _support(self, pairs: OutlierPairs, fitting: Fitting, protected: np.ndarray) -> np.ndarray:
        # It gets every pair, as a copy: whatever it does, the fitted pairs stay true.
        returned = self.function(deepcopy(pairs), fitting.X, fitting.y)
        mask = np.asarray(returned)
        if mask.dtype != bool or mask.shape != protected.shape:
            raise (TypeError if mask.dtype != bool else ValueError)(
                f"The selector must return a boolean mask of shape {protected.shape}, True for "
                f"each column to keep, but returned {type(returned).__name__} of dtype "
                f"{mask.dtype} and shape {mask.shape}."
            )
        return mask | protected


def find_protected(keep: Any, table: Table) -> np.ndarray:
    """``keep`` as a mask."""
    protected = np.zeros(table.n_columns, bool)
    if keep is None:
        return protected
    entries = [keep] if isinstance(keep, str) or not isinstance(keep, Iterable) else list(keep)
    places: dict[Any, list[int]] = {}
    for position, label in enumerate(() if table.labels is None else table.labels):
        places.setdefault(label, []).append(position)
    for entry in entries:
        if isinstance(entry, bool | np.bool_ | list | np.ndarray):
            raise TypeError(f"keep must list names or positions of columns, got {entry!r} in it.")
        if isinstance(entry, Integral):
            if not -table.n_columns <= int(entry) < table.n_columns:
                raise ValueError(f"keep has position {entry}, but X has {table.n_columns} columns.")
            protected[int(entry)] = True
        elif entry in places:
            protected[places[entry]] = True
        else:
            why = "has no column names" if table.labels is None else "has no such column"
            raise ValueError(f"keep names {entry!r}, but X {why}.")
    return protected
