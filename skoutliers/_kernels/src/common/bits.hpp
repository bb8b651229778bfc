// Lists the set bits of a word.
#pragma once

#include "simd.hpp"

namespace kernels {
namespace {

constexpr int kSpareBits = 16;

// Writes `first` plus the place of each set bit, times the scale, and up to kSpareBits entries
// more. Returns how many bits there are.
template <int Scale = 1, class Place>
INLINE i64 list_bits(u64 bits, i64 first, Place* to) {
  constexpr int kAtOnce = 4;
  const i64 count = __builtin_popcountll(bits);
#ifdef __AVX512BW__
  if (count > kAtOnce) {
    const I32 places =
        Scale * (I32{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15} + i32(first));
    FOR_UNROLLED (int k = 0; k < 64; k += kLanes) {
      const u16 own = u16(bits >> k);
      const __m512i listed = _mm512_maskz_compress_epi32(own, __m512i(places + Scale * k));
      if constexpr (sizeof(Place) == 4)
        store(to, listed);
      else
        store(to, _mm512_cvtepi32_epi16(listed));
      to += __builtin_popcount(own);
    }
    return count;
  }
#endif
  do  // a few at a time, whether or not there are so many: fewer branches to miss
    FOR_UNROLLED (int k = 0; k < kAtOnce; ++k, bits &= bits - 1) {
      i32 place = Scale * (i32(first) + lowest_bit(bits));
      asm("" : "+r"(place));  // or GCC gathers them in a vector, at a loss
      *to++ = Place(place);
    }
  while (bits);
  return count;
}

}  // namespace
}  // namespace kernels
