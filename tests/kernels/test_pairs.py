"""Each tier against the reference, on lists that fill no batch evenly."""

import numpy as np
import pytest
from kernel_inputs import checks
from kernel_references import pairs as reference

from skoutliers import _kernels

pytestmark = pytest.mark.usefixtures("tier")

N_COLUMNS = 90


def draw(n_pairs):
    """Pairs of different columns, and the same as checked ones, from the strongest."""
    rng = np.random.default_rng(0)
    left = rng.integers(N_COLUMNS, size=n_pairs)
    pairs = np.column_stack([left, (left + rng.integers(1, N_COLUMNS, n_pairs)) % N_COLUMNS])
    r = np.linspace(1, 0.5, n_pairs) * rng.choice([-1, 1], n_pairs)
    return pairs, _kernels.Checked(reference.encode(pairs), r, np.arange(n_pairs, dtype=np.uint32))


@pytest.mark.parametrize("n_pairs", [1, 777])
@pytest.mark.parametrize("ordered", [False, True])
@checks("encode_pairs", "decode_pairs")
def test_codes_hold_both_positions(ordered, n_pairs):
    numbers, checked = draw(n_pairs)
    left, right = np.random.default_rng(1).integers(2**31, size=(2, N_COLUMNS))
    pairs = np.column_stack([left[numbers[:, 0]], right[numbers[:, 1]]])
    pairs = np.sort(pairs, axis=1) if ordered else pairs
    codes = _kernels.encode_pairs(numbers, left, right, ordered)
    assert np.array_equal(codes, reference.encode(pairs))
    assert np.array_equal(checked._replace(codes=codes).indices(), pairs)


@pytest.mark.parametrize("n_pairs", [0, 1, 77])
@checks("mark_columns", "mark_paired")
def test_the_named_columns_are_marked(n_pairs):
    (pairs, checked), marks = draw(n_pairs), np.zeros((2, N_COLUMNS), bool)
    _kernels.mark_columns(checked.codes, *marks)
    assert np.array_equal(marks, reference.mark_columns(pairs, N_COLUMNS))
    assert np.array_equal(_kernels.mark_paired(pairs, N_COLUMNS), marks.any(axis=0))


@pytest.mark.parametrize("n_pairs", [0, 1, 333])
@pytest.mark.parametrize("both", [False, True])
@checks("fill_quotas")
def test_each_column_gets_its_first_pairs(both, n_pairs):
    pairs, checked = draw(n_pairs)
    quotas, weakest = np.arange(N_COLUMNS) % 7, np.full(N_COLUMNS, np.nan)
    found = _kernels.fill_quotas(checked, quotas, both, weakest)
    kept, expected = reference.fill_quotas(pairs, checked.r, quotas, both)
    assert np.array_equal(found.shared, np.flatnonzero(kept))
    np.testing.assert_array_equal(weakest, expected)


@pytest.mark.parametrize("n_pairs", [0, 77, 600])
@pytest.mark.parametrize("n_protected", [0, 20])
@checks("rank_pairs", "keep_greedily")
def test_a_kept_column_drops_its_later_partners(n_protected, n_pairs):
    pairs, ranks = draw(n_pairs)[0], np.random.default_rng(1).permutation(N_COLUMNS)
    found = _kernels.walk_greedily(pairs, ranks, N_COLUMNS, n_protected)
    assert np.array_equal(found, reference.keep_greedily(pairs, ranks, n_protected))


@pytest.mark.parametrize("n_tied, n_close", [(0, 5000), (4000, 500), (70_000, 500)])
@checks("find_extremes", "count_ranges", "partition_pairs", "sort_pairs")
def test_pairs_are_ordered_by_size_and_then_by_code(n_tied, n_close):
    assert_ordered(n_tied, n_close)


@pytest.mark.parametrize("n_tied, n_close", [(1, 0), (0, 500), (3000, 500)])
@checks("sort_pairs")
def test_a_few_pairs_are_ordered_as_one_range(n_tied, n_close):
    assert_ordered(n_tied, n_close)


def assert_ordered(n_tied, n_close):
    rng, n = np.random.default_rng(0), n_tied + n_close
    r = np.append(rng.uniform(-1, 1, n_tied).round(2), 0.5 + rng.random(n_close) * 1e-14)
    pairs = _kernels.Checked(rng.permutation(n) << 25, r, np.arange(n, dtype=np.uint32))
    parts = np.split(np.arange(n), [0, *range(9, n, n // 9 + 1)])
    found = _kernels.strongest_first([pairs.take(part) for part in parts])
    assert all(map(np.array_equal, found, pairs.take(reference.strongest_first(pairs.codes, r))))


@pytest.mark.parametrize("sign", [-1, 0, 1])
@pytest.mark.parametrize("threshold", [0, 0.75])
@checks("keep_wanted")
def test_the_wanted_pairs_are_kept(sign, threshold):
    codes, r, _ = draw(333)[1]
    r[::50], shared = np.nan, np.arange(333)
    found = _kernels.keep_wanted(codes, r, shared, _kernels.Wanted(sign, threshold, 10))
    kept = reference.are_wanted(r, shared, sign, threshold, 10)
    assert all(map(np.array_equal, found, (codes[kept], r[kept], shared[kept])))


@pytest.mark.parametrize("skew", [1, 8])
def test_sizes_that_crowd_near_one_end_are_ordered(skew):
    rng, n = np.random.default_rng(0), 50_000
    r = (1 - rng.random(n) ** skew) * rng.choice([-1, 1], n)
    pairs = _kernels.Checked(rng.permutation(n), r, np.arange(n, dtype=np.uint32))
    found = _kernels.strongest_first([pairs.take(np.arange(n))])
    assert np.array_equal(found.shared, reference.strongest_first(pairs.codes, r))


@pytest.mark.parametrize("n_protected", [0, 3, 50])
def test_many_pairs_are_walked_in_two_rounds_and_in_parts(monkeypatch, n_protected):
    monkeypatch.setattr("skoutliers._kernels.pairs._READ_AT_ONCE", 500)
    rng = np.random.default_rng(0)
    pairs, ranks = np.argwhere(np.triu(rng.random((300, 300)) < 0.12, 1)), rng.permutation(300)
    found = _kernels.walk_greedily(pairs, ranks, 300, n_protected)
    assert np.array_equal(found, reference.keep_greedily(pairs, ranks, n_protected))
    parts = np.split(pairs, [0, 7, 1400, 1400, 1900])
    assert np.array_equal(_kernels.join(parts), pairs)
