// Ranks without a sort. Values are dealt out to buckets of a few each, by a rising map that follows
// their distribution. A value's rank is then its bucket's start, plus the smaller values in there.
#pragma once

#include "common/loops.hpp"

namespace kernels {
namespace {

template <class Real>
struct Kinds;
template <>
struct Kinds<float> {
  using Vector = F32;
  using Bits = i32;
  using Unsigned = u32;
  static constexpr i32 kBinade = 1 << 23;
};
template <>
struct Kinds<double> {
  using Vector = F64;
  using Bits = i64;
  using Unsigned = u64;
  static constexpr i64 kBinade = i64(1) << 52;
};

template <class Real>
class Buckets {
 public:
  static constexpr i64 kMostValues =
      (2 << 20) / sizeof(Real);  // beyond which a sort suits the caches better

  explicit Buckets(i64 most)
      : grouped_(most + kWindow), own_(most), starts_(most / kInABucket + kMostBins + 3) {}

  // False if so many different values share a bucket that a sort would be faster.
  bool deal(const Real* x, i64 n) {
    for (i64 k = n; k < n + kWindow; ++k) grouped_[k] = kNaN;
    if (n <= kFew) {
      std::memcpy(grouped_, x, n * sizeof(Real));
      std::memset(own_, 0, n * sizeof(u32));
      starts_[0] = 0;
      starts_[1] = u32(n);
      return true;
    }
    const int bin_bits = smaller(kMostBinBits, 63 - __builtin_clzll(u64(n / kInABin)));
    write_keys(x, n, bin_bits + kFractionBits);
    const u32 n_buckets = choose_buckets(n, 1 << bin_bits);
    u32* __restrict places = starts_ + 1, * __restrict own = own_;
    Real* __restrict grouped = grouped_;
    u32 before = 0, largest = 0;
    for (u32 b = 0; b < n_buckets; ++b) {
      const u32 size = places[b];
      places[b] = before;
      before += size;
      largest = larger(largest, size);
    }
    for (i64 top = 0; top < n; top += kBatch) {
      const i64 rows = smaller(kBatch, n - top);
      u32 to[kBatch];
      read_ahead(
          rows, [=](i64 k) { return own[top + k]; },
          [&](i64 k, u32 bucket) {
            __builtin_prefetch(grouped + (to[k] = places[bucket]++), 1);  // up to the next start
          });
      read_ahead(
          rows, [&](i64 k) { return to[k]; },
          [=](i64 k, u32 place) { grouped[place] = x[top + k]; });
    }
    starts_[0] = 0;
    return largest <= kFew || mark_ties(n_buckets) <= u64(n) * kMostCompared;
  }

  // Calls body(row, how many values are smaller, how many are not larger). For gaps, both are
  // meaningless, and the first is below n.
  template <class Body>
  INLINE void each_place(const Real* x, i64 n, Body body) const {
    const u32 *starts = starts_, *own = own_;
    const Real* grouped = grouped_;
    for (i64 top = 0; top < n; top += kBatch) {
      const i64 rows = smaller(kBatch, n - top);
      u32 edges[kBatch][2];
      for (i64 k = 0; k < rows; ++k) std::memcpy(edges[k], starts + own[top + k], sizeof edges[k]);
      for (i64 k = 0; k < rows; ++k) __builtin_prefetch(grouped + (edges[k][0] & ~kTied));
      for (i64 k = 0; k < rows; ++k) {
        const u32 start = edges[k][0], end = edges[k][1] & ~kTied;
        if (start & kTied) {
          body(top + k, start & ~kTied, end);
          continue;
        }
        u32 below = 0, up_to = 0, at = start;
        do  // a window may reach into later buckets, whose values are larger
          FOR_UNROLLED (int part = 0; part < kWindow; part += kStep, at += kStep) {
            const Vector values = load<Vector>(grouped + at);
            below += count(values < x[top + k]);
            up_to += count(values <= x[top + k]);
          }
        while (at < end);
        body(top + k, start + below, start + up_to);
      }
    }
  }

 private:
  using Vector = typename Kinds<Real>::Vector;
  using Bits = typename Kinds<Real>::Bits;
  using Unsigned = typename Kinds<Real>::Unsigned;
  static constexpr Real kNaN = Real(__builtin_nan(""));
  static constexpr int kStep = kBytes / sizeof(Real), kWindow = kStep < 8 ? 8 : kStep;
  static constexpr i64 kBatch = 128;               // rows whose waits for memory overlap
  static constexpr i64 kFew = 384 / sizeof(Real);  // values, which are all compared with each other
  static constexpr i64 kInABucket = 3, kInABin = 4;  // values, on average and at the least
  static constexpr int kMostBinBits = 10, kMostBins = 1 << kMostBinBits, kFractionBits = 20;
  static constexpr i64 kSampled = 8192;     // values that are enough to see the distribution
  static constexpr u64 kMostCompared = 96;  // for each value, on average
  static constexpr u32 kTied = 1u << 31;    // in a start: all of the bucket's values are equal

  template <class Mask>
  static INLINE u32 count(Mask lanes) {
    return __builtin_popcount(set_signs(U32(lanes))) / (sizeof(Real) / 4);
  }

  // Keys of so many bits that rise with the values, and the next number for a gap. They follow the
  // values' own bits, less the exponents between 0 and the least size.
  void write_keys(const Real* x, i64 n, int bits) {
    constexpr Bits kSize = Bits(~Unsigned(0) >> 1), kBinade = Kinds<Real>::kBinade;
    const Real far = Real(__builtin_inf());
    Vector lows = Vector{} + far, highs = -lows, leasts = lows;
    for (i64 r = 0; r < n; r += kStep) {
      const Vector v = load<Vector>(x + smaller(r, n - kStep)), size = larger(v, -v);
      lows = smaller(v, lows);
      highs = larger(v, highs);
      leasts = smaller(size > 0 ? size : leasts, leasts);
    }
    Real low = far, high = -far, least = far;
    for (int l = 0; l < kStep; ++l) {
      low = smaller(low, lows[l]);
      high = larger(high, highs[l]);
      least = smaller(least, leasts[l]);
    }
    const Bits floor = larger<Bits>(0, load<Bits>(&least) - kBinade);
    auto key = [=](Real value) {
      const Bits size = larger<Bits>((load<Bits>(&value) & kSize) - floor, 0);
      return Unsigned(value < 0 ? -size : size);
    };
    const Unsigned first = key(low), range = key(high) - first;
    const int excess = 64 - __builtin_clzll(u64(range) | 1) - bits;
    const int down = larger(excess, 0), up = larger(-excess, 0);
    u32* __restrict keys = own_;
    for (i64 r = 0; r < n; ++r)
      keys[r] = x[r] == x[r] ? u32((key(x[r]) - first) >> down) << up : 1u << bits;
  }

  // Each bin of keys gets buckets by its share of a sample, and spreads its keys evenly over them.
  // Replaces the keys by buckets, counts their values, and returns how many buckets there are.
  u32 choose_buckets(i64 n, int n_bins) {
    u32 first[kMostBins + 1], width[kMostBins + 1];
    std::memset(width, 0, (n_bins + 1) * sizeof(u32));
    u32* __restrict own = own_, * __restrict sizes = starts_ + 1;
    const i64 step = n / kSampled | 1;
    count_bins(n / step, width, [=](i64 k) { return own[(k + 1) * step - 1] >> kFractionBits; });
    u32 n_buckets = 0;
    for (int bin = 0; bin <= n_bins; ++bin) {
      width[bin] = u32(width[bin] * step / kInABucket) + 1;
      first[bin] = n_buckets;
      n_buckets += width[bin];
    }
    std::memset(sizes, 0, n_buckets * sizeof(u32));
    for (i64 r = 0; r < n; ++r) {
      const u32 bin = own[r] >> kFractionBits, fraction = own[r] & ((1 << kFractionBits) - 1);
      own[r] = first[bin] + u32(u64(fraction) * width[bin] >> kFractionBits);
    }
    count_bins(n, sizes, [=](i64 r) { return own[r]; });
    return n_buckets;
  }

  // Among the large buckets. Returns how many comparisons the others need.
  u64 mark_ties(u32 n_buckets) {
    u64 comparisons = 0;
    for (u32 b = 0; b < n_buckets; ++b) {
      const u32 size = starts_[b + 1] - starts_[b];
      if (size <= 2 * kWindow) continue;
      const Real* values = grouped_ + starts_[b];
      i32 differ = 0;
      for (u32 k = 1; k < size; ++k) differ |= (values[k] < values[0]) | (values[k] > values[0]);
      if (differ)
        comparisons += u64(size) * size;
      else
        starts_[b] |= kTied;
    }
    return comparisons;
  }

  Buffer<Real> grouped_;
  Buffer<u32> own_, starts_;  // each row's bucket, and each bucket's place among the grouped
};

}  // namespace
}  // namespace kernels
