"""How often the sketches of two columns disagree, and the cut-offs that follow."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from .._kernels import BitFilter

Numbers = float | np.ndarray

# Near r = 1, rounding and exact ties flip more signs than the angle does. Planning for this
# correlation instead leaves room for them.
_HIGHEST_RHO = 0.995
_ROUNDING = 1e-3  # what rounding to 16 bits takes from a correlation, at most


def block_size(n: int, exponent: float) -> int:
    """The paper's t: n to a power, rounded up, but not on account of floating-point error."""
    return math.ceil(n**exponent * (1 - 1e-13))


def mismatch(r: Numbers, signs: bool, strong: Numbers = 0.0) -> np.ndarray:
    """The chance that columns at correlation r >= 0 differ in one bit.

    For hyperplanes it is given that the first column's projection exceeds ``strong`` standard
    deviations in size; at 0 this is arccos(r) / pi, and a little more for rounding. For a table of
    ``signs`` a bit is a random row.
    """
    if signs:
        return (1 - r) / 2 + np.zeros_like(strong)
    r = np.clip(r - _ROUNDING, 0, _HIGHEST_RHO)
    exact = 0.5 - special.owens_t(strong, r / np.sqrt(1 - r * r)) / special.ndtr(-strong)
    return np.maximum(exact, 1e-4)  # as above: nothing is left to the far tail of a normal law


def cutoff(n_bits: Numbers, p: Numbers, budget: float) -> np.ndarray:
    """The fewest mismatches to allow, for a pair to be lost with probability at most ``budget``."""
    low, high = np.broadcast_arrays(np.zeros_like(n_bits), n_bits, p)[:2]
    while np.any(low < high):
        middle = (low + high) // 2
        enough = special.bdtrc(middle, n_bits, p) <= budget
        low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
    return high


def pass_rate(n_bits: Numbers, allowed: Numbers, p: Numbers) -> np.ndarray:
    """The chance of at most ``allowed`` mismatches, or at most that many matches."""
    return np.minimum(1, special.bdtr(allowed, n_bits, p) + special.bdtr(allowed, n_bits, 1 - p))


@lru_cache(256)
def design_filter(
    p: float, n_words: int, budget: float, least_first: int = 4
) -> tuple[BitFilter, float]:
    """A filter of ``n_words`` for pairs that differ at rate ``p``, and the share that it loses.

    Its first stage is the shortest from ``least_first`` words that turns away 99% of unrelated
    pairs.
    """
    bits = 64 * np.arange(least_first, n_words + 1, 4)
    allowed = cutoff(bits, p, budget / 2)
    stages = [int(np.argmax((pass_rate(bits, allowed, 0.5) < 0.01) | (bits == bits[-1]))), -1]
    lost = special.bdtrc(allowed[stages], bits[stages], p).sum()
    return BitFilter(*(bits[stages] // 64).tolist(), *allowed[stages].tolist()), float(lost)
