"""The cost model's rates: nanoseconds on one thread, or with "_in_" a multiple of another rate.

Only their ratios matter, and they only ever affect speed. The benchmark suite ``sweep`` shows how
well they choose.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels


@dataclass(frozen=True)
class MeasuredRates:
    """Rounded from the benchmark suite ``costs``, which measures every one of them."""

    # These depend on the instruction set.
    read: float  # one cell, standardised
    rotate: float  # one entry of a Walsh-Hadamard transform
    int8: float  # one multiplication and addition
    float32: float  # the same in BLAS
    look_up: float  # one code of one pair
    probe: float  # one probe of one query against a block of targets
    check_byte: float  # one stored byte of one pair in the check

    # The hashing engine.
    read_to_sketch: float = 2.5  # one cell
    draw_plane: float = 0.5  # one row of a table of signs, taken as a plane
    pack_plane: float = 0.15  # one sign, packed into the sketch
    choose_probe: float = 5.0  # one probe of one column
    query: float = 20.0  # one query against a block of targets, apart from its probes
    far_probe: float = 0.7  # more, for a probe whose plane is not in the first-level cache
    follow: float = 45.0  # one pair that passes the probes

    # Products.
    quantise_in_reads: float = 1.0  # one cell, rounded to int8
    code_in_reads: float = 2.5  # one cell, rotated, coded and rounded
    int8_pair: float = 0.6  # holding one int8 product against the threshold
    float32_pair: float = 2.5  # the same for a float32 one
    look_up_pair: float = 0.15  # the same for a sum of look-ups
    sparse_product: float = 4.0  # one multiplication of stored entries
    sparse_entry: float = 60.0  # one stored entry, prepared
    dosage_word: float = 2.0  # 64 rows of one pair of packed dosages, in the check
    dosage_row: float = 0.03  # one listed row of one pair, in their screen

    # Gaps.
    loss_row: float = 0.012  # one gap of one query against one target that is at risk
    masked_pair: float = 1.0  # holding one product against the threshold on its shared rows
    masked_row: float = 0.07  # one row of one column's sums for one pattern of gaps

    # The check.
    check_pair: float = 60.0  # one pair, apart from its rows
    store_in_reads: float = 1.0  # one cell, stored
    check_gapped_byte: float = 0.22  # one stored byte of a pair with gaps
    rerank_byte: float = 1.0  # the same, ranked again, with few levels
    rerank_many_byte: float = 5.0  # the same, with more levels than a byte holds
    shift_row: float = 1.0  # one row of a pair without ties, whose ranks are shifted
    shift_gap: float = 0.02  # more, for each of its gaps


@dataclass(frozen=True)
class Rates(MeasuredRates):
    """Adds the rates of steps that cannot be timed alone. No benchmark measures these.

    They are estimates, set by hand on an AVX2 processor. Each group names the benchmark in which a
    poor one would show.
    """

    # The hashing engine: suites `headline` and `scaling`.
    slice_plane_in_probes: float = 1 / 30  # one plane of one target, transposed
    probe_plane: float = 0.5  # one plane of one column, among which its probes are chosen
    fetch_near: float = 40.0  # one column in one table, while the sketches fit the cache
    fetch_far: float = 110.0  # the same, from all over memory
    fetch_probe: float = 1 / 3  # each of that column's probes
    filter_word: float = 1.2  # one word of the filter, for a pair that passes the probes
    sizing: float = 5e6  # planning this engine

    # AMX: the rows "exact" and "cartesian" in suite `headline`.
    tiled_in_int8: float = 1.0  # one multiplication in the product of whole tiles

    # Principal axes: Fashion-MNIST in suite `cliffs`.
    project_in_reads: float = 1.0  # one cell, prepared for the axes, apart from its product
    pack_axis: float = 12.0  # one coordinate of one column, rounded and packed
    fit_axes: float = 2.0  # fitting the axes, for each row and the square of their number
    head_pair: float = 0.15  # holding one product of heads against the threshold
    refine_pair: float = 20.0  # one pair that the heads do not rule out, apart from its rows
    refine_in_int8: float = 2.5  # each of those rows

    # Look-ups and the sparse product: the top k of noise, and GCIDE, in suite `cliffs`.
    table_in_look_ups: float = 200.0  # one code of a right column, in a tile's tables
    marked_pair: float = 5.0  # one pair that the codes do not rule out, apart from its rows
    marked_in_int8: float = 1.6  # each of those rows
    sparse_visit: float = 30.0  # one stored entry, against one block of other columns

    # The Cartesian engine: its row in suite `headline`.
    compress: float = 0.2  # one entry of one block's compressed column, packed and shifted
    detect_in_int8: float = 0.7  # one multiplication of small entries
    detect_in_look_ups: float = 1.2  # one code of the smallest entries, with its tables
    detect_entry: float = 2.0  # one entry of the product, weighed and marked
    list_pair: float = 4.0  # one pair of two marked blocks

    # Categories: suite `screening`.
    category_row: float = 2.5  # one row of a pair with a category, in the check

    # Gaps: suite `gaps`.
    shift_in_bytes: float = 0.2  # of the cost of shifting ranks, if the columns are short
    dosage_pair: float = 2.5  # holding one table of counts against the threshold
    stratify: float = 400.0  # one column of sorted dosages, counted, sorted and listed
    limit_strata: float = 25.0  # the limits of two of their strata
    decide_dosages: float = 20.0  # one pair that those leave open, apart from its rows
    loss_decide: float = 1.5  # one gap of a pair that the bytes do not rule out
    loss_in_reads: float = 3.5  # one cell, prepared as a target and as a query
    int16_in_int8: float = 1.8  # one multiplication in the masked product
    masked_in_reads: float = 4.0  # one cell, prepared for the masked product

    @property
    def tiled_int8(self) -> float:
        return self.int8 * self.tiled_in_int8


BLOCK_TARGETS = 512  # that `query` and `probe` are for
_NEAR_PLANES = 400
CACHED_COLUMNS, UNCACHED_COLUMNS = 1e5, 1e6  # the widths at which `fetch_near` and `fetch_far` hold

_BY_TIER = {
    "avx512": Rates(
        read=2.8, rotate=0.15, int8=0.013, float32=0.031, look_up=0.011, probe=1.15, check_byte=0.12
    ),
    "avx2": Rates(
        read=3.2, rotate=0.15, int8=0.013, float32=0.04, look_up=0.011, probe=1.7, check_byte=0.14
    ),
    "portable": Rates(
        read=4.5, rotate=0.5, int8=0.1, float32=0.04, look_up=0.03, probe=5.0, check_byte=0.25
    ),
}
# Not measured: the portable tier's, with the products scaled by their counts of instructions.
_BY_TIER["neon"] = replace(_BY_TIER["portable"], int8=0.05, look_up=0.025)
_NO_CODES = {"detect_in_look_ups": math.inf}  # detection uses the dot product for all entries
_VNNI = replace(_BY_TIER["avx512"], int8=0.008, int8_pair=0.4, look_up=0.016, **_NO_CODES)
_BY_DOT_PRODUCT = {
    "vnni": _VNNI,
    "amx": replace(_VNNI, tiled_in_int8=0.25),
    "dot": replace(_BY_TIER["neon"], int8=0.015, **_NO_CODES),
}


def share_of_far_planes(n_planes: ArrayLike) -> np.ndarray:
    """Of a block's transposed planes, those that the first-level cache does not hold."""
    return np.maximum(0, 1 - _NEAR_PLANES / np.asarray(n_planes))


def current_rates() -> Rates:
    """The constants for the kernels in use."""
    return _BY_DOT_PRODUCT.get(_kernels.dot_product()) or _BY_TIER[_kernels.tier_name()]
