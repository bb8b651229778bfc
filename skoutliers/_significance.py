"""The laws of p-values, their corrections for many tests, and where they cannot be trusted."""

from functools import lru_cache

import numpy as np
from scipy import interpolate, special

_MANY_PAIRS = 1 << 13  # with the same degrees of freedom, from which interpolating pays
_PIECES, _AT_ONCE = 2048, 1 << 15
_LEAST_LOG, _UNDERFLOW = -650.0, -750.0  # of a p-value that is interpolated; that is surely 0
_NEARLY_ONE = 0.999
_LEAST_KURTOSIS = 3.0  # in excess of the normal's, of a spiky column: as for the Laplace law
_BY_CHANCE = 1e-7  # the share of the normal columns that may count as spiky
_USUAL_ALPHA, _TOO_SMALL = 0.05, 10  # a p-value is in doubt if it may be too small by this factor


def beta_p_values(r: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Two-sided, from the beta law of r between independent normal columns."""
    if len(r) < _MANY_PAIRS:
        return _from_beta(r, freedom)
    if freedom.min() == freedom.max():
        return _interpolated(r, float(freedom[0]))
    if freedom.dtype.kind == "f":
        return _from_beta(r, freedom)
    p, keys = np.empty(len(r)), freedom - freedom.min()
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    for own in (group for group in groups if len(group) >= _MANY_PAIRS):
        p[own] = _interpolated(r[own], float(freedom[own[0]]))
    rest = np.concatenate([order[:0], *(group for group in groups if len(group) < _MANY_PAIRS)])
    p[rest] = _from_beta(r[rest], freedom[rest])
    return p


def _from_beta(r: np.ndarray, freedom: np.ndarray | float) -> np.ndarray:
    half = np.divide(freedom, 2)
    tail = special.betainc(half, half, (1 - np.abs(r)) / 2)
    return np.where(half > 0, np.minimum(2 * tail, 1), 1.0)


def _log_decay(sizes: np.ndarray, freedom: float) -> np.ndarray:
    """Of (1 - r²) to the power of half the degrees of freedom, which bounds p from above."""
    with np.errstate(divide="ignore"):
        return freedom / 2 * np.log1p(-sizes * sizes)


@lru_cache(16)
def _spline(freedom: float) -> tuple[float, np.ndarray]:
    """The size at which it ends, and its cubics, of which a last one gives NaN beyond that.

    What is left of log p after `_log_decay` is smooth, and bends most near 0. So the knots are
    evenly spaced in the root of r.
    """
    top = min(_NEARLY_ONE, (-np.expm1(2 * _LEAST_LOG / freedom)) ** 0.5)
    knots = top * np.linspace(0, 1, _PIECES + 1) ** 2
    rest = np.log(_from_beta(knots, freedom)) - _log_decay(knots, freedom)
    cubics = interpolate.CubicSpline(np.arange(_PIECES + 1), rest).c
    return top, np.column_stack([cubics, np.full(4, np.nan)])


def _interpolated(r: np.ndarray, freedom: float) -> np.ndarray:
    """As `_from_beta` to about eleven digits, at a tenth of the cost."""
    if freedom <= 0:
        return np.ones(len(r))
    p, (top, cubics) = np.empty(len(r)), _spline(freedom)
    for first in range(0, len(r), _AT_ONCE):
        sizes, own = np.abs(r[first : first + _AT_ONCE]), p[first : first + _AT_ONCE]
        places = np.sqrt(sizes * (_PIECES**2 / top))
        pieces = places.astype(np.intp)  # SciPy would search for them, which takes far longer
        places -= pieces
        rest, decay = cubics[0].take(pieces, mode="clip"), _log_decay(sizes, freedom)
        for coefficients in cubics[1:]:
            rest *= places
            rest += coefficients.take(pieces, mode="clip")
        np.minimum(np.exp(decay + rest), 1, out=own)
        own[decay < _UNDERFLOW] = 0
        beyond = np.flatnonzero(np.isnan(own))
        own[beyond] = _from_beta(sizes[beyond], freedom)
    return p


def beta_critical(p: float, freedom: float) -> float:
    """The size of r that has this p-value."""
    if p >= 1 or freedom <= 0:
        return float(p < 1)
    return float(special.betainccinv(0.5, freedom / 2, p) ** 0.5)


def ascending(p: np.ndarray) -> np.ndarray | slice:
    """The order of p-values. Those of pairs that are strongest first often have it, or nearly."""
    n_steps_down = np.count_nonzero(p[1:] < p[:-1])
    if not n_steps_down:
        return slice(None)
    return np.argsort(p, kind="stable" if n_steps_down < len(p) // 8 else None)


def q_values(rates: np.ndarray, order: np.ndarray | slice) -> np.ndarray:
    """From the false discovery rate at each ascending p-value: the least from there on."""
    q = np.empty_like(rates)
    np.minimum.accumulate(rates[::-1], out=rates[::-1])
    q[order] = np.minimum(rates, 1, out=rates)
    return q


def benjamini_hochberg(p: np.ndarray, n_tested: int) -> np.ndarray:
    """The q-values, with the pairs that are not given counted at p = 1."""
    order = ascending(p)
    rates = p[order] * n_tested
    rates /= np.arange(1, len(p) + 1)
    return q_values(rates, order)


def spiky_only(kurtosis: np.ndarray, n_rows: np.ndarray) -> np.ndarray:
    """Excess kurtosis, or 0 where it is mild, or one far value of a normal column could give it."""
    spiky, out = np.flatnonzero(kurtosis > _LEAST_KURTOSIS), np.zeros_like(kurtosis)
    if not len(spiky):
        return out
    rows, which = np.unique(n_rows[spiky], return_inverse=True)
    share = special.betainccinv(0.5, (rows - 2) / 2, _BY_CHANCE / rows)  # of its squares
    spiky = spiky[kurtosis[spiky] > (rows * share**2)[which] - _LEAST_KURTOSIS]
    out[spiky] = kurtosis[spiky]
    return out


def count_doubtful(
    r: np.ndarray, n_samples: np.ndarray, kurtoses: np.ndarray, n_tested: int
) -> int:
    """The pairs that chance could explain, where the formula's p-value is far too small.

    ``kurtoses`` are the products of their columns'. The z-score of two spiky columns moves in
    jumps, one for each time that their spikes meet. Bennett's bound gives the tail of such a sum.
    """
    z, jump = np.abs(r) * np.sqrt(n_samples), np.sqrt(kurtoses / n_samples)
    exponent = ((1 + z * jump) * np.log1p(z * jump) - z * jump) / jump**2
    by_chance = exponent < np.log(n_tested / _USUAL_ALPHA)
    return int(np.count_nonzero(by_chance & (z * z / 2 - exponent > np.log(_TOO_SMALL))))
