// The Hamming filter, and the listing of marked pairs of blocks through it.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

struct Sketches {
  static constexpr int kGiven = 2;
  In<u64, 2> data;
  i64 first_sign;  // in words
  i64 stride = data.shape[1];
};

// A pair passes a stage when its first words differ in at most the cutoff's bits, or agree in at
// most that many.
struct BitFilter {
  static constexpr int kGiven = 4;
  i64 short_words, long_words, short_cutoff, long_cutoff;
  i64 words[2] = {short_words, long_words}, cutoff[2] = {short_cutoff, long_cutoff};
};

// Rows of members, with -1 as padding. Their sketches have no probes.
struct Blocks {
  static constexpr int kGiven = 2;
  In<u64, 2> words;
  In<i32, 2> members;
  Sketches sketches{words, 0};
  i64 n = members.shape[0], size = members.shape[1];
};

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

// `marks` has pairs of block numbers. In the `same` table, a block that meets itself gives each
// pair once. Resumes at row `start` of the marks' left blocks, laid end to end.
Output list_blocks(Blocks left, Blocks right, In<i32, 2> marks, bool same, BitFilter filter,
                   i64 start, Output out) {
  REQUIRE(marks.shape[1] == 2 && out.capacity >= right.size);
  for (i64 row = start; row < marks.shape[0] * left.size; ++row) {
    if (out.capacity - out.count < right.size) {
      out.next = row;
      break;
    }
    const i32* mark = marks + row / left.size * 2;
    const i64 k = row % left.size;
    const i32 i = left.members[mark[0] * left.size + k];
    if (i < 0) continue;
    const i32* partners = right.members + mark[1] * right.size;
    const u64* a = signs_of(left.sketches, i);
    for (i64 c = same && partners[k] == i ? k + 1 : 0; c < right.size; ++c) {
      if (partners[c] < 0) continue;
      ++out.compared;
      if (passes(filter, a, signs_of(right.sketches, partners[c]))) emit(out, i, partners[c]);
    }
  }
  return out;
}

}  // namespace
}  // namespace kernels
