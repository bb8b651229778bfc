// The part of the float64 check that counts levels: Spearman's and Kendall's correlations on shared
// rows, and the association of categories.
//
// Columns are stored as `check/check.hpp` says. Their values number their distinct levels.
#pragma once

#include "association.hpp"
#include "kendall.hpp"
#include "rerank.hpp"

#define LEVEL_KERNELS KERNEL(correlate_levels) KERNEL(correlate_kendall) KERNEL(associate)
