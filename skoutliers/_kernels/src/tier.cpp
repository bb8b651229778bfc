// One tier of kernels: the build compiles this file once for each instruction set.
//
// All of it has internal linkage and instantiates no standard template. Otherwise the linker could
// keep the AVX-512 copy of a shared inline function and call it on a CPU without AVX-512.
#include "adjust.hpp"
#include "axes.hpp"
#include "bicor.hpp"
#include "check.hpp"
#include "codes.hpp"
#include "compress.hpp"
#include "dosages.hpp"
#include "kendall.hpp"
#include "listing.hpp"
#include "lookup.hpp"
#include "losses.hpp"
#include "masked.hpp"
#include "project.hpp"
#include "ranks.hpp"
#include "rerank.hpp"
#include "scan.hpp"
#include "screen.hpp"
#include "sketch.hpp"
#include "sparse_panel.hpp"
#include "sparse_product.hpp"
#include "survey.hpp"

namespace kernels {

extern const Tier TIER;
const Tier TIER = {
    survey,
    list_gaps,
    moments,
    standardise,
    quantise,
    sketch_dense,
    sketch<SparsePanel>,
    bucket,
    scan,
    list_blocks,
    gather_blocks,
    compress,
    multiply,
    screen,
    project,
    screen_projected,
    code_columns,
    screen_coded,
    screen_sparse,
    find_losses,
    screen_shared,
    pack_dosages,
    screen_dosages,
    store_dense,
    store_sparse,
    rank_dense,
    rank_sparse,
    correlate,
    correlate_levels,
    correlate_kendall,
    correlate_weighted,
    correlate_bicor,
    correlate_partial,
    adjust,
    survey_fits,
    gap_bits,
    encode_pairs,
    decode_pairs,
    mark_columns,
    fill_quotas,
    count_ranges,
    deal_pairs,
    sort_pairs,
    keep_greedily,
};

}  // namespace kernels
