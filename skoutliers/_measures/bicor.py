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
_ROUNDING_SLACK = 1e-6  # of a move, which the kernels take as a float


class Bicor(Pearson):
    name = "bicor"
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
    spread = sum(_middle_values(np.sort(np.abs(x), axis=1), n_present)) / 2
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
    sizes = np.sort(np.abs(x), axis=1)
    spread = sum(_middle_values(sizes, n_present)) / 2
    lowest, highest = _middle_values(x, n_present, n_dropped)
    shift = np.maximum(-lowest, highest)
    least, most = _middle_values(sizes, n_present, n_dropped)
    least, most = least - shift, most + shift

    u = np.fmin(sizes / (_REACH * spread), most / spread)  # where gaps, too, get no weight
    damped, narrow, wide = (
        _biweight(u * (spread / s)) * (s / spread) for s in (spread, least, most)
    )
    by_spread = np.linalg.norm(np.maximum(wide - damped, damped - narrow), axis=1, keepdims=True)
    by_median = shift / (_REACH * spread) * np.sqrt(n_present)
    moves = (by_spread + by_median) / np.linalg.norm(damped, axis=1, keepdims=True)
    moves[~(least > 0)] = np.inf
    flat = np.flatnonzero(most == 0)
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
    length = np.linalg.norm(centred, axis=1, keepdims=True)
    return dropped / np.sqrt(n_present - n_dropped) / length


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
    u *= np.square(1 - u * u)
    return u


def _to_peak(x: np.ndarray) -> np.ndarray:
    return x / np.fmax.reduce(np.abs(x), axis=1, keepdims=True)
