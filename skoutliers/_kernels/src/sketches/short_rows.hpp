// The rows of a panel in 16 bits, for the rotations.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

// A panel's row of 16-bit numbers, or as much of it as a vector holds. Their sums may wrap around.
using ShortRow = u16 __attribute__((vector_size(kBytes < 2 * kPanel ? kBytes : 2 * kPanel)));

// Signed numbers times a fraction of 2^15, rounded. Both halves of `fraction` hold it.
INLINE ShortRow times(ShortRow x, u32 fraction) {
#if defined(__AVX2__)
  return ShortRow(_mm256_mulhrs_epi16(__m256i(x), _mm256_set1_epi32(fraction)));
#elif defined(NEON_TIER)
  return ShortRow(vqrdmulhq_s16(int16x8_t(x), int16x8_t(U32{} + fraction)));
#else
  FOR_LANES (int l = 0; l < kShorts; ++l) x[l] = u16((i16(x[l]) * i16(fraction) + (1 << 14)) >> 15);
  return x;
#endif
}
INLINE F32 times(F32 x, float factor) { return x * factor; }

// A panel's row of floats times a factor and plus a term, to the nearest 16-bit numbers.
INLINE void round_row(const float* from, float factor, float term, u16* to) {
#if defined(__AVX2__)
  auto half = [=](int l) { return _mm256_cvtps_epi32(load<__m256>(from + l) * factor + term); };
  store(to, _mm256_permute4x64_epi64(_mm256_packs_epi32(half(0), half(8)), 0xd8));
#else
  u32 words[kPanel];
  for (int l = 0; l < kPanel; l += kLanes)
    store(words + l, load<F32>(from + l) * factor + term + kRounder);
  FOR_LANES (int l = 0; l < kPanel; ++l) to[l] = u16(words[l]);
#endif
}

}  // namespace
}  // namespace kernels
