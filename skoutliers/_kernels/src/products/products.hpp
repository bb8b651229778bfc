// Cheap products of all pairs in a tile. A `screen` emits the pairs that may reach the threshold.
//
// Each screen has a kernel that prepares a panel for it: `quantise` for int8, `project` for the
// principal axes and `code_columns` for look-ups. Bytes are packed as
// [n / 16][depth / 4][16 columns][4 values], or lie column by column for products of single pairs.
// The int16 product serves the screens for gaps and for interactions.
#pragma once

#include "axes.hpp"
#include "byte_dots.hpp"
#include "coding.hpp"
#include "lookup.hpp"
#include "lookup_tables.hpp"
#include "multiply.hpp"
#include "product.hpp"
#include "project.hpp"
#include "quantise.hpp"
#include "screen.hpp"
#include "shorts.hpp"
#include "sparse_product.hpp"

#define PRODUCT_KERNELS    \
  KERNEL(multiply)         \
  KERNEL(quantise)         \
  KERNEL(screen)           \
  KERNEL(project)          \
  KERNEL(screen_projected) \
  KERNEL(code_columns)     \
  KERNEL(screen_coded)     \
  KERNEL(screen_sparse)    \
  KERNEL(round_to_shorts) KERNEL(multiply_shorts) KERNEL(multiply_sparse_shorts)
