// Bit-sliced columns: a vector holds one bit of each, so an instruction serves hundreds of them.
//
// Column c has bit c / kWords of the 64-bit lane c % kWords.
#pragma once

#include "simd.hpp"

namespace kernels {
namespace {

constexpr int kSliced = kBytes * 8, kWords = kBytes / 8;

// Three of the six stages of a 64 x 64 bit transposition, on rows Step apart, in every lane.
template <int Step, int Stride>
INLINE void swap_bits(U64* rows) {
  U64 v[8];
  FOR_UNROLLED (int i = 0; i < 8; ++i) v[i] = rows[i * Step * Stride];
  FOR_UNROLLED (int half = 1; half < 8; half *= 2) {
    const int shift = half * Step;
    const u64 low = ~u64(0) / ((u64(1) << shift) + 1);
    FOR_UNROLLED (int i = 0; i < 8; ++i)
      if (!(i & half)) {
        const U64 a = v[i], b = v[i + half];
        v[i] = (a & low) | (b << shift & ~low);
        v[i + half] = (a >> shift & low) | (b & ~low);
      }
  }
  FOR_UNROLLED (int i = 0; i < 8; ++i) rows[i * Step * Stride] = v[i];
}

// From a word of each column to a vector for each of its 64 bits. The vectors lie Stride apart.
template <int Stride = 1>
INLINE void slice_words(U64* rows) {
  for (int k = 0; k < 8; ++k) swap_bits<1, Stride>(rows + k * 8 * Stride);
  for (int k = 0; k < 8; ++k) swap_bits<8, Stride>(rows + k * Stride);
}

// Calls body(column) for each set bit.
template <class Body>
INLINE void each_sliced(U64 bits, Body body) {
  for (u32 lanes = nonzero_words(bits); lanes; lanes &= lanes - 1)
    for (u64 lane = __builtin_ctz(lanes), left = bits[lane]; left; left &= left - 1)
      body(i64(__builtin_ctzll(left) * kWords + lane));
}

// The bits of the columns from `first` up to `end`. Either may lie outside of the vector.
class SlicedRanges {
 public:
  SlicedRanges() : from_(kSliced + 1) {
    from_[kSliced] = U64{};
    for (int c = kSliced - 1; c >= 0; --c) {
      from_[c] = from_[c + 1];
      from_[c][c % kWords] |= u64(1) << c / kWords;
    }
  }

  INLINE U64 operator()(i64 first, i64 end) const { return from(first) & ~from(end); }

 private:
  INLINE U64 from(i64 c) const { return from_[smaller<i64>(larger<i64>(c, 0), kSliced)]; }

  Buffer<U64> from_;
};

}  // namespace
}  // namespace kernels
