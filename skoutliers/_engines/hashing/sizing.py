"""Sizes the hashing engine, and computes its miss probability.

A pair at rho is lost if it collides in no table, if too many of its probes differ, or if the bit
filter turns it away. The miss probability is the sum of the three chances.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._kernels import round_up
from ..._planning.background import LEVELS
from ..._planning.costs import Shape
from ..._sketches.laws import cutoff, design_filter, mismatch, pass_rate
from .engine import HashingPlan

_TABLES, _PROBES, _FILTER = 0.6, 0.25, 0.15  # shares of the miss budget
_MOST_KEY_PLANES = 4096  # keeps a sketch to some hundreds of bytes
KEY_BITS = [0, *range(5, 25)]
_FILTER_WORDS = (8, 16, 32, 64)


class _Probes(NamedTuple):
    """The ways to probe, as parallel arrays."""

    planes: np.ndarray
    size: np.ndarray
    strong: np.ndarray
    passed: np.ndarray  # for each way and each of LEVELS


@lru_cache(64)
def _ways_to_probe(rho: float, budget: float, signs: bool) -> _Probes:
    counts = (16, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768)
    ways = [(p, c) for p in (256, 512, 1024, 2048) for c in counts if p / 64 <= c <= p * 7 / 8]
    planes, count = np.array(ways).T
    # Aim a standard deviation and a half above the probes wanted of each sign, so few run short.
    share = np.minimum((count / 2 + 1.5 * np.sqrt(count / 2)) / planes, 0.5)
    strong = 0 * share if signs else -special.ndtri(share)
    allowed = cutoff(count, mismatch(rho, signs, strong), budget)
    rates = mismatch(LEVELS, signs, strong[:, None])
    typical = np.maximum(count - 1, allowed)
    return _Probes(planes, count, strong, pass_rate(typical[:, None], allowed[:, None], rates))


def _collision(p: np.ndarray, key_bits: int) -> np.ndarray:
    """Keys match if all their bits agree, or if all differ."""
    return (1 - p) ** key_bits + p**key_bits


def plan_hashing(shape: Shape) -> HashingPlan:
    rates, signs = shape.rates, shape.signs
    p, levels = float(mismatch(shape.rho, signs)), mismatch(LEVELS, signs)
    pairs = shape.sides.n_pairs * shape.background.shares
    probes = _ways_to_probe(shape.rho, shape.miss * _PROBES, signs)
    filters = [design_filter(p, words, shape.miss * _FILTER) for words in _FILTER_WORDS]
    survive = [pass_rate(64 * f.long_words, f.long_cutoff, levels) for f, _ in filters]
    checks = [shape.check_cost(probes.passed @ (pairs * share)) for share in survive]
    block = 25 + probes.size * rates.probe  # one query against 512 targets
    slicing = probes.planes * rates.probe / 30  # one target
    # One column in one table. Sketches that outgrow the cache are fetched from all over memory.
    gather = np.interp(shape.sides.n_columns, [1e5, 1e6], [60, 110]) + probes.size / 3 + slicing
    sketch_cost = lru_cache(shape.sketch_cost)

    best = (np.inf, 0, 0, 0, 0, 0)
    for key_bits in KEY_BITS:
        n_tables, met = 0, pairs
        scanning = (
            block * (shape.sides.n_pairs / 512 + len(shape.sides.left))
            + slicing * shape.sides.n_pairs / 2048
        )
        if key_bits:
            lost = np.log1p(-min(float(_collision(np.array(p), key_bits)), 1 - 1e-16))
            n_tables = int(np.ceil(np.log(shape.miss * _TABLES) / lost))
            if n_tables * key_bits > _MOST_KEY_PLANES or 2**key_bits > shape.sides.n_columns / 16:
                break
            met = pairs * _collision(levels, key_bits) * n_tables
            blocks = met.sum() / 512 + 0.7 * n_tables * len(shape.sides.left)
            scanning = block * blocks + gather * n_tables * shape.sides.n_columns
        followed = probes.passed @ met
        for f, words in enumerate(_FILTER_WORDS):
            planes = np.maximum(round_up(probes.planes + n_tables * key_bits, 64), 64 * words)
            sketching = np.array([sketch_cost(int(n)) for n in planes])
            following = followed * 60 + probes.passed @ (met * survive[f]) * words
            costs = (
                sketching
                + shape.sides.n_columns * probes.size * 3
                + scanning
                + following
                + checks[f]
            )
            way = int(np.argmin(costs))
            best = min(best, (costs[way], key_bits, n_tables, way, f, int(planes[way])))

    cost, key_bits, n_tables, way, f, n_planes = best
    real = np.arange(probes.size[way] + 1)
    rate = mismatch(shape.rho, signs, probes.strong[way])
    allowed = cutoff(real, rate, shape.miss * (_PROBES + (0 if n_tables else _TABLES)))
    miss = special.bdtrc(allowed, real, rate).max() + filters[f][1]
    if n_tables:
        miss += (1 - _collision(np.array(p), key_bits)) ** n_tables
    return HashingPlan(
        signs=signs,
        n_planes=n_planes,
        key_bits=key_bits,
        n_tables=n_tables,
        probe_planes=int(probes.planes[way]),
        strong=float(probes.strong[way]),
        cutoffs=tuple(allowed.tolist()),
        bit_filter=filters[f][0],
        miss=float(miss),
        cost=float(cost),
    )
