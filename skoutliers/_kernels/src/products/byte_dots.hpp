// The int8 products of one whole column with a few others, pair by pair.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

constexpr u8 kShift = 64;     // makes a left side's bytes positive
constexpr int kTogether = 4;  // pairs of one left column, that share its loads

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
