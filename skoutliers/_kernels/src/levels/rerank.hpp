// Spearman's correlation on shared rows, for columns that are stored as the numbers of their
// levels.
#pragma once

#include "check/checker.hpp"
#include "check/listed.hpp"
#include "common/loops.hpp"
#include "shifted_ranks.hpp"

namespace kernels {
namespace {

constexpr i32 kFewCells = 49;  // of a table of two columns' levels that is counted cell by cell

INLINE bool has_few_levels(const Stored& a, const Stored& b) {
  return a.form == Form::bytes && b.form == Form::bytes &&
         (a.high - a.low + 1) * (b.high - b.low + 1) <= kFewCells;
}

// The rows in which a has one level and b another.
INLINE i64 count_cell(const i8* a, i8 first, const i8* b, i8 second, i64 padded) {
  i64 count = 0;
  for (i64 top = 0; top < padded; top += 127 * kBytes) {
    I8 lanes{};
    for (i64 r = top, end = smaller<i64>(padded, top + 127 * kBytes); r < end; r += kBytes)
      lanes -= ((load<I8>(a + r) ^ first) | (load<I8>(b + r) ^ second)) == 0;
    count += i64(total(I32(add_dot4(U32{}, U32(lanes), U32{} + 0x01010101u))));
  }
  return count;
}

// Writes cells[a's level * b's levels + b's level], for the shared rows.
void count_cells(const Stored& a, const Stored& b, i64 rows, i64* cells) {
  if (a.is_dosages() && b.is_dosages()) {
    const DosageCounts counts(a.dosages(rows), b.dosages(rows), rows);
    for (int i = 0; i <= a.high - a.low; ++i)
      for (int j = 0; j <= b.high - b.low; ++j) *cells++ = counts.cell(i, j);
    return;
  }
  for (i32 i = a.low; i <= a.high; ++i)
    for (i32 j = b.low; j <= b.high; ++j) {
      const i64 padding = i || j ? 0 : padded_rows(rows) - rows;
      *cells++ = count_cell(a.as<i8>(), i8(i), b.as<i8>(), i8(j), padded_rows(rows)) - padding;
    }
}

// Numbers the levels of a column from 1, with 0 for a gap. Returns the highest number.
i32 number_levels(const Stored& column, i64 rows, double* scratch, i32* __restrict out) {
  if (column.is_whole()) {
    const i32 below = column.low - 1;
    column.with_wholes([=](auto x) {
      for (i64 r = 0; r < rows; ++r) out[r] = larger<i32>(x.values[r] - below, 0);
    });
    return column.high - below;
  }
  column.expand(rows, 0, scratch);
  i32 low = 0, high = 0;
  for (i64 r = 0; r < rows; ++r) {
    out[r] = scratch[r] == scratch[r] ? i32(scratch[r]) : 0;
    low = smaller(low, out[r]);
    high = larger(high, out[r]);
  }
  for (i64 r = 0; r < rows; ++r) out[r] = scratch[r] == scratch[r] ? out[r] - low + 1 : 0;
  return high - low + 1;
}

// Turns the counts of levels into their centred ranks, doubled. Returns the sum of squares.
template <class Count>
INLINE double centred_ranks(const Count* counts, i64 n_levels, i64 shared, double* ranks) {
  double squares = 0;
  for (i64 level = 0, before = 0; level < n_levels; before += counts[level++]) {
    ranks[level] = double(2 * before + counts[level] - shared);
    squares += double(counts[level]) * ranks[level] * ranks[level];
  }
  return squares;
}

double rerank_few(const Stored& a, const Stored& b, i64 rows, i64& shared) {
  const i32 height = a.high - a.low + 1, width = b.high - b.low + 1;
  i64 cells[kFewCells], in_a[kFewCells], in_b[kFewCells];
  count_cells(a, b, rows, cells);
  std::memset(in_a, 0, height * sizeof(i64));
  std::memset(in_b, 0, width * sizeof(i64));
  shared = 0;
  for (i32 i = 0; i < height; ++i)
    for (i32 j = 0; j < width; ++j) {
      const i64 count = cells[i * width + j];
      in_a[i] += count;
      in_b[j] += count;
      shared += count;
    }
  double x[kFewCells], y[kFewCells], xy = 0;
  const double xx = centred_ranks(in_a, height, shared, x),
               yy = centred_ranks(in_b, width, shared, y);
  for (i32 i = 0; i < height; ++i)
    for (i32 j = 0; j < width; ++j) xy += double(cells[i * width + j]) * x[i] * y[j];
  return cosine(xy, xx, yy);
}

// Two columns as the numbers of their levels on just their shared rows, and the levels' counts.
class SharedLevels {
 public:
  explicit SharedLevels(i64 rows)
      : rows_(rows), room_(rows + 3), numbers_(4 * room_), scratch_(padded_rows(rows)) {}

  i32 highest[2];
  i32* levels(int side) const { return numbers_ + side * room_; }
  i32* counts(int side) const { return numbers_ + (2 + side) * room_; }

  // Returns the number of shared rows.
  i64 read(const Stored& a, const Stored& b) {
    i32* __restrict x = levels(0), * __restrict y = levels(1);
    const i64 rows = rows_;
    highest[0] = number_levels(a, rows, scratch_, x);
    highest[1] = number_levels(b, rows, scratch_, y);
    i64 shared = a.gaps | b.gaps ? 0 : rows;
    auto keep = [&](i64 r) {
      x[shared] = x[r];
      y[shared++] = y[r];
    };
    if (!shared) each_passing(rows, [=](i64 r) { return smaller(x[r], y[r]) != 0; }, keep);
    i32* __restrict in_x = counts(0), * __restrict in_y = counts(1);
    std::memset(in_x, 0, (highest[0] + 1) * sizeof(i32));
    std::memset(in_y, 0, (highest[1] + 1) * sizeof(i32));
    count_bins(shared, in_x, [=](i64 r) { return x[r]; });
    count_bins(shared, in_y, [=](i64 r) { return y[r]; });
    return shared;
  }

  // Writes the second column in the order of the first, and where each level of that ends.
  template <class Place>
  void sort_by_first(i64 shared, Place* ends, i32* sorted) const {
    const i32 *x = levels(0), *y = levels(1), *sizes = counts(0);
    ends[0] = 0;
    for (i32 level = 0; level < highest[0]; ++level) ends[level + 1] = ends[level] + sizes[level];
    read_ahead(
        shared, [=](i64 r) { return x[r]; },
        [=](i64 r, i32 level) { sorted[ends[level]++] = y[r]; });
  }

 private:
  const i64 rows_, room_;
  Buffer<i32> numbers_;
  Buffer<double> scratch_;
};

void correlate_levels(const ColumnPairs& job, Out<double> r, Out<i64> shared) {
  REQUIRE(r.shape[0] == job.n && shared.shape[0] == job.n);
  const i64 rows = job.rows;
  SharedLevels pair(rows);
  RankShifter shifter(rows);
  Buffer<double> x(rows + 3), y(rows + 3);
  each_pair(job, [&](i64 k, const Stored& a, const Stored& b) {
    if (has_few_levels(a, b)) {
      r[k] = rerank_few(a, b, rows, shared[k]);
      return;
    }
    if (shifter.suits(a, b)) {
      r[k] = shifter.correlate(a, b, shared[k]);
      return;
    }
    shared[k] = pair.read(a, b);
    const double xx = centred_ranks(pair.counts(0) + 1, pair.highest[0], shared[k], x + 1);
    const double yy = centred_ranks(pair.counts(1) + 1, pair.highest[1], shared[k], y + 1);
    const i32 *i = pair.levels(0), *j = pair.levels(1);
    double xy = 0;
    for (i64 first = 0; first < shared[k]; first += kRun) {
      double strands[4] = {};
      const i64 end = smaller(shared[k], first + kRun);
      i64 at = first;
      for (; at + 4 <= end; at += 4)
        FOR_UNROLLED (int s = 0; s < 4; ++s) strands[s] += x[i[at + s]] * y[j[at + s]];
      for (; at < end; ++at) strands[0] += x[i[at]] * y[j[at]];
      xy += (strands[0] + strands[1]) + (strands[2] + strands[3]);
    }
    r[k] = cosine(xy, xx, yy);
  });
}

}  // namespace
}  // namespace kernels
