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
@pytest.mark.parametrize("shape", [(3, 1), (37, 53), (8201, 19)])
def test_standardise_reads_every_type_and_layout(dtype, shape):
    rng = np.random.default_rng(0)
    X = (rng.uniform(0, 100, shape) - 50 * (dtype[0] != "u")).astype(dtype)
    for view in (X, np.asfortranarray(X), X[::-1, ::-2]):
        for centre in (True, False):
            own, expected = source(view, centre), units(view, centre)
            np.testing.assert_allclose(_kernels.standardise(own).values, expected, atol=1e-7)
            some = np.flatnonzero(np.arange(view.shape[1]) % 3 != 1)
            found = _kernels.standardise(Source(view, some, centre)).values
            np.testing.assert_allclose(found, expected[:, some], atol=1e-7)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("order", "CF")
def test_survey_finds_the_one_odd_cell(dtype, order):
    X = np.full((83, 4500), 3, dtype, order)
    flags, gaps = np.full(4500, _kernels.NOT_ZERO), np.zeros(4500)
    X[82, ::7] = X[3, ::11] = 4
    flags[::7] = flags[::11] = _kernels.NOT_ZERO | _kernels.DIFFERS
    if dtype[0] == "f":
        X[:, 1], X[4, 1], flags[1] = 0.0, -0.0, 0
        X[5, 2], X[9, 4499], gaps[[2, 4499]] = np.nan, -np.inf, 1
        flags[4499] |= _kernels.INFINITE
    columns = np.flatnonzero(np.arange(4500) % 5 != 3)
    found = _kernels.survey(Source(X, columns, True))
    assert (found[0] == flags[columns]).all() and (found[1] == gaps[columns]).all()


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("row", [3, 16, 47, 48, 82])
def test_survey_finds_one_gap_after_all_columns_vary(dtype, row):
    X = np.random.default_rng(0).standard_normal((83, 70)).astype(dtype)
    for column, value in [(0, np.nan), (69, -np.inf)]:
        holed = X.copy()
        holed[row, column] = value
        flags, gaps = _kernels.survey(Source(holed, np.arange(70), True))
        assert (gaps == ~np.isfinite(holed[row])).all() and (flags & _kernels.DIFFERS).all()
        assert (flags & _kernels.INFINITE > 0).tolist() == np.isinf(holed[row]).tolist()
