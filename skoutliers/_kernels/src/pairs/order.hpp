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

constexpr i64 kRanges = 256;

// Sorts a range of pairs that the cache can hold: by falling size, and then by code.
class RangeSorter {
 public:
  explicit RangeSorter(i64 most) : sorter_(most), keys_(most), items_(most), spare_(most) {}

  void sort(const CheckedPairs& pairs, i64 first, i64 n) {
    u64 *keys = keys_, *items = items_;
    for (i64 k = 0; k < n; ++k) {
      keys[k] = ~order_key(__builtin_fabs(pairs.r[first + k]));
      items[k] = k;
    }
    sorter_.sort(items, n, keys);
    for (i64 k = 0, end; k < n; k = end) {
      for (end = k + 1; end < n && keys[u32(items[end])] == keys[u32(items[k])];) ++end;
      if (end - k > 1)
        sorter_.sort(items + k, end - k, reinterpret_cast<const u64*>(pairs.codes + first));
    }
    rearrange(pairs.codes + first, n);
    rearrange(pairs.r + first, n);
    rearrange(pairs.shared + first, n);
  }

 private:
  template <class T>
  void rearrange(T* values, i64 n) {
    T* old = reinterpret_cast<T*>(&spare_[0]);
    std::memcpy(old, values, n * sizeof(T));
    for (i64 k = 0; k < n; ++k) values[k] = old[u32(items_[k])];
  }

  RowSorter sorter_;
  Buffer<u64> keys_, items_, spare_;
};

// Pairs fall into kRanges ranges of falling size, which lie between `high` and `low`.
template <class Body>
INLINE void each_range(const CheckedPairs& part, double high, double low, Body body) {
  const double *r = part.r, scale = high - low > 1e-200 ? (kRanges - 1) / (high - low) : 0;
  each_key(part.n, [=](i64 k) { return i32((high - __builtin_fabs(r[k])) * scale); }, body);
}

void count_ranges(const CheckedPairs& part, double high, double low, Out<i64> counts) {
  REQUIRE(counts.shape[0] == kRanges);
  each_range(part, high, low, [=](i64, i32 range) { ++counts[range]; });
}

// Writes each pair at its range's place, which then moves on.
void partition_pairs(CheckedPairs part, double high, double low, Out<i64> places,
                     CheckedPairs out) {
  REQUIRE(places.shape[0] == kRanges);
  each_range(part, high, low, [=](i64 k, i32 range) {
    const i64 to = places[range]++;
    out.codes[to] = part.codes[k];
    out.r[to] = part.r[k];
    out.shared[to] = part.shared[k];
  });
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
