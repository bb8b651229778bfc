"""The space that the intercept and the covariates span, among weighed rows."""

from typing import NamedTuple

import numpy as np

_COLLINEAR = 1e-10  # of the largest singular value, among covariates of length 1
# As for a column in ``regression.hpp``: the steps of rounding that may have added up, and the most
# that is ever put down to them.
_ROUNDING_STEPS, _MOST_ROUNDING = 4, 0.1
_TAKES_PART = 1e-8  # the least entry of a null vector that counts


class Basis(NamedTuple):
    vectors: np.ndarray  # orthonormal, a line for each
    coefficients: np.ndarray  # of each vector, on each covariate
    noise: np.ndarray  # likewise: how far rounding the covariate by a step can move the vector
    is_redundant: np.ndarray  # for each covariate: whether the others explain it


def find_basis(weights: np.ndarray, covariates: np.ndarray, epsilons: np.ndarray) -> Basis:
    """A direction that only the rounding of the covariates makes is left out."""
    roots = np.sqrt(weights)[:, None]
    exponents = np.frexp(np.abs(covariates).max(axis=0))[1]
    scaled = np.ldexp(covariates, -exponents)
    shifted = scaled - scaled[np.argmax(weights)]
    centred = roots * (shifted - np.average(shifted, axis=0, weights=weights))
    lengths = np.linalg.norm(centred, axis=0)
    inverses = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    spanning = np.hstack([roots / np.linalg.norm(roots), centred * inverses])
    vectors, sizes, rotation = np.linalg.svd(spanning, full_matrices=False)
    on_scaled = rotation[:, 1:] * inverses
    noise = on_scaled * epsilons * np.linalg.norm(roots * scaled, axis=0)
    rounding = np.minimum(_ROUNDING_STEPS * np.linalg.norm(noise, axis=1), _MOST_ROUNDING)
    kept = sizes > np.maximum(rounding, _COLLINEAR * sizes[0])
    with np.errstate(over="ignore"):
        coefficients = np.ldexp(on_scaled[kept] / sizes[kept, None], -exponents)
    is_redundant = (np.abs(rotation[~kept, 1:]) > _TAKES_PART).any(axis=0)
    return Basis(vectors.T[kept], coefficients, noise[kept] / sizes[kept, None], is_redundant)
