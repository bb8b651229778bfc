"""A closer guess at the k-th strongest pair, from a second sample. It only affects speed.

The first sample is small, so its guess is low for safety and lets many needless pairs through.
"""

import numpy as np

from .._planning.background import sample_backgrounds
from .._planning.costs import current_rates
from .finder import Finder
from .holder import strength
from .ladder import safe_rank

_COLUMNS = 1536
_PAIR_COST = 20.0  # nanoseconds for a sampled pair, apart from its rows
_MOST_COST = 0.03  # of the search
_FEWEST_WANTED = 100  # of the k pairs, that the sample should hold


def second_look_pays(finder: Finder, k: int, guess: float) -> bool:
    """The sample must show the correlations as they are, on all rows."""
    if len(finder.everything) != 1:
        return False
    sides, n_rows = finder.everything[0].sides, len(finder.everything[0].left.values)
    is_plain = sides.same and not (sides.gaps or sides.band) and sides.left.measure.is_cosine
    n_sampled = _COLUMNS**2 / 2
    cost = n_sampled * (n_rows * current_rates().float32 + _PAIR_COST)
    return bool(
        is_plain
        and n_rows == sides.n_rows
        and k * n_sampled >= _FEWEST_WANTED * sides.n_pairs
        and cost <= _MOST_COST * finder.rough_costs(np.array([guess]))[0]
    )


def closer_guess(finder: Finder, k: int) -> float:
    """Pairs that share a column are lucky together, so the variance of their count is measured."""
    with finder.tally.phase("plan"):
        sides = finder.everything[0].sides
        sample = sample_backgrounds(finder.runner, [sides], finder.rng, _COLUMNS)[0]
        sizes = strength(finder.options.sign, sample.product)
        falling = np.sort(sample.cross(sizes))[::-1]
        expected = k * len(falling) / sides.n_pairs
        reached = sizes >= falling.take(int(expected), mode="clip")
        partners = reached.sum(axis=0) - reached.diagonal()
        variance = max(expected, len(sizes) * partners.var() - expected)
        return float(falling.take(safe_rank(expected, variance), mode="clip"))
