// Reads the user's table: which columns vary, where their gaps are, their ranks, and unit columns.
//
// A table has any number type and any strides, and is read in place. `ColumnReader` is the one way
// to get a dense column's values. Sixteen columns travel together as a panel, [rows][16], so that a
// vector holds one row of several columns. A unit column is centred and scaled to length 1.
#pragma once

#include "numbers.hpp"
#include "panel.hpp"
#include "ranks.hpp"
#include "reader.hpp"
#include "shuffle.hpp"
#include "sparse_panel.hpp"
#include "survey.hpp"
#include "values.hpp"

#define COLUMN_KERNELS \
  KERNEL(survey)       \
  KERNEL(list_gaps)    \
  KERNEL(moments) KERNEL(standardise) KERNEL(rank_dense) KERNEL(rank_sparse) KERNEL(draw_rows)
