"""The biweight midcorrelation: the cosine of columns in which far values are damped."""

import numpy as np

from .._runners.calls import Call
from .._tables.panel import Panel
from .._tables.table import even_spans
from .pearson import Pearson

_REACH = 9  # in median absolute deviations: farther values get no weight
_CACHED_CELLS = 1 << 16
_HUGE = 2.0**1000  # above which a difference or a sum might overflow


class Bicor(Pearson):
    name = "bicor"
    centre = keeps_zeros = False
    takes_weights = takes_covariates = False
    copied_bytes = 8
    preparing_cost = 18.0

    def prepared(self, raw: Call[Panel]) -> Call[Panel]:
        return Call(_damp, raw)

    def store(self, raw: Panel, gaps: bool) -> np.ndarray:
        return super().store(_damp(raw), gaps)


def _damp(panel: Panel) -> Panel:
    n_rows, n = panel.values.shape[0], len(panel.columns)
    out = np.empty((n, n_rows))
    for span in even_spans(n, max(16, _CACHED_CELLS // n_rows)):
        with np.errstate(all="ignore"):
            out[span] = _damp_lines(panel.part(np.arange(n)[span]).floats().T)
    return Panel.whole(out.T, panel.reading)


def _damp_lines(x: np.ndarray) -> np.ndarray:
    """Each line is a column of the table, with NaN in its gaps. ``x`` is overwritten."""
    x[np.fmax.reduce(np.abs(x), axis=1) > _HUGE] *= 2.0**-60
    n_present = x.shape[1] - np.count_nonzero(np.isnan(x), axis=1)
    # One of the middle values goes first, so that the mean of two is not rounded at a large offset.
    lower, upper = _middle_values(x, n_present)
    x -= lower
    x -= (upper - lower) / 2
    spread = sum(_middle_values(np.abs(x), n_present)) / 2
    flat = np.flatnonzero(spread == 0)
    plain = x[flat] / np.fmax.reduce(np.abs(x[flat]), axis=1, keepdims=True)
    x /= _REACH * spread
    np.clip(x, -1, 1, out=x)
    x *= np.square(1 - x * x)
    x[flat] = plain - np.nansum(plain, axis=1, keepdims=True) / n_present[flat, None]
    return x


def _middle_values(x: np.ndarray, n_present: np.ndarray) -> list[np.ndarray]:
    ordered = np.sort(x, axis=1)
    places = (n_present - 1) // 2, n_present // 2
    return [np.take_along_axis(ordered, place[:, None], axis=1) for place in places]
