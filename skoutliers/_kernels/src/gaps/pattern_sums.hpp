// The sums of rounded columns on the rows that each pattern of gaps leaves them.
//
// Whole numbers add up exactly. So a pattern's sums may start from those on all rows, or from those
// of the pattern before it, and then only the rows that differ are visited.
#pragma once

#include "products/shorts.hpp"

namespace kernels {
namespace {

// Column c has the gaps of pattern which[c]: a row of bits, one for each row of the table.
struct Patterns {
  static constexpr int kGiven = 2;
  In<u8, 2> bits;
  In<i32> which;
  i64 n = bits.shape[0], bytes = bits.shape[1], n_columns = which.shape[0];
};

// For each of the columns that `standardise` wrote, a bit for each row.
void gap_bits(In<float, 2> units, Out<u8, 2> bits) {
  const i64 rows = units.shape[0], stride = units.shape[1];
  const i64 n = bits.shape[0], bytes = bits.shape[1];
  REQUIRE(ceil_div(n, kPanel) * kPanel == stride && 8 * bytes == padded_rows(rows));
  for (i64 byte = 0; byte < bytes; byte += 4)
    for (i64 first = 0; first < n; first += kLanes) {
      U32 word{};
      for (i64 r = smaller(rows, 8 * byte + 32) - 1; r >= 8 * byte; --r)
        word = 2 * word - U32(load<U32>(units + r * stride + first) == kGapBits);
      for (i64 l = 0; l < smaller<i64>(kLanes, n - first); ++l)
        store<u32>(bits + (first + l) * bytes + byte, word[l]);
    }
}

// A slice has so few rows that one word holds both their count and the sum of their values.
constexpr i64 kSliceRows = 512;
constexpr int kCountBits = 10;

// For each slice and pattern: the shortest way to its rows.
class Differences {
 public:
  enum Start { kNoRows, kAllRows, kLastPattern, kStarts };

  struct Difference {
    Start start;
    i32 n_added, n_removed;
  };

  Differences(const Patterns& patterns, i64 rows)
      : differences(ceil_div(rows, kSliceRows) * patterns.n), listed(patterns.n * (rows / 2 + 1)) {
    Difference* next = differences;
    for (i64 top = 0; top < rows; top += kSliceRows) {
      const i64 height = smaller(kSliceRows, rows - top), words = ceil_div(height, 64);
      u64 starts[kStarts][kSliceRows / 64] = {}, own[kSliceRows / 64] = {};
      for (i64 w = 0; w < words; ++w)
        starts[kAllRows][w] = ~u64(0) >> larger<i64>(0, 64 * w + 64 - height);
      for (i64 p = 0; p < patterns.n; ++p) {
        int changes[kStarts] = {}, best = 0;
        for (i64 w = 0; w < words; ++w) {
          own[w] = starts[kAllRows][w] &
                   ~load<u64>(patterns.bits + p * patterns.bytes + top / 8 + 8 * w);
          for (int s = 0; s < kStarts; ++s)
            changes[s] += __builtin_popcountll(own[w] ^ starts[s][w]);
        }
        for (int s = 1; s < kStarts; ++s) best = changes[s] < changes[best] ? s : best;
        const i32 n_added = list(own, starts[best], words);
        *next++ = {Start(best), n_added, list(starts[best], own, words)};
        std::memcpy(starts[kLastPattern], own, sizeof own);
      }
    }
  }

  Buffer<Difference> differences;
  Buffer<u16> listed;  // the rows within their slices, in the same order
  i64 n_listed = 0;

 private:
  // Those that are in one set and not in the other.
  INLINE i32 list(const u64* in, const u64* out, i64 words) {
    u16 *const first = listed + n_listed, *to = first;
    for (i64 w = 0; w < words; ++w)
      for (u64 bits = in[w] & ~out[w]; bits; bits &= bits - 1)
        *to++ = u16(64 * w + __builtin_ctzll(bits));
    n_listed += to - first;
    return i32(to - first);
  }
};

// Of a vector of columns, in steps. Without centring, the sum is given as 0.
struct SharedSums {
  F32 sum, squares;
  I32 count;

  INLINE void add(const SharedSums& other) {
    sum += other.sum;
    squares += other.squares;
    count += other.count;
  }
};

// Takes a strip of columns at a time.
class PatternSums {
 public:
  static constexpr int kParts = kStrip / kLanes;

  PatternSums(In<i16, 4> values, const Patterns& own, const Patterns& theirs, i64 rows, bool centre)
      : values_(values),
        own_(own),
        n_patterns_(theirs.n),
        rows_(rows),
        ways_(theirs, rows),
        weights_(I16(U32{} + (1u << 16 | u32(centre) << kCountBits))),
        slice_(smaller(rows, kSliceRows) * kParts),
        earlier_(rows > kSliceRows ? theirs.n * kParts : 0) {}

  i64 additions() const { return 2 * (ways_.n_listed + rows_) * own_.n_columns; }

  // Calls finish(pattern, the sums of each vector in the strip).
  template <class Finish>
  INLINE void each(i64 first, Finish finish) {
    const Differences::Difference* way = ways_.differences;
    const u16* listed = ways_.listed;
    const I16 *slice = slice_, weights = weights_;
    for (i64 top = 0; top < rows_; top += kSliceRows) {
      Totals starts[Differences::kStarts] = {};
      hold(first, top, starts[Differences::kAllRows]);
      const bool is_last = top + kSliceRows >= rows_;
      for (i64 p = 0; p < n_patterns_; ++p, ++way) {
        I32 sums[kParts], squares[kParts];
        FOR_UNROLLED (int v = 0; v < kParts; ++v) {
          sums[v] = starts[way->start].sums[v];
          squares[v] = starts[way->start].squares[v];
        }
        auto change = [&](i32 n_rows, int sign) __attribute__((always_inline)) {
          for (const u16* end = listed + n_rows; listed < end; ++listed)
            FOR_UNROLLED (int v = 0; v < kParts; ++v) {
              I16 cells = slice[*listed * kParts + v];
              pin(cells);
              I32 terms[2] = {multiply_halves(cells, weights), multiply_halves(cells, cells)};
              pin(terms[0]);
              pin(terms[1]);
              pin(sums[v] += sign * terms[0]);
              pin(squares[v] += sign * terms[1]);
            }
        };
        change(way->n_added, 1);
        change(way->n_removed, -1);
        FOR_UNROLLED (int v = 0; v < kParts; ++v) {
          starts[Differences::kLastPattern].sums[v] = sums[v];
          starts[Differences::kLastPattern].squares[v] = squares[v];
        }
        SharedSums own[kParts];
        FOR_UNROLLED (int v = 0; v < kParts; ++v) {
          const I32 count = sums[v] & ((1 << kCountBits) - 1);
          own[v] = {__builtin_convertvector(sums[v] >> kCountBits, F32),
                    __builtin_convertvector(squares[v] - count, F32), count};
        }
        if (top)
          FOR_UNROLLED (int v = 0; v < kParts; ++v) own[v].add(earlier_[p * kParts + v]);
        if (is_last)
          finish(p, own);
        else
          FOR_UNROLLED (int v = 0; v < kParts; ++v) earlier_[p * kParts + v] = own[v];
      }
    }
  }

 private:
  // A cell has a value, and beside it a 1 if that is present. Its product with the weights puts the
  // value above the count, and its product with itself adds the count to the square.
  struct Totals {
    I32 sums[kParts], squares[kParts];
  };

  // Unpacks a slice of a strip, and adds it up.
  __attribute__((noinline)) void hold(i64 first, i64 top, Totals& whole) {
    const i64 height = smaller(kSliceRows, rows_ - top);
    for (int v = 0; v < kParts; ++v) {
      const i16* values = column_at(values_, first + v * kLanes) + top * kPanel;
      const u8* gaps[kLanes];
      for (int l = 0; l < kLanes; ++l)
        gaps[l] = own_.bits +
                  own_.which[smaller(first + v * kLanes + l, own_.n_columns - 1)] * own_.bytes;
      I32 sum{}, squares{};
      for (i64 word = 0; word < height; word += 32) {
        U32 present;
        for (int l = 0; l < kLanes; ++l) present[l] = ~load<u32>(gaps[l] + (top + word) / 8);
        for (i64 r = word, end = smaller(height, word + 32); r < end; ++r, present >>= 1) {
          const U32 both = load<U32>(values + r / 2 * 2 * kPanel);
          const I16 cells = I16((r % 2 ? both >> 16 : both & 0xffff) | (present & 1) << 16);
          slice_[r * kParts + v] = cells;
          sum += multiply_halves(cells, weights_);
          squares += multiply_halves(cells, cells);
        }
      }
      whole.sums[v] = sum;
      whole.squares[v] = squares;
    }
  }

  const In<i16, 4> values_;
  const Patterns own_;
  const i64 n_patterns_, rows_;
  const Differences ways_;
  const I16 weights_;
  Buffer<I16> slice_;
  Buffer<SharedSums> earlier_;  // on the slices so far
};

}  // namespace
}  // namespace kernels
