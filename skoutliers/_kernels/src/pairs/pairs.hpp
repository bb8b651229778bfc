// Works on lists of pairs: encodes them, sorts them by strength, and selects among them.
//
// A pair's code is its left position times 2^32, plus its right one, so codes sort by left and then
// right. Checked pairs are three parallel arrays: codes, correlations and numbers of shared rows.
#pragma once

#include "codes.hpp"
#include "order.hpp"

#define PAIR_KERNELS    \
  KERNEL(encode_pairs)  \
  KERNEL(decode_pairs)  \
  KERNEL(mark_columns)  \
  KERNEL(mark_paired)   \
  KERNEL(fill_quotas)   \
  KERNEL(rank_pairs)    \
  KERNEL(keep_greedily) \
  KERNEL(keep_wanted)   \
  KERNEL(find_extremes) KERNEL(count_ranges) KERNEL(partition_pairs) KERNEL(sort_pairs)
