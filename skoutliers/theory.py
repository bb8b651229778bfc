"""The formulas of Karppa, Kaski and Kohonen (arXiv:1510.03895), as pure functions.

Running times are given as exponents of n, the number of columns. They depend on the thresholds
through ``separation``, the paper's log of rho to the base tau: near 0 the outliers stand far above
the background, and near 1 they barely do. The engines do not use these constants, which are far too
large to run.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ._sketches.laws import block_size
from ._validation import check_count, check_fraction

__all__ = [
    "ALPHA",
    "OMEGA",
    "Exponents",
    "PaperParameters",
    "alpha_exponents",
    "hyperplane_map",
    "main_exponents",
    "omega_exponents",
    "optimal_gamma",
    "paper_parameters",
    "valiant_exponent",
]

OMEGA = 2.3728639  # the exponent of square matrix multiplication, as the paper takes it
ALPHA = 0.30298  # an n x n^ALPHA matrix times its transpose takes about n^2 operations


class Exponents(NamedTuple):
    """A running time of n^detection + q n^inner_detection + q d n^listing, for q pairs and d rows.

    With one level, ``inner_detection`` is None.
    """

    detection: float
    listing: float
    inner_detection: float | None = None


class PaperParameters(NamedTuple):
    """The paper's t, p, s and number of iterations."""

    block_size: int
    power: int
    sample_size: int
    n_rounds: int


def _check_separation(separation: float) -> float:
    return check_fraction("separation", separation, zero=True, one=True)


def _check_omega(omega: float) -> float:
    if not 2 <= omega <= 3:
        raise ValueError(f"omega must be between 2 and 3, got {omega!r}.")
    return omega


def hyperplane_map(r: Any) -> Any:
    """The inner product of sign bits that random hyperplanes make of a correlation.

    Examples
    --------
    >>> from skoutliers.theory import hyperplane_map
    >>> print(hyperplane_map(0.5).round(4))
    0.3333
    """
    if not np.all(np.abs(r) <= 1):
        raise ValueError(f"r must be between -1 and 1, got {r!r}.")
    return 1 - 2 / np.pi * np.arccos(r)


def main_exponents(
    separation: float,
    gamma: float,
    kappa: float | None = None,
    *,
    omega: float = OMEGA,
    alpha: float = ALPHA,
) -> Exponents:
    """The main theorem, or with ``kappa`` its two-level form, for a constant tau.

    Rectangular products are bounded from ``omega`` and ``alpha``, as in the paper's corollaries.
    """
    delta = 1 / (1 - check_fraction("separation", separation, zero=True))
    _check_omega(omega)
    check_fraction("alpha", alpha, zero=True, one=True)

    def product(outer: float, inner: float) -> float:
        if inner <= alpha * outer * (1 + 1e-12):
            return 2 * outer
        return (omega - 1) * outer + inner if outer <= inner else 2 * outer + (omega - 2) * inner

    def detection(g: float) -> float:
        return max(1 - g + product(delta * g, g), product(1 - g, 2 * delta * g))

    check_fraction("gamma", gamma)
    if kappa is None:
        return Exponents(detection(gamma), 2 * gamma)
    check_fraction("kappa", kappa)
    return Exponents(detection(gamma), 2 * gamma * kappa, gamma * detection(kappa))


def optimal_gamma(separation: float, *, alpha: float = 1.0) -> float:
    """The gamma of the omega corollary, or with ``alpha=ALPHA`` that of the alpha corollary."""
    gap = check_fraction("alpha", alpha, one=True) * (1 - _check_separation(separation))
    return gap / (2 + gap)


def _corollary(detection: float, gamma: float, two_level: bool) -> Exponents:
    if two_level:
        return Exponents(detection, 2 * gamma**2, gamma * detection)
    return Exponents(detection, 2 * gamma)


def omega_exponents(
    separation: float, *, omega: float = OMEGA, two_level: bool = False
) -> Exponents:
    """The corollary from square matrix multiplication, which is the better for strong outliers.

    Examples
    --------
    >>> from skoutliers.theory import omega_exponents
    >>> round(omega_exponents(0).detection, 3)
    1.582
    """
    gamma = optimal_gamma(separation)
    return _corollary(_check_omega(omega) * (1 - gamma), gamma, two_level)


def alpha_exponents(
    separation: float, *, alpha: float = ALPHA, two_level: bool = False
) -> Exponents:
    """The corollary from rectangular multiplication, subquadratic for any separation below 1."""
    gamma = optimal_gamma(separation, alpha=alpha)
    return _corollary(2 * (1 - gamma), gamma, two_level)


def valiant_exponent(separation: float, *, omega: float = OMEGA) -> float:
    """The exponent of detection in Valiant's algorithm."""
    return (5 - _check_omega(omega)) / (4 - omega) + omega * _check_separation(separation)


def paper_parameters(n: int, gamma: float, rho: float, tau: float) -> PaperParameters:
    """The sizes that the paper's proof chooses, for ±1 columns. Logarithms are natural.

    Examples
    --------
    >>> from skoutliers.theory import paper_parameters
    >>> paper_parameters(10**6, gamma=0.2, rho=0.7, tau=0.1)
    PaperParameters(block_size=16, power=12, sample_size=1000000000000000000000000, n_rounds=191)
    """
    if check_fraction("tau", tau) >= check_fraction("rho", rho, one=True):
        raise ValueError(f"tau={tau} must be below rho={rho}.")
    size = block_size(check_count("n", n, 3), check_fraction("gamma", gamma))
    least = math.log(128 * size * math.log(n) ** 5) / math.log(rho / tau)
    power = 2 * math.ceil(least / 2)
    side = math.ceil(Fraction(str(float(tau))) ** -power)
    return PaperParameters(size, power, side**2, math.ceil(math.log(n) ** 2))
