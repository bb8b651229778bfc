"""The native inner loops, as functions from arrays to arrays.

Only `tiers` imports the compiled extension, and ``src/kernels.hpp`` describes the layouts. Every
tier gives the same bits, so workers with different CPUs can share a search.
"""

from .axes import (
    BOX_AXES,
    MOST_GAIN,
    Axes,
    Projected,
    as_points,
    project,
    screen_projected,
    similar_together,
)
from .buffers import Proposal, round_up
from .check import Shelf, correlate, correlate_kendall, correlate_levels, store
from .codes import (
    Checked,
    Each,
    decode,
    encode,
    encode_pairs,
    fill_quotas,
    mark_columns,
    strongest_first,
    walk_greedily,
)
from .columns import (
    DIFFERS,
    INFINITE,
    NOT_ZERO,
    Source,
    SparseSource,
    Units,
    moments,
    standardise,
    survey,
)
from .compression import compress, gather_blocks
from .dosages import Dosages, pack_dosages, screen_dosages
from .gaps import (
    GapLists,
    Patterns,
    SharedRows,
    find_losses,
    find_patterns,
    list_gaps,
    screen_shared,
)
from .lookups import (
    LOOKUP_RUN,
    MOST_LOOKUP_DEPTH,
    Coded,
    LookupRule,
    Turn,
    draw_turn,
    screen_coded,
    turn_columns,
)
from .products import INT8_LIMIT, Quantised, SparseLines, multiply, quantise, screen, screen_sparse
from .ranks import rank, rank_entries
from .sketches import BitFilter, Buckets, Keys, Planes, bucket, list_blocks, scan, sketch
from .tiers import has_dot_product, tier_name
from .weights import Adjustment, adjust, correlate_weighted

__all__ = [
    "BOX_AXES",
    "DIFFERS",
    "INFINITE",
    "INT8_LIMIT",
    "LOOKUP_RUN",
    "MOST_GAIN",
    "MOST_LOOKUP_DEPTH",
    "NOT_ZERO",
    "Adjustment",
    "Axes",
    "BitFilter",
    "Buckets",
    "Checked",
    "Coded",
    "Dosages",
    "Each",
    "GapLists",
    "Keys",
    "LookupRule",
    "Patterns",
    "Planes",
    "Projected",
    "Proposal",
    "Quantised",
    "SharedRows",
    "Shelf",
    "Source",
    "SparseLines",
    "SparseSource",
    "Turn",
    "Units",
    "adjust",
    "as_points",
    "bucket",
    "compress",
    "correlate",
    "correlate_kendall",
    "correlate_levels",
    "correlate_weighted",
    "decode",
    "draw_turn",
    "encode",
    "encode_pairs",
    "fill_quotas",
    "find_losses",
    "find_patterns",
    "gather_blocks",
    "has_dot_product",
    "list_blocks",
    "list_gaps",
    "mark_columns",
    "moments",
    "multiply",
    "pack_dosages",
    "project",
    "quantise",
    "rank",
    "rank_entries",
    "round_up",
    "scan",
    "screen",
    "screen_coded",
    "screen_dosages",
    "screen_projected",
    "screen_shared",
    "screen_sparse",
    "similar_together",
    "sketch",
    "standardise",
    "store",
    "strongest_first",
    "survey",
    "tier_name",
    "turn_columns",
    "walk_greedily",
]
