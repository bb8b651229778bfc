"""The native inner loops, as functions from arrays to arrays.

Only `tiers` imports the compiled extension, and each folder in ``src`` describes its layouts.
Every tier gives the same bits, so workers with different CPUs can share a search.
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
from .columns import (
    DIFFERS,
    INFINITE,
    NO_MOVES,
    NOT_ZERO,
    Source,
    SparseSource,
    Units,
    moments,
    rank,
    rank_entries,
    standardise,
    survey,
)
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
from .pairs import (
    Checked,
    Each,
    Wanted,
    decode,
    encode,
    encode_pairs,
    fill_quotas,
    keep_wanted,
    mark_columns,
    mark_paired,
    strongest_first,
    walk_greedily,
)
from .products import (
    INT8_LIMIT,
    Dosages,
    Quantised,
    SparseLines,
    multiply,
    pack_dosages,
    quantise,
    screen,
    screen_dosages,
    screen_sparse,
)
from .sketches import (
    BitFilter,
    Buckets,
    Keys,
    Planes,
    bucket,
    compress,
    gather_blocks,
    list_blocks,
    scan,
    sketch,
    weigh_entries,
)
from .tiers import has_dot_product, tier_name
from .weights import Adjustment, OwnFits, adjust, correlate_partial, correlate_weighted, survey_fits
