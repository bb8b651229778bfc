// Puts checked pairs in order: first into ranges of falling size, and then each range.
#pragma once

#include "codes.hpp"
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
// In a narrow range the sizes are spread about evenly. So one counting pass over more bins than
// pairs leaves each pair near its place, and an insertion sort does the rest.
class RangeSorter {
 public:
  explicit RangeSorter(i64 most)
      : sorter_(most),
        bins_(most),
        starts_(kBinsAPair * most + 2),
        pairs_(most),
        keys_(most),
        items_(most) {}

  void sort(const CheckedPairs& all, i64 first, i64 n) {
    if (n < 2) return;
    const Range out{all.codes + first, all.r + first, all.shared + first};
    const i64 n_bins = count_bins(out.r, n);
    u32 *starts = starts_, fullest = 0;
    for (i64 bin = 0, before = 0; bin < n_bins; ++bin) {
      const u32 count = starts[bin];
      starts[bin] = u32(before);
      before += count;
      fullest = larger(fullest, count);
    }
    Pair* pairs = pairs_;
    const u32* bins = bins_;
    for (i64 k = 0; k < n; ++k) pairs[starts[bins[k]]++] = {out.r[k], out.codes[k], out.shared[k]};
    for (i64 bin = 0, begin = 0; fullest > kFew && bin < n_bins; begin = starts[bin++])
      if (starts[bin] - begin > kFew) sort_by_radix(pairs + begin, starts[bin] - begin, out);
    for (i64 k = 0; k < n; ++k) out.insert(k, pairs[k]);
  }

 private:
  static constexpr i64 kBinsAPair = 2, kFew = 24;

  struct Pair {
    double r;
    i64 code;
    u32 shared;
  };

  struct Range {
    i64* codes;
    double* r;
    u32* shared;

    INLINE Pair at(i64 k) const { return {r[k], codes[k], shared[k]}; }

    INLINE void set(i64 k, Pair pair) const {
      r[k] = pair.r;
      codes[k] = pair.code;
      shared[k] = pair.shared;
    }

    // Among the first k, which are in order.
    INLINE void insert(i64 k, Pair pair) const {
      const double size = __builtin_fabs(pair.r);
      for (; k && __builtin_fabs(r[k - 1]) <= size; --k) {
        if (__builtin_fabs(r[k - 1]) == size && codes[k - 1] < pair.code) break;
        set(k, at(k - 1));
      }
      set(k, pair);
    }
  };

  // Returns how many bins there are.
  i64 count_bins(const double* r, i64 n) {
    const Extremes sizes(r, n);
    const double scale = sizes.scale(kBinsAPair * n), high = sizes.high;
    u32* __restrict bins = bins_, *starts = starts_;
    for (i64 k = 0; k < n; ++k) bins[k] = u32(i32((high - __builtin_fabs(r[k])) * scale));
    std::memset(starts, 0, kBinsAPair * n * sizeof(u32));
    for (i64 k = 0; k < n; ++k) ++starts[bins[k]];
    return kBinsAPair * n;
  }

  // For a crowded bin, which mostly holds ties.
  void sort_by_radix(Pair* pairs, i64 n, const Range& spare) {
    u64 *keys = keys_, *items = items_;
    for (i64 k = 0; k < n; ++k) {
      spare.set(k, pairs[k]);
      keys[k] = ~order_key(__builtin_fabs(pairs[k].r));
      items[k] = k;
    }
    sorter_.sort(items, n, keys);
    for (i64 k = 0, end; k < n; k = end) {
      for (end = k + 1; end < n && keys[u32(items[end])] == keys[u32(items[k])];) ++end;
      sorter_.sort(items + k, end - k, reinterpret_cast<const u64*>(spare.codes));
    }
    for (i64 k = 0; k < n; ++k) pairs[k] = spare.at(u32(items[k]));
  }

  RowSorter sorter_;
  Buffer<u32> bins_, starts_;
  Buffer<Pair> pairs_;
  Buffer<u64> keys_, items_;
};

// Pairs fall into ranges of falling size, which lie between `high` and `low`.
template <class Body>
INLINE void each_range(const CheckedPairs& part, double high, double low, i64 n_ranges, Body body) {
  const double *r = part.r, scale = Extremes(high, low).scale(n_ranges);
  each_key(part.n, [=](i64 k) { return i32((high - __builtin_fabs(r[k])) * scale); }, body);
}

void count_ranges(const CheckedPairs& part, double high, double low, Out<i64> counts) {
  each_range(part, high, low, counts.shape[0], [=](i64, i32 range) { ++counts[range]; });
}

// Writes each pair at its range's place, which then moves on.
void partition_pairs(CheckedPairs part, double high, double low, Out<i64> places,
                     CheckedPairs out) {
  each_range(part, high, low, places.shape[0], [=](i64 k, i32 range) {
    const i64 to = places[range]++;
    __builtin_prefetch(out.codes + to + 8, 1);  // too many streams for the hardware to follow
    __builtin_prefetch(out.r + to + 8, 1);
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
  RangeSorter sorter(most);
  for (i64 k = 1; k < n_edges; ++k) sorter.sort(pairs, edges[k - 1], edges[k] - edges[k - 1]);
}

}  // namespace
}  // namespace kernels
