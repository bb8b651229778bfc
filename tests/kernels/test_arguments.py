"""An argument that a kernel would misread is refused before anything is written."""

import numpy as np
import pytest
from kernel_inputs import source

from skoutliers._kernels import tiers

pytestmark = pytest.mark.usefixtures("tier")

CODES, TABLE = np.arange(6), source(np.eye(3))


def blank(shape=(6, 2), dtype=np.int64, order="C"):
    return np.full(shape, 7, dtype, order)


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "kernel, arguments, requirement",
    [
        pytest.param("decode_pairs", (CODES * 1.0, blank()), "type", id="floats for integers"),
        pytest.param("decode_pairs", (CODES, blank(dtype="i4")), "type", id="narrow output"),
        pytest.param("decode_pairs", (CODES, blank(dtype="u8")), "type", id="unsigned output"),
        pytest.param("decode_pairs", (CODES[None], blank()), "Dimensions", id="more dimensions"),
        pytest.param("decode_pairs", (CODES, blank(12)), "Dimensions", id="fewer dimensions"),
        pytest.param("decode_pairs", (CODES, blank((5, 2))), "shape", id="short output"),
        pytest.param("decode_pairs", (CODES[::-1], blank()), "contiguous", id="reversed input"),
        pytest.param("decode_pairs", (CODES, blank((12, 2))[::2]), "contiguous", id="strided"),
        pytest.param("decode_pairs", (CODES, blank(order="F")), "contiguous", id="column-major"),
        pytest.param("decode_pairs", (CODES, read_only(blank())), "writable", id="read-only"),
        pytest.param("decode_pairs", (6, blank()), "array", id="number for array"),
        pytest.param("decode_pairs", (blank(),), "sizeof", id="too few arguments"),
        pytest.param("moments", (TABLE[:2], blank((3, 4), "f8")), "tuple", id="short tuple"),
        pytest.param("moments", (TABLE, blank((3, 3), "f8")), "sizeof", id="short records"),
        pytest.param("moments", (TABLE, blank((3, 8), "f4")), "Cell", id="other records"),
    ],
)
def test_a_wrong_argument_is_refused_with_the_kernels_name(kernel, arguments, requirement):
    with pytest.raises(TypeError, match=f"The kernel {kernel} requires .*{requirement}"):
        getattr(tiers.tier(), kernel)(*arguments)
    assert (arguments[-1] == 7).all()


def test_an_input_may_be_read_only():
    pairs = blank()
    tiers.tier().decode_pairs(read_only(CODES.copy()), pairs)
    assert pairs.tolist() == [[0, code] for code in CODES]
