"""Arrays in the forms that the kernels take and give."""

import numpy as np

from skoutliers._kernels import Source


def source(X, centre=True):
    return Source(X, np.arange(X.shape[1]), centre)


def as_set(pairs):
    return set(map(tuple, pairs.tolist()))
