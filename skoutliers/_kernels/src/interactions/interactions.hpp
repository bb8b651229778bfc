// Interactions: the partial correlation of a target y with the product of two columns a and b.
//
// It follows from the products of 1, a, b, ab and y with each other, on the pair's shared rows. The
// screen gets those as int16 products of panels, [product][left column][right column], with bounds
// on their errors. For complete columns, `screen_sampled` takes them itself, in int8. The check
// fits each listed pair in float64.
#pragma once

#include "factors.hpp"
#include "fit.hpp"
#include "genotypes.hpp"
#include "intervals.hpp"
#include "open_pairs.hpp"
#include "row_sample.hpp"

#define INTERACTION_KERNELS \
  KERNEL(round_factors)     \
  KERNEL(screen_sampled)    \
  KERNEL(multiply_genotypes) KERNEL(screen_interactions) KERNEL(correlate_interactions)
