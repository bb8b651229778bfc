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
  i64 distance = 0, w = 4;
  FOR_UNROLLED (int k = 0; k < 4; ++k) distance += __builtin_popcountll(a[k] ^ b[k]);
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
  const i64 n_marks = marks.shape[0];
  // The first words, tested inline, turn a pair away if they differ in more bits than the cutoff,
  // and agree in more.
  constexpr int kHead = 4;
  const u64 least_apart = filter.short_cutoff + 1;
  const u64 n_apart = larger<i64>(0, 64 * kHead - 2 * filter.short_cutoff - 1);
  Buffer<const u64*> signs(right.size);
  Buffer<i32> partners(right.size);
  for (i64 m = start / left.size; m < n_marks; ++m) {
    const i32* own = left.members + marks[2 * m] * left.size;
    const i32* theirs = right.members + marks[2 * m + 1] * right.size;
    const i32* coming = right.members + marks[2 * smaller(m + 2, n_marks - 1) + 1] * right.size;
    __builtin_prefetch(right.members + marks[2 * smaller(m + 8, n_marks - 1) + 1] * right.size);
    i64 n = 0;
    for (i64 c = 0; c < right.size; ++c) {
      __builtin_prefetch(signs_of(right.sketches, larger(coming[c], 0)));
      partners[n] = theirs[c];
      signs[n] = signs_of(right.sketches, larger(theirs[c], 0));
      n += theirs[c] >= 0;
    }
    const bool is_itself = same && own[0] == theirs[0];
    for (i64 k = 0, first = 0; k < left.size; ++k) {
      if (own[k] < 0) continue;
      first += is_itself;
      if (m * left.size + k < start) continue;
      if (out.capacity - out.count < n) {
        out.next = m * left.size + k;
        return out;
      }
      out.compared += n - first;
      const u64* a = signs_of(left.sketches, own[k]);
      u64 head[kHead];
      FOR_UNROLLED (int w = 0; w < kHead; ++w) head[w] = a[w];
      for (i64 c = first; c < n; ++c) {
        u64 distance = 0;
        FOR_UNROLLED (int w = 0; w < kHead; ++w)
          distance += __builtin_popcountll(head[w] ^ signs[c][w]);
        if (__builtin_expect(distance - least_apart >= n_apart, 0) && passes(filter, a, signs[c]))
          emit(out, own[k], partners[c]);
      }
    }
  }
  return out;
}

}  // namespace
}  // namespace kernels
