// Turns columns into their signs on random hyperplanes, and compares those bits.
//
// A sketch is a row of 64-bit words. With probes, it begins with `probes` / 4 words of them and a
// word that counts the real ones. The signs follow, 1 for a negative projection. `scan` is the
// hashing engine's inner loop. `gather_blocks`, `compress`, `weigh_entries` and `list_blocks` are
// the paper's.
#pragma once

#include "compress.hpp"
#include "listing.hpp"
#include "rotate.hpp"
#include "scan.hpp"
#include "sketch.hpp"
#include "tall.hpp"

#define SKETCH_KERNELS  \
  KERNEL(sketch_dense)  \
  KERNEL(sketch_sparse) \
  KERNEL(bucket)        \
  KERNEL(scan) KERNEL(list_blocks) KERNEL(gather_blocks) KERNEL(compress) KERNEL(weigh_entries)
