"""Proves from one column that a table has very many pairs."""

import numpy as np

from .._check.pairs import correlate_pairs
from .._columns.sides import count_pairs
from .._options import TOLERANCE, Options
from .._planning.background import Background
from .._runners.calls import Runner
from .scope import Scope

_FLOAT32_SLACK = 1e-4  # of the background's correlations


def count_cluster(
    scope: Scope, backgrounds: list[Background], options: Options, runner: Runner
) -> int:
    """Pairs that one column proves to be there, if the sample points to more than ``max_pairs``.

    Columns within half the threshold's angle of it all pair with each other.
    """
    whole = (b for b in backgrounds if b.sides.same and b.sides.is_plain)
    background = next(whole, None)
    if options.rho is None or background is None:
        return 0
    sides = background.sides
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
