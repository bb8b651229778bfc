"""Each tier against the reference, on sizes that fill no vector or tile evenly."""

from functools import cache

import numpy as np
import pytest
from kernel_inputs import (
    HARD_CASES,
    checks,
    hard_columns,
    hard_units,
    source,
    sparse_source,
)
from kernel_references import products
from kernel_references import sketches as reference
from kernel_references.columns import units
from oracle import clustered

from skoutliers import _kernels
from skoutliers._kernels import BitFilter, Buckets, Keys
from skoutliers._measures import COSINE, PEARSON
from skoutliers._sketches.hyperplanes import Sketcher
from skoutliers._tables.panel import Panel

pytestmark = pytest.mark.usefixtures("tier")
ROUNDING = 0.03  # of a projection in 16 bits, at most, in standard deviations


def assert_signs(words, Z, planes):
    """Except where rounding could decide. Returns the projections, in standard deviations."""
    expected = reference.projections(Z, planes.diagonals, planes.n_planes)
    expected *= planes.diagonals.shape[1] ** 0.5
    signs = reference.unpack(words[:, -planes.n_planes // 64 :])
    clear = np.abs(expected) > ROUNDING
    assert (signs == np.sign(expected))[clear].all() and clear.mean() > 0.9
    return expected


def probes_of(words, n_probes):
    return words[:, : n_probes // 4].copy().view(np.uint16) // 8


@pytest.mark.parametrize("shape", [(5, 3), (300, 37), (2100, 17)])
@checks("sketch_dense", "sketch_sparse")
def test_sketch_holds_the_signs_and_the_strong_planes(shape):
    X = np.maximum(clustered(*shape, seed=0), -0.5) + 0.5
    X[0] = 9
    planes = Sketcher(len(X), 704, seed=1, n_probes=48, probe_planes=256, strong=1.3).planes
    for read in (source, sparse_source):
        words = _kernels.sketch(read(X), planes)
        projections = assert_signs(words, units(X), planes)
        probes = probes_of(words, 48)
        for row, own in zip(projections[:, :256], probes, strict=True):
            unclear = np.flatnonzero(np.abs(np.abs(row) - planes.strong) < ROUNDING)
            row[unclear] *= 2 * np.isin(unclear, own)
            assert np.array_equal(own, reference.probes(row, planes.strong, 48))
        assert np.array_equal(words[:, 12], (probes < 256).sum(axis=1))


@pytest.mark.parametrize("kind, n_rows", HARD_CASES)
@pytest.mark.parametrize("centre", [True, False])
def test_hard_columns_are_sketched(centre, kind, n_rows):
    X, Z = hard_columns(kind, n_rows), hard_units(kind, n_rows, centre)
    # The shortest transform, for which the reference is quickest.
    shape = 2 * -(-n_rows // 256) + 1, 256
    diagonals = np.random.default_rng(0).choice(np.float32([-1, 1]) / 16, shape)
    planes = _kernels.Planes(256, diagonals, np.arange(0), 0, 0, 0.0)
    assert_signs(_kernels.sketch(source(X, centre), planes), Z, planes)
    if X.dtype != np.float16:  # which SciPy's matrices lack
        assert_signs(_kernels.sketch(sparse_source(X, centre), planes), Z, planes)


@pytest.mark.parametrize(
    "odd_cell, order", [(0, "C"), (0, "F"), (np.nan, "C"), (1e4, "F"), (1e20, "C")]
)
def test_tall_columns_have_the_same_signs_in_one_pass_or_in_two(odd_cell, order):
    """The second group takes two if a gap or a far first value spoils its sums."""
    X = np.asarray(clustered(8200, 71, seed=0) + 3, np.float32, order)
    X[0, 70] = odd_cell
    planes = Sketcher(len(X), 256, seed=1).planes
    assert_signs(_kernels.sketch(source(X), planes), units(X), planes)


def test_a_table_of_signs_is_its_own_sketch():
    X = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (77, 21))
    sketcher = Sketcher(77, 192, seed=0, signs=True)
    expected = X[sketcher.planes.rows].T * sketcher.planes.diagonals.ravel()
    assert (reference.unpack(sketcher.sketch(Panel.whole(X, COSINE))) == expected).all()


@pytest.mark.parametrize("keys", [Keys(0, 1, 0), Keys(59, 3, 1), Keys(7, 11, 10)])
@checks("bucket")
def test_buckets_keep_the_order_of_their_members(keys):
    rng = np.random.default_rng(0)
    words = rng.integers(2**64, size=(613, 5), dtype=np.uint64)
    members = rng.permutation(613)[:401].astype(np.int32)
    own = reference.keys(reference.unpack(words[:, 3:]), *keys)
    expected = reference.bucket(own, members, 2 ** (keys.bits - 1))
    assert all(map(np.array_equal, _kernels.bucket(words, 128, keys, members), expected))


@cache
def counted_probes(n_probes, planes):
    """Sketches, the tests of a pair, and which pairs pass them."""
    n, tests = 2231, BitFilter(4, 8, 90, 150)
    X = clustered(40, n, seed=0, n_factors=60)
    words = Sketcher(40, 640, 0, False, n_probes, planes, 0.6).sketch(Panel.whole(X, PEARSON))
    signs = reference.unpack(words[:, n_probes // 4 + 1 :])
    cutoffs = (np.arange(n_probes + 1) // 6).astype(np.int32)
    probed = reference.pass_probes(signs[:, :planes], probes_of(words, n_probes), cutoffs)
    return words, cutoffs, tests, probed & reference.pass_filter(signs, *tests)


@pytest.mark.parametrize(
    "n_probes, planes", [(24, 256), (32, 64), (56, 256), (64, 256), (96, 512), (272, 512)]
)
@pytest.mark.parametrize("key_bits", [0, 3])
@checks("scan")
def test_scan_equals_counting_the_probes(n_probes, planes, key_bits):
    words, cutoffs, tests, expected = counted_probes(n_probes, planes)
    n, signs = len(words), reference.unpack(words[:, n_probes // 4 + 1 :])
    members, keys = np.arange(n, dtype=np.int32), Keys(planes + 59, key_bits, 2 * bool(key_bits))
    buckets = Buckets(members, np.array([0, n]))
    if key_bits:
        buckets = _kernels.bucket(words, signs.shape[1], keys, members)
        expected = expected & reference.meet_first(signs, *keys)
    for upper, targets in [(True, words), (False, words[:, n_probes // 4 + 1 :].copy())]:
        found = _kernels.scan(
            words, targets, buckets, buckets, upper, planes, cutoffs, tests, keys, 0
        )
        wanted = np.flatnonzero(np.triu(expected, 1) if upper else expected)
        assert len(wanted) > 100 and np.array_equal(np.sort(found.pairs @ [n, 1]), wanted)


@checks("list_blocks")
@pytest.mark.parametrize("room", [8, 1000])
@pytest.mark.parametrize("first_stage", [(4, 80), (8, 140)])
def test_listing_filters_the_marked_blocks(monkeypatch, room, first_stage):
    monkeypatch.setattr(_kernels.sketches, "_ROOM", room)
    words = Sketcher(30, 768, 0).sketch(Panel.whole(clustered(30, 58, 0, 3), PEARSON))
    blocks = np.append(np.random.default_rng(0).permutation(58), [-1] * 5).astype(np.int32)
    blocks, tests = blocks.reshape(9, 7), BitFilter(first_stage[0], 12, first_stage[1], 200)
    marks = np.array([[0, 3], [2, 2], [5, 8], [8, 8]], np.int32)
    passed = reference.pass_filter(reference.unpack(words), *tests)
    expected = {pair for pair in reference.list_blocks(blocks, marks) if passed[pair]}
    found, start, compared = [], 0, 0
    while start >= 0:
        part = _kernels.list_blocks(words, words, blocks, blocks, marks, True, tests, start)
        found += map(tuple, part.pairs.tolist())
        start, compared = part.resume, compared + part.compared
    assert sorted(found) == sorted(expected) != [] and compared == 49 + 21 + 14 + 1


@pytest.mark.parametrize("size", [3, 8, 37, 127, 150])
@pytest.mark.parametrize("power", [None, 2, 3])  # of a uniform sample, or else it is Cartesian
@pytest.mark.parametrize("n_factors", [1, 3])
@checks("gather_blocks", "compress")
def test_compression_adds_up_the_signed_products_of_a_block(n_factors, power, size):
    rng, n = np.random.default_rng(0), 19 * size - 1
    sketches = rng.integers(2**64, size=(n, 2), dtype=np.uint64)
    blocks = np.append(rng.permutation(n), -1).astype(np.int32).reshape(19, size)
    negated = rng.integers(2, size=blocks.shape, dtype=np.uint8)
    sketches[blocks[0]], negated[0] = 0, 0  # the largest sum that a block can have
    words = _kernels.gather_blocks(sketches, blocks, negated, 8, 40, n_factors, 32)
    if power:
        tuples = rng.integers(40, size=(388, power), dtype=np.int32)
        found = _kernels.compress(words, size, 12, 388, tuples)
    else:
        tuples = reference.cartesian_tuples(20)[12:]
        found = _kernels.compress(words, size, 12, 388)
    gathered = reference.gather_blocks(reference.unpack(sketches), blocks, 8, 40, n_factors)
    expected = np.pad(reference.compress(gathered, negated, tuples), [(0, 32 - 19), (0, 0)])
    assert np.array_equal(products.unpack(found), expected)


@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("largest", [3000, 2**40])
@checks("weigh_entries")
def test_entries_are_marked_and_weighed(upper, largest):
    rng = np.random.default_rng(0)
    entries = rng.integers(-3000, 3000, (40, 40)).astype(np.int32 if largest < 2**31 else np.int64)
    entries[3, 9:12] = 512, -511, -largest
    rule = 512, rng.random(257, np.float32), 64, upper
    found = _kernels.weigh_entries(entries[:37, :39], *rule)
    for own, expected in zip(found, reference.weigh_entries(entries[:37, :39], *rule), strict=True):
        np.testing.assert_allclose(own, expected, 1e-5)
