// The int8 products of one whole column with a few others, pair by pair.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

constexpr u8 kShift = 64;     // makes a left side's bytes positive
constexpr int kTogether = 4;  // pairs of one left column, that share its loads

constexpr int kSpareBits = 4;

// Writes `first` plus the place of each set bit, times the scale, and up to kSpareBits entries
// more. Returns how many bits there are.
template <int Scale = 1, class Place>
INLINE i64 list_bits(u64 bits, i64 first, Place* to) {
  const i64 count = __builtin_popcountll(bits);
  do  // a few at a time, whether or not there are so many: fewer branches to miss
    FOR_UNROLLED (int k = 0; k < kSpareBits; ++k, bits &= bits - 1) {
      i32 place = Scale * (i32(first) + lowest_bit(bits));
      asm("" : "+r"(place));  // or GCC gathers them in a vector, at a loss
      *to++ = Place(place);
    }
  while (bits);
  return count;
}

// Columns are `depth` bytes each, a multiple of 64.
INLINE void shift_column(const i8* from, i64 depth, u8* __restrict to) {
  for (i64 k = 0; k < depth; k += kBytes) store(to + k, load<U8>(from + k) + kShift);
}

// Each product includes kShift times the sum of its partner's bytes.
template <int N>
INLINE void dot_bytes(const u8* shifted, const i8* columns, const i32* partners, i64 depth,
                      u32* products) {
  const i8* from[N];
  U32 sums[N];
  FOR_UNROLLED (int c = 0; c < N; ++c) {
    from[c] = columns + partners[c] * depth;
    sums[c] = U32{};
  }
  i64 k = 0;
  for (; k + 2 * kBytes <= depth; k += 2 * kBytes) {
    const U32 a = load<U32>(shifted + k), b = load<U32>(shifted + k + kBytes);
    FOR_UNROLLED (int c = 0; c < N; ++c)
      sums[c] +=
          add_halves(dot2(a, load<U32>(from[c] + k)) + dot2(b, load<U32>(from[c] + k + kBytes)));
  }
  if (kBytes == 64 && k < depth)
    FOR_UNROLLED (int c = 0; c < N; ++c)
      sums[c] = add_dot4(sums[c], load<U32>(shifted + k), load<U32>(from[c] + k));
  if constexpr (N == 4) return add_lanes(sums, products);
  FOR_UNROLLED (int c = 0; c < N; ++c) products[c] = add_lanes(sums[c]);
}

}  // namespace
}  // namespace kernels
