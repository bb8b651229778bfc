"""The biweight midcorrelation: the cosine of columns in which far values are damped."""

from collections.abc import Iterator

import numpy as np

from .. import _kernels
from .._runners.calls import Call
from .._tables.panel import Panel
from .._tables.table import even_spans
from .measure import Listed
from .pearson import Pearson

_REACH = 9  # in median absolute deviations: farther values get no weight
_CACHED_CELLS = 1 << 16
_HUGE = 2.0**1000  # above which a difference or a sum might overflow
_ROUNDING_SLACK = 1e-4  # of a move, which is worked out in float32


class Bicor(Pearson):
    name = "bicor"
    stores_spikes = False
    centre = keeps_zeros = False
    takes_weights = takes_covariates = False
    has_moves = True
    copied_bytes = 8
    preparing_cost = 18.0
    refitting_cost = 25.0

    def prepared(self, raw: Call[Panel]) -> Call[Panel]:
        return Call(_damp, raw)

    def moves(self, raw: Panel, n_dropped: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            parts = [_bound_moves(x, n_dropped) for _, x in _lines(raw)]
        return np.fmin(np.concatenate(parts) + _ROUNDING_SLACK, 1).astype(np.float32)

    def store(self, raw: Panel, gaps: bool) -> np.ndarray:
        return super().store(raw if gaps else _damp(raw), gaps)

    def correlate(self, pairs: Listed) -> tuple[np.ndarray, np.ndarray]:
        if pairs.gaps:
            return _kernels.correlate_bicor(pairs.left, pairs.right, pairs.n_rows, pairs.codes)
        return super().correlate(pairs)


def _lines(panel: Panel) -> Iterator[tuple[slice, np.ndarray]]:
    """A few columns at a time, as new lines with NaN in their gaps."""
    n_rows, n = panel.values.shape[0], len(panel.columns)
    for span in even_spans(n, max(16, _CACHED_CELLS // n_rows)):
        x = panel.part(np.arange(n)[span]).floats().T
        x[np.fmax.reduce(np.abs(x), axis=1) > _HUGE] *= 2.0**-60
        yield span, x


def _damp(panel: Panel) -> Panel:
    out = np.empty((len(panel.columns), panel.values.shape[0]))
    with np.errstate(all="ignore"):
        for span, x in _lines(panel):
            out[span] = _damp_lines(x)
    return Panel.whole(out.T, panel.reading)


def _damp_lines(x: np.ndarray) -> np.ndarray:
    """``x`` is overwritten."""
    n_present = _count_present(x)
    _take_off_median(x, *_middle_values(np.sort(x, axis=1), n_present))
    spread = sum(_middle_values(_ordered_sizes(x), n_present)) / 2
    flat = np.flatnonzero(spread == 0)
    plain = _to_peak(x[flat])
    x /= _REACH * spread
    _biweight(x)
    x[flat] = plain - np.nansum(plain, axis=1, keepdims=True) / n_present[flat]
    return x


def _bound_moves(x: np.ndarray, n_dropped: int) -> np.ndarray:
    """Over the length of the damped column. "Gaps" in the manual's derivations has the proof."""
    n_present = _count_present(x)
    x.sort(axis=1)
    _take_off_median(x, *_middle_values(x, n_present))
    sizes = _ordered_sizes(x)
    spread = sum(_middle_values(sizes, n_present)) / 2
    lowest, highest = _middle_values(x, n_present, n_dropped)
    shift = np.maximum(-lowest, highest)
    least, most = _middle_values(sizes, n_present, n_dropped)
    least, most = least - shift, most + shift

    u = (sizes / (_REACH * spread)).astype(np.float32)
    np.fmin(u, (most / spread).astype(np.float32), out=u)  # where gaps, too, get no weight
    narrow, wide = (_biweight_within(u, (s / spread).astype(np.float32)) for s in (least, most))
    damped = _biweight(u)
    by_spread = _lengths(np.maximum(wide - damped, damped - narrow))
    by_median = shift / (_REACH * spread) * np.sqrt(n_present)
    moves = (by_spread + by_median) / _lengths(damped)
    moves[~(least > 0)] = np.inf
    if len(flat := np.flatnonzero(most == 0)):
        moves[flat] = _bound_moves_of_mean(_to_peak(x[flat]), n_present[flat], n_dropped)
    return moves[:, 0]


def _bound_moves_of_mean(ordered: np.ndarray, n_present: np.ndarray, n_dropped: int) -> np.ndarray:
    """For columns whose deviation stays 0. They lose fewer than half of their rows."""
    centred = np.nan_to_num(ordered - np.nansum(ordered, axis=1, keepdims=True) / n_present)
    sums = np.cumsum(centred, axis=1)
    # The sums of the lowest values are negative, and so are those of all but the highest.
    places = np.arange(1, sums.shape[1] + 1)
    at_an_end = (places <= n_dropped) | (places >= n_present - n_dropped)
    dropped = np.max(-sums * at_an_end, axis=1, keepdims=True, initial=0)
    return dropped / np.sqrt(n_present - n_dropped) / _lengths(centred)


def _lengths(x: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(x, x))[:, None]


def _ordered_sizes(x: np.ndarray) -> np.ndarray:
    sizes = np.abs(x)
    sizes.sort(axis=1)
    return sizes


def _count_present(x: np.ndarray) -> np.ndarray:
    return x.shape[1] - np.count_nonzero(np.isnan(x), axis=1, keepdims=True)


def _middle_values(
    ordered: np.ndarray, n_present: np.ndarray, n_dropped: int = 0
) -> list[np.ndarray]:
    """The lower and the upper one, or bounds on them once so many values may have been dropped."""
    first = np.maximum(n_present - n_dropped - 1, 0) // 2
    return [np.take_along_axis(ordered, place, axis=1) for place in (first, n_present - 1 - first)]


def _take_off_median(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """One middle value goes first, so that the mean of two is not rounded at a large offset."""
    x -= lower
    x -= (upper - lower) / 2


def _biweight(u: np.ndarray) -> np.ndarray:
    """In place, of distances over the reach."""
    np.clip(u, -1, 1, out=u)
    weights = u * u
    weights -= 1
    u *= np.square(weights, out=weights)
    return u


def _biweight_within(u: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """A new array, for another reach in the same unit."""
    out = _biweight(u / reach)
    out *= reach
    return out


def _to_peak(x: np.ndarray) -> np.ndarray:
    return x / np.fmax.reduce(np.abs(x), axis=1, keepdims=True)
