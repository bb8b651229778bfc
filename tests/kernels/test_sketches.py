"""Each tier against plain NumPy, on sizes that fill no vector or tile evenly."""

from functools import cache

import numpy as np
import pytest
from kernel_inputs import as_set
from oracle import clustered, units
from scipy import linalg, sparse

from skoutliers import _kernels
from skoutliers._kernels import BitFilter, Buckets, Keys
from skoutliers._measures import COSINE, PEARSON
from skoutliers._sketches.hyperplanes import Sketcher
from skoutliers._tables.panel import Panel

pytestmark = pytest.mark.usefixtures("tier")


def bits_of(words):
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=1, bitorder="little")


def passes(bits, tests):
    ok = True
    for words, allowed in [tests[::2], tests[1::2]]:
        signs = 1.0 - 2 * bits[:, : 64 * words]
        ok &= (64 * words - np.abs(signs @ signs.T)) / 2 <= allowed
    return ok


def projections(X, planes):
    size, diagonals = planes.diagonals.shape[1], iter(planes.diagonals)
    hadamard = linalg.hadamard(size, np.float64)

    def rotate(values):
        return hadamard @ (next(diagonals)[:, None] * values)

    Z = np.pad(units(X), [(0, -len(X) % size), (0, 0)])
    mixed = sum(rotate(rotate(part)) for part in np.split(Z, len(Z) // size))
    return np.vstack([mixed := rotate(mixed) for _ in range(0, planes.n_planes, size)])


@pytest.mark.parametrize("shape", [(5, 3), (300, 37), (2100, 17)])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_array])
def test_sketch_holds_the_signs_and_the_strong_planes(shape, kind):
    X = np.maximum(clustered(*shape, seed=0), -0.5) + 0.5
    X[0] = 9
    sketcher = Sketcher(len(X), 704, seed=1, n_probes=48, probe_planes=256, strong=1.3)
    words, planes = sketcher.sketch(Panel.whole(kind(X), PEARSON)), sketcher.planes
    expected = projections(X, planes)[:704].T
    clear = np.abs(expected) > 1e-6
    assert (bits_of(words[:, 13:]) == (expected < 0))[clear].all()
    for row, values in zip(words, expected[:, :256], strict=True):
        probes = row[:12].view(np.uint16) // 8
        for side, strong in enumerate([values < -planes.strong, values > planes.strong]):
            wanted = [*np.flatnonzero(strong), *[256 + side] * 24][:24]
            assert probes[side::2].tolist() == wanted
        assert row[12] == (probes < 256).sum()


@pytest.mark.parametrize(
    "odd_cell, order", [(0, "C"), (0, "F"), (np.nan, "C"), (1e4, "F"), (1e20, "C")]
)
def test_tall_columns_have_the_same_signs_in_one_pass_or_in_two(odd_cell, order):
    """The second group takes two if a gap or a far first value spoils its sums."""
    X = np.asarray(clustered(8200, 71, seed=0) + 3, np.float32, order)
    X[0, 70] = odd_cell
    sketcher = Sketcher(len(X), 256, seed=1)
    words = sketcher.sketch(Panel.whole(X, PEARSON))
    filled = np.where(np.isnan(X), np.nanmean(X, axis=0, dtype=np.float64), X)
    expected = projections(filled, sketcher.planes)[:256].T
    clear = np.abs(expected) > 1e-3 * expected.std()
    assert (bits_of(words[:, -4:]) == (expected < 0))[clear].all()


def test_a_table_of_signs_is_its_own_sketch():
    X = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (77, 21))
    sketcher = Sketcher(77, 192, seed=0, signs=True)
    expected = X[sketcher.planes.rows].T * sketcher.planes.diagonals.ravel() < 0
    assert (bits_of(sketcher.sketch(Panel.whole(X, COSINE))) == expected).all()


@cache
def counted_probes(n_probes, planes):
    """Sketches, the tests of a pair, and which pairs pass them."""
    n, tests = 2231, BitFilter(4, 8, 90, 150)
    X = clustered(40, n, seed=0, n_factors=60)
    words = Sketcher(40, 640, 0, False, n_probes, planes, 0.6).sketch(Panel.whole(X, PEARSON))
    bits = bits_of(words[:, n_probes // 4 + 1 :])
    cutoffs = (np.arange(n_probes + 1) // 6).astype(np.int32)
    chosen = np.zeros((n, planes + 2))
    np.put_along_axis(chosen, words[:, : n_probes // 4].copy().view(np.uint16) // 8, 1, axis=1)
    signs, real = 1.0 - 2 * bits[:, :planes], chosen[:, :planes].sum(axis=1).astype(int)
    mismatches = (real[:, None] - np.abs((chosen[:, :planes] * signs) @ signs.T)) / 2
    return words, cutoffs, tests, (mismatches <= cutoffs[real, None]) & passes(bits, tests)


@pytest.mark.parametrize("n_probes, planes", [(16, 256), (96, 512), (272, 512)])
@pytest.mark.parametrize("key_bits", [0, 3])
def test_scan_equals_counting_the_probes(n_probes, planes, key_bits):
    words, cutoffs, tests, expected = counted_probes(n_probes, planes)
    n, bits = len(words), bits_of(words[:, n_probes // 4 + 1 :])
    members, keys = np.arange(n, dtype=np.int32), Keys(planes + 59, key_bits, 2 * bool(key_bits))
    buckets = Buckets(members, np.array([0, n]))
    if key_bits:
        buckets = _kernels.bucket(words, bits.shape[1], keys, members)
        for table in range(3):
            key = 1.0 - 2 * bits[:, planes + 59 + 3 * table :][:, :3]
            expected = expected & ((np.abs(key @ key.T) == 3) == (table == 2))
    for upper, targets in [(True, words), (False, words[:, n_probes // 4 + 1 :].copy())]:
        found = _kernels.scan(
            words, targets, buckets, buckets, upper, planes, cutoffs, tests, keys, 0
        )
        wanted = np.argwhere(np.triu(expected, 1) if upper else expected)
        assert len(found.pairs) == len(wanted) > 100 and as_set(found.pairs) == as_set(wanted)


def test_listing_filters_the_marked_blocks():
    words = Sketcher(30, 768, 0).sketch(Panel.whole(clustered(30, 58, 0, 3), PEARSON))
    blocks = np.append(np.random.default_rng(0).permutation(58), [-1] * 5).astype(np.int32)
    blocks, tests = blocks.reshape(9, 7), BitFilter(4, 12, 80, 200)
    marks = np.array([[0, 3], [2, 2], [5, 8], [8, 8]], np.int32)
    ok = passes(bits_of(words), tests)
    expected = {
        (i, j)
        for a, b in marks
        for k, i in enumerate(blocks[a])
        for j in blocks[b][k + 1 if a == b else 0 :]
        if min(i, j) >= 0 and ok[i, j]
    }
    found = _kernels.list_blocks(words, words, blocks, blocks, marks, True, tests, 0)
    assert as_set(found.pairs) == expected != set() and found.compared == 49 + 21 + 14 + 1
