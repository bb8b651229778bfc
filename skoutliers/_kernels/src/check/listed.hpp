// Listed pairs of stored columns, and how to go through them.
#pragma once

#include "store.hpp"

namespace kernels {
namespace {

// The column at position p is number places[2p + 1] of chunk places[2p].
struct StoredColumns {
  static constexpr int kGiven = 2;
  ByteArrays chunks;
  In<i32, 2> places;
};

// Listed pairs of stored columns, by their codes.
struct ColumnPairs {
  static constexpr int kGiven = 4;
  StoredColumns left, right;
  i64 rows;
  In<i64> codes;
  i64 n = codes.shape[0];
};

INLINE const Header* header_of(const StoredColumns& stored, i64 position) {
  const i32* place = stored.places + 2 * position;
  return reinterpret_cast<const Header*>(stored.chunks[place[0]]) + place[1];
}

// Field by field: a copy of the whole would go through memory, and each later read would wait for
// it.
INLINE Stored column_of(const Header* header) {
  const auto& [start, origin, sum, squares, gaps, entries, low, high, form, kurtosis] = *header;
  return {{start, origin, sum, squares, gaps, entries, low, high, form, kurtosis},
          reinterpret_cast<const char*>(header) + start};
}

INLINE Stored left_of(const ColumnPairs& job, i64 k) {
  return column_of(header_of(job.left, job.codes[k] >> 32));
}
INLINE Stored right_of(const ColumnPairs& job, i64 k) {
  return column_of(header_of(job.right, u32(job.codes[k])));
}

// Finds the headers of some pairs together, so that the waits for memory overlap.
class PairBatch {
 public:
  static constexpr i64 kMost = 128;

  PairBatch(const ColumnPairs& job, i64 first)
      : first(first),
        n(smaller(kMost, job.n - first)),
        rows_(job.rows),
        is_scattered_(job.left.chunks.bytes + job.right.chunks.bytes > 2 * kCached) {
    for (i64 k = 0; k < n; ++k) {
      left[k] = header_of(job.left, job.codes[first + k] >> 32);
      right[k] = header_of(job.right, u32(job.codes[first + k]));
      __builtin_prefetch(left[k]);
      __builtin_prefetch(right[k]);
    }
  }

  const i64 first, n;
  const Header *left[kMost], *right[kMost];

  // Asks for the first values of a right column that comes a few pairs after this one.
  INLINE void fetch_ahead(i64 k) const {
    if (!is_scattered_) return;
    const Header& next = *right[smaller(k + kAheadPairs, n - 1)];
    const char* from = reinterpret_cast<const char*>(&next) + next.start;
    if (next.is_dosages()) from += padded_rows(rows_);
    FOR_UNROLLED (int line = 0; line < kAheadLines; ++line) __builtin_prefetch(from + 64 * line);
    if (rows_ * next.cell_bytes() > 64 * kAheadLines && !next.is_dosages())
      FOR_UNROLLED (int line = kAheadLines; line < 2 * kAheadLines; ++line)
        __builtin_prefetch(from + 64 * line);
  }

 private:
  static constexpr int kAheadPairs = 4, kAheadLines = 4;
  const i64 rows_;
  const bool is_scattered_;
};

template <class Body>
INLINE void each_batch(const ColumnPairs& job, Body body) {
  for (i64 first = 0; first < job.n; first += PairBatch::kMost) body(PairBatch(job, first));
}

// Calls body(k, left column, right column) for each listed pair.
template <class Body>
INLINE void each_pair(const ColumnPairs& job, Body body) {
  each_batch(job, [&](const PairBatch& batch) {
    for (i64 k = 0; k < batch.n; ++k) {
      batch.fetch_ahead(k);
      body(batch.first + k, column_of(batch.left[k]), column_of(batch.right[k]));
    }
  });
}

}  // namespace
}  // namespace kernels
