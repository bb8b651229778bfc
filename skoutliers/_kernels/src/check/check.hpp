// The float64 check: the correlations of listed pairs on their shared rows.
//
// Columns are first stored without loss in a chunk of bytes: a header of 64 bytes for each, then
// their values in whole steps of 64 rows. Sums are taken in a fixed order, so every tier gives the
// same bits. The least-squares fits for covariates are here too, since pairs are fitted again.
#pragma once

#include "adjust.hpp"
#include "bicor.hpp"
#include "checker.hpp"
#include "correlate.hpp"
#include "listed.hpp"
#include "regression.hpp"
#include "short_pairs.hpp"
#include "store.hpp"
#include "sums.hpp"
#include "tall_dots.hpp"
#include "weighted.hpp"

#define CHECK_KERNELS     \
  KERNEL(store_dense)     \
  KERNEL(store_sparse)    \
  KERNEL(correlate)       \
  KERNEL(correlate_bicor) \
  KERNEL(correlate_weighted) KERNEL(correlate_partial) KERNEL(adjust) KERNEL(survey_fits)
