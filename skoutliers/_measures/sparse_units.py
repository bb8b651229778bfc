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
    """Scale columns without gaps that vary.

    A column with at least half zeros has an offset of at most 1, so the subtraction loses no
    accuracy. The others are centred outright, which at most doubles their entries.
    """
    stored = panel.entries()
    n_rows, counts = stored.shape[0], np.diff(stored.indptr)
    starts, crowded = stored.indptr[:-1], 2 * counts > n_rows
    data = stored.data.astype(np.result_type(stored.dtype, np.float64))
    data /= np.repeat(np.maximum.reduceat(np.abs(data), starts), counts)
    data = data.astype(np.float64, copy=False)
    offsets = np.add.reduceat(data, starts) / np.sqrt(n_rows) * panel.reading.centre
    norms = np.sqrt(np.where(crowded, 1, np.add.reduceat(data * data, starts) - offsets**2))
    data /= np.repeat(norms, counts)
    matrix = type(stored)((data, stored.indices, stored.indptr), stored.shape)
    if crowded.any():
        centred = _kernels.unit_columns(panel.part(crowded).source())[:, :n_rows].T
        order = np.argsort(np.argsort(crowded, kind="stable"))
        matrix = sparse.hstack([matrix[:, ~crowded], type(stored)(centred)], format="csc")[:, order]
    return SparseUnits(matrix, np.where(crowded, 0, offsets / norms))


def correlate_sparse(left: Panel, right: Panel, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Correlations of listed pairs, from the stored entries alone."""

    def products(a: SparseUnits, b: SparseUnits) -> np.ndarray:
        return np.asarray(a.matrix.multiply(b.matrix).sum(axis=0)).ravel() - a.offsets * b.offsets

    a, b = sparse_units(left), sparse_units(right)
    squares = products(a, a)[i] * products(b, b)[j]
    xy = np.empty(len(i))
    entries = np.diff(a.matrix.indptr)[i].sum() + np.diff(b.matrix.indptr)[j].sum()
    for part in np.array_split(np.arange(len(i)), min(len(i), 1 + entries // 2**21)):
        xy[part] = products(
            SparseUnits(a.matrix[:, i[part]], a.offsets[i[part]]),
            SparseUnits(b.matrix[:, j[part]], b.offsets[j[part]]),
        )
    return np.clip(xy / np.sqrt(squares), -1, 1)
