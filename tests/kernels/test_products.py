"""Each tier against plain NumPy, on sizes that fill no tile evenly."""

import numpy as np
import pytest
from kernel_inputs import as_set, source
from oracle import clustered, units

from skoutliers import _kernels

pytestmark = pytest.mark.usefixtures("tier")


def pack(matrix):
    packed = matrix.reshape(len(matrix) // 16, 16, -1, 4).transpose(0, 2, 1, 3)
    return np.ascontiguousarray(packed, np.int8)


@pytest.mark.parametrize("peak", [1, 8, 22, 45, 63])
@pytest.mark.parametrize("shape", [(32, 32, 4), (96, 288, 1532)])
def test_multiply_is_exact_at_the_extremes(peak, shape):
    rng, (m, n, depth) = np.random.default_rng(0), shape
    a, b = rng.integers(-peak, peak + 1, (m, depth)), rng.integers(-peak, peak + 1, (n, depth))
    a[0], a[1], b[0], b[1] = peak, -peak, peak, -peak
    total = np.full((m, n), 5, np.int32)
    _kernels.multiply(pack(a), pack(b), total)
    assert (total == a @ b.T + 5).all()


@pytest.mark.parametrize("n_rows, head", [(3, 4), (61, 24), (61, 64), (4203, 1000)])
def test_screen_keeps_every_pair_and_few_others(n_rows, head):
    X = clustered(n_rows, 75, seed=0)
    X[0, :5] *= 50
    r = np.abs(units(X).T @ units(X))
    columns = _kernels.quantise(source(X), head)
    found = as_set(_kernels.screen(columns, columns, head, 0.7, True).pairs)
    assert found >= as_set(np.argwhere(np.triu(r >= 0.7, 1)))
    assert all(i < j and (r[i, j] > 0.6 or i < 5) for i, j in found)
