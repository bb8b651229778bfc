"""The native inner loops, as functions from arrays to arrays.

Only `tiers` imports the compiled extension, and ``src/kernels.hpp`` describes the layouts. Every
tier gives the same bits, so workers with different CPUs can share a search.
"""

from .axes import (
    BOX_AXES,
    MOST_GAIN,
    Axes,
    Projected,
    project,
    screen_projected,
)
from .buffers import Proposal, round_up
from .check import (
    StoredColumns,
    correlate,
    correlate_bicor,
    correlate_kendall,
    correlate_levels,
    store,
)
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
    NO_MOVES,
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
    MOST_CODES,
    Coded,
    LookupRule,
    Rotation,
    code_columns,
    count_codes,
    draw_dithers,
    draw_rotation,
    rotated_depth,
    screen_coded,
)
from .products import INT8_LIMIT, Quantised, SparseLines, multiply, quantise, screen, screen_sparse
from .ranks import rank, rank_entries
from .sketches import BitFilter, Buckets, Keys, Planes, bucket, list_blocks, scan, sketch
from .tiers import has_dot_product, tier_name
from .weights import Adjustment, OwnFits, adjust, correlate_partial, correlate_weighted, survey_fits
