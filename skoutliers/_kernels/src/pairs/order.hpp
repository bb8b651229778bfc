// Puts checked pairs in order: first into ranges of falling size, and then each range.
#pragma once

#include "common/sort.hpp"

namespace kernels {
namespace {

// No correlation is NaN.
struct CheckedPairs {
  static constexpr int kGiven = 3;
  Out<i64> codes;
  Out<double> r;
  Out<u32> shared;
  i64 n = codes.shape[0];
};

// The largest and the smallest size of some correlations.
struct Extremes {
  double high = 0, low = 1;

  Extremes(double high, double low) : high(high), low(low) {}
  Extremes(const double* r, i64 n) {
    F64 highs{}, lows = F64{} + 1;
    i64 k = 0;
    for (; k + kDoubles <= n; k += kDoubles) {
      const F64 size = F64(load<U64>(r + k) << 1 >> 1);
      highs = larger(highs, size);
      lows = smaller(lows, size);
    }
    for (int l = 0; l < kDoubles; ++l) include(highs[l], lows[l]);
    for (; k < n; ++k) include(__builtin_fabs(r[k]), __builtin_fabs(r[k]));
  }

  void include(double other_high, double other_low) {
    high = larger(high, other_high);
    low = smaller(low, other_low);
  }

  // From the distance below `high` to the number of one of so many bins.
  double scale(i64 n_bins) const {
    return high - low > 1e-200 ? double(smaller<i64>(n_bins, INT32_MAX) - 1) / (high - low) : 0;
  }
};

void find_extremes(In<double> r, Out<double> out) {
  REQUIRE(out.shape[0] == 2);
  const Extremes sizes(r, r.shape[0]);
  out[0] = sizes.high;
  out[1] = sizes.low;
}

// Sorts a range of pairs that the cache can hold: by falling size, and then by code.
//
// In a narrow range the sizes are spread about evenly. So one counting pass over as many bins as
// pairs leaves each pair near its place, and an insertion sort does the rest. What it moves are
// items: a pair's size, scaled to a whole number, above the pair's own number.
class RangeSorter {
 public:
  explicit RangeSorter(i64 most)
      : sorter_(most),
        starts_(2 * most + 2),
        scaled_(most),
        items_(most + 1),
        keys_(most),
        codes_(most),
        r_(most),
        shared_(most) {}

  void sort(const CheckedPairs& all, i64 first, i64 n) {
    if (n < 2) return;
    std::memcpy(codes_, all.codes + first, n * sizeof(i64));
    std::memcpy(r_, all.r + first, n * sizeof(double));
    std::memcpy(shared_, all.shared + first, n * sizeof(u32));
    u64* items = items_ + 1;
    items[-1] = 0;
    put_in_bins(items, n);
    insert(items, n);
    for (i64 k = 1; k < n; ++k) {
      if ((items[k] ^ items[k - 1]) >> 32) continue;
      const i64 begin = k - 1;
      while (k < n && !((items[k] ^ items[begin]) >> 32)) ++k;
      break_ties(items + begin, k - begin);
    }
    i64* __restrict codes = all.codes + first;
    double* __restrict r = all.r + first;
    u32* __restrict shared = all.shared + first;
    FOR_LANES (i64 k = 0; k < n; ++k) {
      const u32 from = u32(items[k]);
      codes[k] = codes_[from];
      r[k] = r_[from];
      shared[k] = shared_[from];
    }
  }

 private:
  static constexpr i64 kFew = 24;  // in a bin

  void put_in_bins(u64* items, i64 n) {
    const Extremes sizes(r_, n);
    const int shift = __builtin_clzll(u64(n)) - 33;  // which leaves from n to 2n bins
    const i64 n_bins = i64(1) << (31 - shift);
    const double scale = sizes.scale(INT32_MAX), high = sizes.high, *r = r_;
    u32* __restrict scaled = scaled_, *starts = starts_;
    for (i64 k = 0; k < n; ++k) scaled[k] = u32(i32((high - __builtin_fabs(r[k])) * scale));
    std::memset(starts, 0, n_bins * sizeof(u32));
    count_bins(n, starts, [=](i64 k) { return scaled[k] >> shift; });
    u32 fullest = 0;
    for (i64 bin = 0; bin < n_bins; ++bin) fullest = larger(fullest, starts[bin]);
    _Pragma("GCC unroll 4") for (i64 bin = 0, before = 0; bin < n_bins; ++bin) {
      const u32 count = starts[bin];
      starts[bin] = u32(before);
      before += count;
    }
    auto deal = [=](i64 k, u32 size) { items[starts[size >> shift]++] = u64(size) << 32 | k; };
    read_ahead(n, [=](i64 k) { return scaled[k]; }, deal);
    for (i64 bin = 0, begin = 0; fullest > kFew && bin < n_bins; begin = starts[bin++])
      if (starts[bin] - begin > kFew) sort_crowded(items + begin, starts[bin] - begin);
  }

  // Equal ones stay in the order of their numbers, as `insert` wants them.
  void sort_crowded(u64* items, i64 n) {
    for (i64 k = 0; k < n; ++k) keys_[u32(items[k])] = items[k] >> 32;
    sorter_.sort(items, n, keys_);
    for (i64 k = 0; k < n; ++k) items[k] = keys_[u32(items[k])] << 32 | u32(items[k]);
  }

  // A first pass without a branch settles most bins. The item before the first is 0.
  static void insert(u64* items, i64 n) {
    u64 largest = items[0];
    for (i64 k = 1; k < n; ++k) {
      u64 next = items[k], lower = smaller(largest, next);
      asm("" : "+r"(lower));  // or GCC makes one branch of the two choices
      items[k - 1] = lower;
      largest = larger(largest, next);
    }
    items[n - 1] = largest;
    for (i64 k = 1; k < n; ++k) {
      const u64 item = items[k];
      if (items[k - 1] <= item) continue;
      i64 at = k;
      for (; items[at - 1] > item; --at) items[at] = items[at - 1];
      items[at] = item;
    }
  }

  // Among those whose scaled sizes are equal.
  void break_ties(u64* items, i64 n) {
    u64* keys = keys_;
    for (i64 k = 0; k < n; ++k) keys[u32(items[k])] = ~order_key(__builtin_fabs(r_[u32(items[k])]));
    sorter_.sort(items, n, keys);
    for (i64 k = 0, end; k < n; k = end) {
      for (end = k + 1; end < n && keys[u32(items[end])] == keys[u32(items[k])];) ++end;
      sorter_.sort(items + k, end - k, reinterpret_cast<const u64*>(&codes_[0]));
    }
  }

  RowSorter sorter_;
  Buffer<u32> starts_, scaled_;
  Buffer<u64> items_, keys_;
  Buffer<i64> codes_;
  Buffer<double> r_;
  Buffer<u32> shared_;
};

constexpr i64 kAheadPairs = 8;

// Pairs fall into ranges of falling size, which lie between `high` and `low`. Calls body(k, a
// pointer to its range), after which kAheadPairs more ranges may be read.
template <class Body>
INLINE void each_range(const CheckedPairs& part, double high, double low, i64 n_ranges, Body body) {
  constexpr i64 kBatch = 512;
  const double *r = part.r, scale = Extremes(high, low).scale(n_ranges);
  i32 ranges[kBatch + kAheadPairs] = {};
  for (i64 first = 0; first < part.n; first += kBatch) {
    const i64 size = smaller(kBatch, part.n - first);
    for (i64 k = 0; k < size; ++k) ranges[k] = i32((high - __builtin_fabs(r[first + k])) * scale);
    for (i64 k = 0; k < size; ++k) body(first + k, ranges + k);
  }
}

void count_ranges(const CheckedPairs& part, double high, double low, Out<i64> counts) {
  each_range(part, high, low, counts.shape[0], [=](i64, const i32* range) { ++counts[*range]; });
}

// Writes each pair at its range's place, which then moves on.
void partition_pairs(CheckedPairs part, double high, double low, Out<i64> places,
                     CheckedPairs out) {
  each_range(part, high, low, places.shape[0], [=](i64 k, const i32* range) {
    const i64 coming = places[range[kAheadPairs]], to = places[*range]++;
    __builtin_prefetch(out.codes + coming + 1, 1);  // too many streams for the hardware to follow
    __builtin_prefetch(out.r + coming + 1, 1);
    __builtin_prefetch(out.shared + coming + 1, 1);
    out.codes[to] = part.codes[k];
    out.r[to] = part.r[k];
    out.shared[to] = part.shared[k];
  });
}

// Writes the pairs that reach a threshold with enough shared rows, and returns how many there are.
// `sign` is 1 or -1, or 0 for both.
i64 keep_wanted(In<i64> codes, In<double> r, In<i64> shared, int sign, double threshold,
                i64 min_periods, CheckedPairs out) {
  REQUIRE(codes.shape[0] == out.n && r.shape[0] == out.n && shared.shape[0] == out.n);
  i64 n = 0;
  for (i64 k = 0; k < out.n; ++k) {
    out.codes[n] = codes[k];
    out.r[n] = r[k];
    out.shared[n] = u32(smaller<i64>(shared[k], UINT32_MAX));
    n += ((sign ? sign * r[k] : __builtin_fabs(r[k])) >= threshold) & (shared[k] >= min_periods);
  }
  return n;
}

// Sorts each range between two neighbours among the edges.
void sort_pairs(const CheckedPairs& pairs, In<i64> edges) {
  const i64 n_edges = edges.shape[0];
  REQUIRE(n_edges && edges[n_edges - 1] <= pairs.n);
  i64 most = 0;
  for (i64 k = 1; k < n_edges; ++k) most = larger(most, edges[k] - edges[k - 1]);
  REQUIRE(most <= INT32_MAX);
  RangeSorter sorter(most);
  for (i64 k = 1; k < n_edges; ++k) sorter.sort(pairs, edges[k - 1], edges[k] - edges[k - 1]);
}

}  // namespace
}  // namespace kernels
