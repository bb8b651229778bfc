from itertools import product

import numpy as np
import pytest
from oracle import assert_pairs, brute_force

from skoutliers import find_outlier_pairs
from skoutliers._engines.cartesian.compression import CartesianSampling, UniformSampling
from skoutliers._engines.cartesian.setup import partition
from skoutliers._engines.cartesian.strassen import Product
from skoutliers.datasets import make_outlier_correlations


def unpack(packed):
    return packed.transpose(0, 2, 1, 3).reshape(16 * len(packed), -1)


@pytest.mark.parametrize("kind", [CartesianSampling, UniformSampling])
@pytest.mark.parametrize("power", [2, 4, 6])
@pytest.mark.parametrize("size", [1, 5, 33, 150])
def test_compressed_matrix_is_the_papers_sum(tier, kind, power, size):
    rng, side, first = np.random.default_rng(0), 12, 24
    sketches = rng.integers(2**64, size=(18 * size + 1, 2), dtype=np.uint64)
    a = 1 - 2 * np.unpackbits(sketches.view(np.uint8), axis=1, bitorder="little").astype(int)
    blocks, sampling = partition(len(a), size, rng), kind(size, power, side)
    if kind is CartesianSampling:
        halves = [first + h + 2 * side * np.arange(power // 2) for h in range(2 * side)]
        sample = np.array([[*i1, *i2] for i1, i2 in product(halves[:side], halves[side:])])
    else:
        sample = first + sampling.tuples(0, side**2, seed=3)
    expected = [
        sum(
            (-1) ** int(sign) * a[j][sample].prod(axis=1)
            for j, sign in zip(*block, strict=True)
            if j >= 0
        ).tolist()
        for block in list(zip(*blocks, strict=True))[-3:]
    ]
    words = sampling.gather(sketches, blocks, first, 32)
    found = unpack(sampling.compress(words, 0, side**2, 3))
    assert found[:19][-3:].tolist() == expected and not found[19:].any()
    if kind is CartesianSampling:
        assert (unpack(sampling.compress(words, 20, 44, 3)) == found[:, 20:64]).all()


@pytest.mark.parametrize("levels", [0, 1, 2, 3])
@pytest.mark.parametrize("bound", [1, 15, 127, 40_000])
def test_strassen_is_exact(levels, bound):
    rng = np.random.default_rng(0)
    dtype = np.int8 if bound < 128 else np.int32
    a, b = (rng.choice([-bound, bound, 1], (2, n, 16, 16, 4)).astype(dtype) for n in (16, 32))
    total = Product((256, 512), 128, bound, levels)
    for left, right in zip(a, b, strict=True):
        total.add(left, right)
    expected = sum(unpack(x).astype(int) @ unpack(y).T for x, y in zip(a, b, strict=True))
    assert (total.result() == expected).all()
    if bound * 4**levels <= 63:
        assert total.multiplications == 256 * 512 * 128 * (7 / 8) ** levels


@pytest.mark.parametrize("bound", [15, 40_000])
def test_a_symmetric_product_takes_one_triangle(bound):
    a = np.random.default_rng(0).integers(-bound, bound + 1, (38, 16, 16, 4), np.int32)
    half, whole = (Product((608, 608), 64, bound, 0, symmetric) for symmetric in (True, False))
    half.add(a, a)
    whole.add(a, a)
    assert (np.triu(half.result()) == np.triu(unpack(a).astype(int) @ unpack(a).T)).all()
    assert half.multiplications / whole.multiplications == pytest.approx(1 / 2, abs=0.001)


@pytest.fixture(scope="module")
def X():
    return make_outlier_correlations(100, 2048, n_pairs=20, random_state=0)[0]


def test_strassen_changes_only_the_multiplications(X):
    halves = X[:, :1024], X[:, 1024:]
    plain, fast = (
        find_outlier_pairs(*halves, rho=0.9, gamma=0.3, strassen_levels=k, random_state=0).report
        for k in (0, 1)
    )
    assert (plain.listed_fraction, plain.n_rounds) == (fast.listed_fraction, fast.n_rounds)
    assert fast.n_multiplications / plain.n_multiplications == pytest.approx(7 / 8, rel=1e-3)


def test_gamma_sets_the_block_size_and_detection_does_the_work(X):
    for gamma, size in [(0.1, 3), (2 / 11, 4), (0.3, 10)]:
        report = find_outlier_pairs(X, rho=0.9, gamma=gamma, random_state=0).report
        assert (report.algorithm, report.block_size) == ("cartesian", size)
        assert report.listed_fraction < 0.4 and report.power % 2 == 0


def test_a_second_level_lists_less(X):
    one, two = (
        find_outlier_pairs(X, rho=0.9, gamma=4 / 11, kappa=kappa, random_state=0).report
        for kappa in (None, 0.5)
    )
    assert (one.inner_block_size, two.inner_block_size) == (None, 4)
    assert two.listed_fraction < one.listed_fraction / 2


def test_a_wrong_tau_costs_no_pair():
    rng = np.random.default_rng(0)
    X = make_outlier_correlations(200, 900, random_state=0)[0] + 1.2 * rng.standard_normal((200, 1))
    found = find_outlier_pairs(X, rho=0.9, tau=0.01, algorithm="cartesian", random_state=0)
    assert_pairs(found, brute_force(X, 0.9))
    measured = find_outlier_pairs(X, rho=0.9, algorithm="cartesian", random_state=0).report
    assert found.report.tau == 0.01 and 0.55 < measured.tau < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_detection_does_the_work_after_an_unlucky_sample(real, rates_of_avx2, seed):
    """These seeds draw columns with fewer strong pairs than the table has on average."""
    found = find_outlier_pairs(
        real("pbmc_counts"), rho=0.9, algorithm="cartesian", random_state=seed
    )
    assert found.report.plan == "cartesian" and found.report.listed_fraction < 0.3
