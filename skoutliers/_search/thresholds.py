"""The thresholds to try when the strongest pairs are wanted. They only affect speed."""

from collections.abc import Callable

import numpy as np
from scipy import special

Costs = Callable[[np.ndarray], np.ndarray]  # of a search at each threshold

FIXED_STEPS = (0.85, 0.6, 0.42, 0.3, 0.2, 0.12, 0.06, 0.0)  # where there is no guess, and below it
_LEAST_RANK = 8  # in the sample, of a correlation that can serve as a guess
_DEVIATIONS = 3  # by which a guess allows for the sample's luck
_TRIES = np.array([0.25, 0.3, 0.36, 0.42, 0.5, 0.6, 0.7, 0.85])  # above the first guess
_LAST_TRY, _EARLIER_TRY = 0.13, 0.3  # the most that each may cost, of the search that follows
_KNOWN_TAIL = 0.01  # the share of the sample from which its tail is extended
_MORE_PAIRS, _EXTRA_PAIRS = 3, 20  # that an extended tail aims for: times those wanted, and beyond


def rank_range(expected: float) -> tuple[int, int]:
    """In a sample that should hold so many wanted pairs: ranks surely among and past them."""
    luck = _DEVIATIONS * expected**0.5
    return max(0, int(expected - luck)), _LEAST_RANK + int(expected + luck)


def falling_thresholds(sampled: np.ndarray, k: int, n_pairs: int, costs: Costs) -> list[float]:
    """Guesses at the k-th strongest pair, after any cheap tries above them, and down to 0."""
    sizes, expected = np.sort(sampled)[::-1], k * len(sampled) / max(1, n_pairs)
    rank = rank_range(expected)[1]
    guesses = sizes[[r for r in (rank, 4 * rank, 16 * rank) if r < len(sizes)]].tolist()
    if not guesses or guesses[0] <= 0:
        return list(FIXED_STEPS)
    tries = []
    if expected < _LEAST_RANK:  # the sample cannot see the pairs that are wanted
        extended = _extend_tail(sizes, (_MORE_PAIRS * k + _EXTRA_PAIRS) / n_pairs)
        guesses = [extended, *guesses] if extended > guesses[0] else guesses
        tries = cheap_tries(guesses[0], costs)
    steps = {*tries, *guesses, *(step for step in FIXED_STEPS if step < guesses[0])}
    return sorted((step for step in steps if step >= 0), reverse=True)


def cheap_tries(guess: float, costs: Costs) -> list[float]:
    """Real tables often have enough pairs far above the guess."""
    tries, allowed = [], _LAST_TRY * costs(np.array([guess]))[0]
    for step, cost in zip(_TRIES.tolist(), costs(_TRIES), strict=True):
        if step > guess and cost <= allowed:
            tries.append(step)
            allowed = _EARLIER_TRY * cost
    return tries


def _extend_tail(falling: np.ndarray, share: float) -> float:
    """The size that this share of the pairs would reach, if Fisher's z of them were normal."""
    known = np.arctanh(np.clip(falling[int(_KNOWN_TAIL * len(falling))], 0, 0.999))
    return float(np.tanh(known * special.ndtri(min(share, 1) / 2) / special.ndtri(_KNOWN_TAIL / 2)))
