"""What the problems share: checked two-valued input, and a search that stops at one pair."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._options import Options
from .._search.flow import search
from .._search.goals import FirstPair
from .._tables.opening import open_table
from .._tables.table import Table

_FIRST_TRIES = (0.3, 0.01)  # miss probabilities: a pair that is there is usually found early


def check_values(values: Any, name: str, allowed: tuple[int, int], ndim: int = 2) -> np.ndarray:
    """The input as an array that holds only the two values."""
    values = np.asarray(values)
    if values.ndim != ndim or not values.size:
        raise ValueError(f"{name} must be a non-empty {ndim}-D array, got shape {values.shape}.")
    for part in np.array_split(values, min(len(values), 1 + values.size // 2**20)):
        other = (part != allowed[0]) & (part != allowed[1])
        if other.any():
            raise ValueError(
                f"{name} must hold only {allowed[0]} and {allowed[1]}, but has {part[other][0]}."
            )
    return values


def sign_table(values: np.ndarray) -> Table:
    """A table of values that are known to be ±1."""
    table = open_table(values if values.dtype.kind in "if" else values.astype(np.int8))
    table.only_signs = True
    return table


def first_pair(left: Table, right: Table, options: Options) -> tuple[int, int] | None:
    """A verified pair, or None after a search at the full miss probability."""
    for miss in (*_FIRST_TRIES, options.miss_probability):
        attempt = replace(options, miss_probability=miss)
        pairs = search(left, right, attempt, FirstPair(attempt))[0]
        if len(pairs):
            return int(pairs.indices[0, 0]), int(pairs.indices[0, 1])
        if pairs.report.miss_probability <= options.miss_probability:
            break
    return None
