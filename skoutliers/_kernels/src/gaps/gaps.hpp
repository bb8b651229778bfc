// Finds the candidates among columns with gaps. The manual's derivations have the bounds.
//
// `find_losses` is the gap scan: it lists the pairs that an engine could overlook with zeros in the
// gaps. `screen_shared` is the masked product. Unit columns have -0 in their gaps and nowhere else.
// Gaps come as lists of rows for the scan, and as rows of bits for the product.
// `sum_by_partner` is for a table so narrow that all pairs are summed at once.
#pragma once

#include "loss_bits.hpp"
#include "loss_bytes.hpp"
#include "loss_targets.hpp"
#include "losses.hpp"
#include "masked.hpp"
#include "partner_sums.hpp"
#include "pattern_sums.hpp"
#include "shared_rows.hpp"

#define GAP_KERNELS \
  KERNEL(sum_by_partner) KERNEL(find_losses) KERNEL(gap_bits) KERNEL(screen_shared)
