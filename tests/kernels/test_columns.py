"""Each tier against plain NumPy, on sizes that fill no vector evenly."""

import numpy as np
import pytest
from kernel_inputs import source
from oracle import units

from skoutliers import _kernels
from skoutliers._kernels import Source

pytestmark = pytest.mark.usefixtures("tier")

DTYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8"]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(3, 1), (37, 53), (4101, 19)])
def test_standardise_reads_every_type_and_layout(dtype, shape):
    rng = np.random.default_rng(0)
    X = (rng.uniform(0, 100, shape) - 50 * (dtype[0] != "u")).astype(dtype)
    for view in (X, np.asfortranarray(X), X[::-1, ::-2]):
        for centre in (True, False):
            own, expected = source(view, centre), units(view, centre)
            np.testing.assert_allclose(_kernels.standardise(own), expected, atol=1e-7)
            found = _kernels.unit_columns(own)
            np.testing.assert_allclose(found[:, : len(X)].T, expected, atol=1e-14)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("order", "CF")
def test_survey_finds_the_one_odd_cell(dtype, order):
    X = np.full((11, 4500), 3, dtype, order)
    expected = np.zeros(4500, np.uint8)
    X[10, ::7], expected[::7] = 4, _kernels.VARIES
    if dtype[0] == "f":
        X[:, 1], X[4, 1] = 0.0, -0.0
        X[5, 2], X[9, 4499] = np.nan, -np.inf
        expected[[2, 4499]] = _kernels.VARIES | _kernels.HAS_GAP
    columns = np.flatnonzero(np.arange(4500) % 5 != 3)
    assert (_kernels.survey(Source(X, columns, True)) == expected[columns]).all()
