"""The native inner loops, as functions from arrays to arrays.

Only `tiers` imports the compiled extension, and ``src/kernels.hpp`` describes the layouts. Every
tier gives the same bits, so workers with different CPUs can share a search.
"""

from .buffers import Proposal, round_up
from .check import correlate, correlate_shared
from .columns import (
    HAS_GAP,
    VARIES,
    Source,
    SparseSource,
    moments,
    standardise,
    survey,
    unit_columns,
)
from .compression import compress, gather_blocks
from .products import INT8_LIMIT, Quantised, multiply, quantise, screen
from .sketches import BitFilter, Buckets, Keys, Planes, bucket, list_blocks, scan, sketch
from .tiers import has_vnni, tier_name

__all__ = [
    "HAS_GAP",
    "INT8_LIMIT",
    "VARIES",
    "BitFilter",
    "Buckets",
    "Keys",
    "Planes",
    "Proposal",
    "Quantised",
    "Source",
    "SparseSource",
    "bucket",
    "compress",
    "correlate",
    "correlate_shared",
    "gather_blocks",
    "has_vnni",
    "list_blocks",
    "moments",
    "multiply",
    "quantise",
    "round_up",
    "scan",
    "screen",
    "sketch",
    "standardise",
    "survey",
    "tier_name",
    "unit_columns",
]
