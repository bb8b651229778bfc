"""The structured hyperplanes must follow the laws from which the miss probability is computed."""

import numpy as np
import pytest
from oracle import binomial_bound, units
from scipy import integrate, stats

from skoutliers._measures import COSINE, PEARSON
from skoutliers._sketches.hyperplanes import Sketcher
from skoutliers._sketches.laws import cutoff, mismatch
from skoutliers._tables.panel import Panel

RHO = 0.8


def column(kind, n_rows, rng):
    if kind == "heavy":
        return rng.standard_cauchy(n_rows)
    if kind == "gaussian":
        return rng.standard_normal(n_rows)
    x = np.zeros(n_rows) if kind != "constant but one" else np.full(n_rows, 7.0)
    x[rng.choice(n_rows, 2 if kind == "two spikes" else 1, replace=False)] += 1
    return x


def pairs_at_rho(kind, n_rows, n_pairs, rng):
    columns = []
    while len(columns) < 2 * n_pairs:
        a, b = units(np.stack([column(kind, n_rows, rng) for _ in "ab"], axis=1)).T
        b = b - a * (a @ b)
        if np.linalg.norm(b) > 1e-3:
            columns += [a, RHO * a + (1 - RHO**2) ** 0.5 * b / np.linalg.norm(b)]
    return np.stack(columns, axis=1)


@pytest.mark.parametrize("n_rows", [3, 5, 40, 256, 1000, 5000])
@pytest.mark.parametrize("kind", ["gaussian", "heavy", "one-hot", "two spikes", "constant but one"])
def test_signs_and_probes_follow_their_laws_in_mean_and_tail(kind, n_rows):
    X = pairs_at_rho(kind, n_rows, 8, np.random.default_rng(0))
    differing, probed = [], []
    for seed in range(250):  # a new draw of planes is the only independent trial
        words = Sketcher(n_rows, 1024, seed, False, 64, 256, 0.7).sketch(Panel.whole(X, PEARSON))
        pair = words[2 * (seed % 8) :][:2]
        xor = np.unpackbits((pair[0, 17:] ^ pair[1, 17:]).view(np.uint8), bitorder="little")
        differing.append(xor.sum())
        probes = pair[0, :16].view(np.uint16) // 8
        probed.append(xor[probes[probes < 256]].sum())
    laws = [(differing, 1024, np.arccos(RHO) / np.pi), (probed, 64, mismatch(RHO, False, 0.7))]
    for counts, n_bits, p in laws:
        assert abs(np.mean(counts) - n_bits * p) < 4.5 * (n_bits * p * (1 - p) / 250) ** 0.5
        for tail in (0.1, 0.01, 1e-4):
            beyond = np.sum(np.array(counts) > stats.binom.isf(tail, n_bits, p))
            assert beyond <= binomial_bound(250, tail)


@pytest.mark.parametrize("n_rows, n_planes", [(4, 4096), (4096, 4096), (5000, 1024)])
def test_rounding_flips_no_more_signs_than_the_law_allows(n_rows, n_planes):
    """Two spikes give few distinct values, whose errors would add up without a dither."""
    angles = np.linspace(0.1, 0.3, 15)
    X = np.zeros((n_rows, 16))
    X[:2] = np.cos([0, *angles]), np.sin([0, *angles])
    n_draws, differing = 2**21 // n_planes, 0
    for seed in range(n_draws):
        words = Sketcher(n_rows, n_planes, seed).sketch(Panel.whole(X, COSINE))
        differing += np.unpackbits((words[0] ^ words[1:]).view(np.uint8), axis=1).sum(axis=1)
    for count, p in zip(differing, mismatch(np.cos(angles), False), strict=True):
        assert count <= binomial_bound(2**21, p)


@pytest.mark.parametrize("r, strong", [(0.3, 0.0), (0.5, 1.5), (0.9, 0.8)])
def test_mismatch_is_the_normal_integral(r, strong):
    def density(g):
        return stats.norm.pdf(g) * stats.norm.cdf(-g * r / (1 - r * r) ** 0.5)

    expected = integrate.quad(density, strong, np.inf)[0] / stats.norm.sf(strong)
    assert mismatch(r, False, strong) > expected > mismatch(r + 0.002, False, strong)


@pytest.mark.parametrize("budget", [0.3, 1e-6, 1e-40])
def test_cutoff_is_the_least_within_the_budget(budget):
    n_bits = np.arange(300)
    allowed = cutoff(n_bits, 0.2, budget)
    assert (stats.binom.sf(allowed, n_bits, 0.2) <= budget).all()
    assert (stats.binom.sf(allowed - 1, n_bits, 0.2) > budget).all()
