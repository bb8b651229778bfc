"""The kernels for all pairs of a tile.

A screen has no single right answer. It keeps every pair whose `sizes` reach the threshold, and few
others.
"""

import numpy as np

from .columns import units


def sizes(X, centre=True):
    """Of the correlations of all pairs, with each column's mean in its gaps."""
    Z = units(X, centre)
    return np.abs(Z.T @ Z)


def pack(lines):
    """From a line for each column to [n / 16][depth / 4][16 columns][4 values]."""
    packed = lines.reshape(len(lines) // 16, 16, -1, 4).transpose(0, 2, 1, 3)
    return np.ascontiguousarray(packed, np.int8)


def unpack(packed):
    return packed.transpose(0, 2, 1, 3).reshape(16 * len(packed), -1)


def multiply(left, right):
    return unpack(left).astype(np.float64) @ unpack(right).astype(np.float64).T


def project(X, basis):
    """A line of coordinates for each unit column."""
    return units(X).T @ basis


def rotate(X, orders, signs):
    """Each round shuffles the rows of the unit columns, scales them, and mixes every 16."""
    two = np.array([[1, 1], [1, -1]])
    hadamard = np.kron(np.kron(two, two), np.kron(two, two))
    Z = np.pad(units(X), [(0, orders.shape[1] - len(X)), (0, 0)])
    for order, factors in zip(orders, signs, strict=True):
        Z = (hadamard @ (Z[order] * factors[:, None]).reshape(-1, 16, Z.shape[1])).reshape(Z.shape)
    return Z


def are_dosages(X):
    """Whether each column's values are whole, and 0, 1 or 2 above its least."""
    steps = X - np.floor(np.nanmin(X, axis=0))
    return (np.isin(steps, [0, 1, 2]) | np.isnan(X)).all(axis=0)


def dosage_bits(X):
    """[column][3][word]: the rows that are present, at least 1, and 2."""
    steps = np.pad(X - np.nanmin(X, axis=0), [(0, -len(X) % 512), (0, 0)], constant_values=np.nan)
    planes = [np.packbits(least <= steps.T, axis=1, bitorder="little") for least in range(3)]
    return np.stack([plane.copy().view(np.uint64) for plane in planes], axis=1)
