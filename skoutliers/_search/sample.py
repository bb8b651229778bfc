"""What a few random columns say about all pairs."""

from typing import NamedTuple

import numpy as np

from .._check.pairs import correlate_pairs
from .._columns.sides import Candidates, count_pairs
from .._options import TOLERANCE, Options
from .._planning.background import Background, sample_background
from .._runners.calls import Runner
from .scope import Scope

_GAPPED_COLUMNS, _GAPPED_PAIRS = 64, 2000  # sampled, where most pairs have gaps
_FLOAT32_SLACK = 1e-4  # of the background's correlations


class Sample(NamedTuple):
    correlations: np.ndarray  # of random pairs
    background: Background | None  # of the columns without gaps


def draw_sample(scope: Scope, runner: Runner, rng: np.random.Generator) -> Sample:
    background = sample_background(runner, scope.complete, rng) if scope.complete else None
    if background and scope.n_complete >= scope.n_masked:
        return Sample(background.correlations, background)
    if not scope.masked:
        return Sample(np.empty(0), None)
    sides = max(scope.masked, key=lambda sides: sides.n_pairs)
    pools = (rng.choice(len(side), _GAPPED_COLUMNS) for side in (sides.left, sides.right))
    pairs = np.stack([rng.choice(pool, _GAPPED_PAIRS) for pool in pools], axis=1)
    if sides.same:
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    i, j = scope.positions(Candidates(sides, pairs))
    r, shared = correlate_pairs(runner, scope.left, scope.right, i, j)
    return Sample(r[(shared >= scope.min_periods) & ~np.isnan(r)], background)


def count_cluster(scope: Scope, sample: Sample, options: Options, runner: Runner) -> int:
    """Pairs that one column proves to be there, if the sample points to more than ``max_pairs``.

    Columns within half the threshold's angle of it all pair with each other.
    """
    sides, background = scope.complete, sample.background
    if options.rho is None or not (sides and background and sides.same):
        return 0
    near = ((1 + options.rho - TOLERANCE / 2) / 2) ** 0.5
    share = np.mean(np.abs(background.correlations) >= near - _FLOAT32_SLACK)
    if share * sides.n_pairs <= options.max_pairs:
        return 0
    positions = sides.left.positions
    hub = np.full(len(positions), positions[background.hub(near - _FLOAT32_SLACK)])
    r = correlate_pairs(runner, scope.left, scope.right, hub, positions)[0]
    alike, opposite = int(np.sum(r >= near)), int(np.sum(r <= -near))
    positive = count_pairs(alike, alike, True) + count_pairs(opposite, opposite, True)
    negative = alike * opposite
    return {"both": positive + negative, "positive": positive, "negative": negative}[options.sign]
