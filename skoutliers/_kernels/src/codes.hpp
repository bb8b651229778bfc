// Lists of pairs. A code is the left position times 2^32, plus the right one.
#pragma once

#include "sort.hpp"

namespace kernels {
namespace {

// Calls body(k, key_of(k)) for each k below n. The keys of a batch come first: a load may have to
// wait until the addresses of all stores before it are known, and those depend on the keys.
template <class KeyOf, class Body>
INLINE void each_key(i64 n, KeyOf key_of, Body body) {
  constexpr i64 kBatch = 256;
  for (i64 first = 0; first < n; first += kBatch) {
    const i64 size = smaller(kBatch, n - first);
    decltype(key_of(0)) keys[kBatch];
    for (i64 k = 0; k < size; ++k) keys[k] = key_of(first + k);
    for (i64 k = 0; k < size; ++k) body(first + k, keys[k]);
  }
}

// From numbers among two sets of columns. If `ordered`, the lower position goes left.
void encode_pairs(const i32* pairs, i64 n, const i64* left, const i64* right, bool ordered,
                  i64* codes) {
  for (i64 k = 0; k < n; ++k) {
    const i64 i = left[pairs[2 * k]], j = right[pairs[2 * k + 1]];
    codes[k] = ordered ? smaller(i, j) << 32 | larger(i, j) : i << 32 | j;
  }
}

void decode_pairs(const i64* codes, i64 n, i64* pairs) {
  for (i64 k = 0; k < n; ++k) {
    pairs[2 * k] = codes[k] >> 32;
    pairs[2 * k + 1] = u32(codes[k]);
  }
}

void mark_columns(const i64* codes, i64 n, u8* left, u8* right) {
  for (i64 k = 0; k < n; ++k) {
    left[codes[k] >> 32] = 1;
    right[u32(codes[k])] = 1;
  }
}

// Goes through pairs from the strongest, and marks those for which one of their columns still has
// room. A column that runs out of room gets that pair's size as its `weakest`.
void fill_quotas(const i64* codes, const double* r, i64 n, bool both, i64* room, double* weakest,
                 u8* marks) {
  for (i64 k = 0; k < n; ++k) {
    auto take = [&](i64 column) {
      if (room[column] == 1) weakest[column] = __builtin_fabs(r[k]);
      return room[column]-- > 0;
    };
    marks[k] = take(codes[k] >> 32) | (both && take(u32(codes[k])));
  }
}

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

void count_ranges(const CheckedPairs& part, double high, double low, i64* counts) {
  each_range(part, high, low, [=](i64, i32 range) { ++counts[range]; });
}

// Writes each pair at its range's place, which then moves on.
void deal_pairs(const CheckedPairs& part, double high, double low, i64* places,
                const CheckedPairs& out) {
  each_range(part, high, low, [=](i64 k, i32 range) {
    const i64 to = places[range]++;
    out.codes[to] = part.codes[k];
    out.r[to] = part.r[k];
    out.shared[to] = part.shared[k];
  });
}

// Sorts each range between two neighbours among the edges.
void sort_pairs(const CheckedPairs& pairs, const i64* edges, i64 n_edges) {
  i64 most = 0;
  for (i64 k = 1; k < n_edges; ++k) most = larger(most, edges[k] - edges[k - 1]);
  RangeSorter sorter(most);
  for (i64 k = 1; k < n_edges; ++k) sorter.sort(pairs, edges[k - 1], edges[k] - edges[k - 1]);
}

// Walks columns by their ranks, and clears `kept` for the later partners of each that is kept or
// among the first `n_protected`.
void keep_greedily(const i64* pairs, i64 n, const i32* ranks, i64 n_ranks, i64 n_protected,
                   u8* kept) {
  Buffer<i64> ends(n_ranks + 1);
  Buffer<i32> partners(n);
  std::memset(ends, 0, (n_ranks + 1) * sizeof(i64));
  struct Ranks {
    i32 earlier, later;
  };
  auto ranks_of = [=](i64 k) {
    const i32 a = ranks[pairs[2 * k]], b = ranks[pairs[2 * k + 1]];
    return Ranks{smaller(a, b), larger(a, b)};
  };
  each_key(n, ranks_of, [&](i64, Ranks pair) { ++ends[pair.earlier + 1]; });
  for (i64 rank = 0; rank < n_ranks; ++rank) ends[rank + 1] += ends[rank];
  each_key(n, ranks_of, [&](i64, Ranks pair) { partners[ends[pair.earlier]++] = pair.later; });
  for (i64 rank = 0, first = 0; rank < n_ranks; first = ends[rank++])
    if (kept[rank] || rank < n_protected)
      for (i64 k = first; k < ends[rank]; ++k) kept[partners[k]] = 0;
}

}  // namespace
}  // namespace kernels
