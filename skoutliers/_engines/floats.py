"""Products of unit columns in float32, and a bound on their error."""

from collections.abc import Callable

import numpy as np

from .._runners.threads import stop_if_cancelled

SLICE_ROWS = 4096  # rows summed in float32; the slices are added in float64


def float32_error(n_rows: int) -> float:
    """Bounds the error of a float32 inner product of unit columns, in any order of summation."""
    return (min(n_rows, SLICE_ROWS) + 8) * 1.01 * 2.0**-24


def multiply_in_slices(product: Callable[[slice], np.ndarray], n_rows: int) -> np.ndarray:
    """The sum of ``product(rows)`` over all rows, within `float32_error`."""
    total = product(slice(SLICE_ROWS))
    for first in range(SLICE_ROWS, n_rows, SLICE_ROWS):
        stop_if_cancelled()
        total = np.add(total, product(slice(first, first + SLICE_ROWS)), dtype=np.float64)
    return total
