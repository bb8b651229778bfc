"""Guesses at how strong each column's k-th partner is, from a sample. They only affect speed."""

from itertools import count

import numpy as np
from scipy import special

from .. import _kernels
from .._runners.calls import Call
from .._tables.panel import Panel
from .._tables.table import even_spans
from .finder import Finder
from .holder import strength

_SHARE, _FEWEST, _MOST = 1 / 48, 256, 4096  # of the partners, that are sampled
_SAMPLE_BYTES, _PANEL_BYTES, _PANEL_COLUMNS = 128 << 20, 8 << 20, 1024
_TOO_HIGH = 0.03  # the share of the first guesses that may be
_SECOND_GUESS = 3  # times the first one's rank
_FLOAT32_SLACK = 1e-4


def guess_floors(finder: Finder, positions: np.ndarray, k: int) -> np.ndarray:
    """A few guesses in a row for each left column, and zeros for those not in ``positions``."""
    scope = finder.scope
    guesses = np.zeros((scope.left.table.n_columns, 3))
    if scope.reach or not len(positions):  # a sample of all columns says nothing about a window
        return guesses
    columns, partners = scope.left.columns(positions), scope.right.columns(scope.usable[1])
    size = int(np.clip(len(partners) * _SHARE, _FEWEST, _MOST))
    size = min(size, len(partners), partners.width(_SAMPLE_BYTES, 4))
    chosen = np.sort(finder.rng.choice(len(partners), size, replace=False))
    share = size / len(partners)
    first = next(j for j in count(1) if j == k or special.bdtrc(j - 1, k, share) <= _TOO_HIGH)
    ranks = np.minimum([first, min(_SECOND_GUESS * first, k), k], size)
    own = partners.positions[chosen] if scope.same else np.full(size, -1)
    with finder.tally.phase("plan"):
        sample = finder.runner.keep([Call(_units, partners.panel(chosen))])[0]
        shared = (sample, own, ranks, finder.options.sign)
        spans = even_spans(len(columns), min(_PANEL_COLUMNS, columns.width(_PANEL_BYTES, 4)))
        calls = [Call(_rank, columns.panel(span), positions[span], *shared) for span in spans]
        cosines = np.concatenate(finder.runner.gather(calls))
    finder.tally.work["guesses"] += len(columns) * size * columns.table.n_rows
    guesses[positions] = scope.left.measure.typical(cosines) - _FLOAT32_SLACK
    return guesses


def _units(panel: Panel) -> np.ndarray:
    return _kernels.standardise(panel.source()).values


def _rank(
    panel: Panel,
    positions: np.ndarray,
    sample: np.ndarray,
    sampled: np.ndarray,
    ranks: np.ndarray,
    sign: str,
) -> np.ndarray:
    sizes = strength(sign, _units(panel).T @ sample)
    sizes[positions[:, None] == sampled] = 0
    sizes.sort(axis=1)
    return sizes[:, -ranks]
