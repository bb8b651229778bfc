"""Sparse columns scaled to unit norm, with their centring left implicit."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .. import _kernels
from .._tables.panel import Panel


class SparseUnits(NamedTuple):
    """The correlation of two columns is their inner product less the product of their offsets."""

    matrix: sparse.sparray
    offsets: np.ndarray


def sparse_units(panel: Panel) -> SparseUnits:
    """Scale columns that vary, with each one's mean in its gaps.

    A column with at least half zeros has an offset of at most 1, so the subtraction loses no
    accuracy. The others are centred outright, which at most doubles their entries.
    """
    stored = panel.entries()
    n_rows, counts = stored.shape[0], np.diff(stored.indptr)
    starts, crowded = stored.indptr[:-1], 2 * counts > n_rows
    data = stored.data.astype(np.result_type(stored.dtype, np.float64))
    absent = ~np.isfinite(data)
    data[absent] = 0
    data /= np.repeat(np.maximum.reduceat(np.abs(data), starts), counts)
    data = data.astype(np.float64, copy=False)
    if panel.reading.centre and absent.any():
        means = np.add.reduceat(data, starts) / (n_rows - np.add.reduceat(absent, starts))
        data[absent] = np.repeat(means, counts)[absent]
    offsets = np.add.reduceat(data, starts) / np.sqrt(n_rows) * panel.reading.centre
    norms = np.sqrt(np.where(crowded, 1, np.add.reduceat(data * data, starts) - offsets**2))
    data /= np.repeat(norms, counts)
    matrix = type(stored)((data, stored.indices, stored.indptr), stored.shape)
    if crowded.any():
        centred = _kernels.standardise(panel.part(crowded).source()).values.astype(np.float64)
        order = np.argsort(np.argsort(crowded, kind="stable"))
        matrix = sparse.hstack([matrix[:, ~crowded], type(stored)(centred)], format="csc")[:, order]
    return SparseUnits(matrix, np.where(crowded, 0, offsets / norms))
