// Kernels that count levels. Most are part of the float64 check: Spearman's and Kendall's
// correlations on shared rows, and the association of categories. Their columns are stored as
// `check/check.hpp` says, with values that number their distinct levels.
//
// `screen_dosages` screens a band or a tile of genotypes, which `pack_dosages` prepares.
// `scan_mismatches` screens all their pairs, within the limits from `limit_mismatches`.
#pragma once

#include "association.hpp"
#include "band.hpp"
#include "changes.hpp"
#include "dosages.hpp"
#include "frechet.hpp"
#include "kendall.hpp"
#include "mismatches.hpp"
#include "rerank.hpp"

#define LEVEL_KERNELS                                                                    \
  KERNEL(correlate_levels)                                                               \
  KERNEL(correlate_kendall)                                                              \
  KERNEL(associate) KERNEL(pack_dosages) KERNEL(screen_dosages) KERNEL(limit_mismatches) \
      KERNEL(scan_mismatches)
