// The Hamming filter, and the listing of marked pairs of blocks through it.
#pragma once

#include "simd.hpp"

namespace kernels {
namespace {

INLINE const u64* signs_of(const Sketches& sketches, i64 column) {
  return sketches.data + column * sketches.stride + sketches.first_sign;
}

INLINE bool passes(const BitFilter& filter, const u64* a, const u64* b) {
  i64 distance = 0, w = 0;
  FOR_UNROLLED (int stage = 0; stage < 2; ++stage) {
    for (; w < filter.words[stage]; w += 4)
      FOR_UNROLLED (int k = 0; k < 4; ++k) distance += __builtin_popcountll(a[w + k] ^ b[w + k]);
    if (smaller(distance, 64 * w - distance) > filter.cutoff[stage]) return false;
  }
  return true;
}

// Resumes at row `start` of the marks' left blocks, laid end to end.
void list_blocks(const Listing& job, Output& result) {
  const Blocks left = job.left, right = job.right;
  const BitFilter filter = job.filter;
  Output out = result;
  for (i64 row = job.start; row < job.n_marks * left.size; ++row) {
    if (out.capacity - out.count < right.size) {
      out.next = row;
      break;
    }
    const i32* mark = job.marks + row / left.size * 2;
    const i64 k = row % left.size;
    const i32 i = left.members[mark[0] * left.size + k];
    if (i < 0) continue;
    const i32* partners = right.members + mark[1] * right.size;
    const u64* a = signs_of(left.sketches, i);
    for (i64 c = job.same && partners[k] == i ? k + 1 : 0; c < right.size; ++c) {
      if (partners[c] < 0) continue;
      ++out.compared;
      if (passes(filter, a, signs_of(right.sketches, partners[c]))) emit(out, i, partners[c]);
    }
  }
  result = out;
}

}  // namespace
}  // namespace kernels
