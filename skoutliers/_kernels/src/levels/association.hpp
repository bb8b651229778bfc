// How much of a category another category or a number explains, on their shared rows. A category
// is stored as the numbers of its levels. Memory follows the rows, however many levels there are.
#pragma once

#include "rerank.hpp"

namespace kernels {
namespace {

struct Dependence {
  using Cell = double;
  double shared = 0, levels[2] = {};  // the levels that occur in the shared rows; 0 for a number
  double squared = 0;  // chi-squared over the rows, or eta-squared; NaN if a number is constant
};

INLINE double count_present(const i32* counts, i64 n) {
  i64 present = 0;
  for (i64 k = 0; k < n; ++k) present += counts[k] > 0;
  return double(present);
}

class Associator {
 public:
  explicit Associator(i64 rows)
      : rows_(rows),
        pair_(rows),
        values_(padded_rows(rows)),
        groups_(rows + kStrands * kFewLevels),
        cells_(rows + kFewCells),
        whole_(3 * padded_rows(rows) + 6) {}

  Dependence of_categories(const Stored& a, const Stored& b) {
    i64* cells = cells_;
    if (has_few_levels(a, b)) {
      count_cells(a, b, rows_, cells);
      return of_table(cells, a.high - a.low + 1, b.high - b.low + 1);
    }
    i32 *x = whole_, *y = x + rows_;
    const i64 height = 1 + number_levels(a, rows_, values_, x);
    const i64 width = 1 + number_levels(b, rows_, values_, y);
    if (height * width > rows_) return line_by_line(a, b);
    std::memset(cells, 0, height * width * sizeof(i64));
    count_bins(rows_, cells, [=](i64 r) { return x[r] * width + y[r]; });
    for (i64 i = 0; i < height; ++i) cells[i * width] = 0;  // the gaps
    return of_table(cells + width, height - 1, width);
  }

  // The squares between the levels' means, as a share of those between and within.
  Dependence of_number(const Stored& category, const Stored& number) {
    i32* x = whole_;
    double* y = values_;
    const i64 n_levels = 1 + number_levels(category, rows_, y, x);
    number.expand(rows_, 0, y);
    if (!keep_shared(x, y)) return {};
    Group* groups = groups_;
    add_up(x, y, n_levels, groups);
    double shared = 0, sum = 0, present = 0, between = 0;
    for (i64 level = 1; level < n_levels; ++level) {
      shared += groups[level][0];
      sum += groups[level][1];
      present += groups[level][0] > 0;
    }
    for (i64 level = 1; level < n_levels; ++level) {
      const double count = groups[level][0], mean = groups[level][1] / larger(count, 1.0);
      between += count * (mean - sum / shared) * (mean - sum / shared);
      groups[level][1] = mean;
    }
    double strands[kStrands] = {};
    for (i64 r = 0; r < rows_; r += kStrands)
      FOR_UNROLLED (int s = 0; s < kStrands; ++s) {
        const double residual = y[r + s] - groups[x[r + s]][1];
        strands[s] += residual * residual;
      }
    const double within = (strands[0] + strands[1]) + (strands[2] + strands[3]);
    return {shared, {present, 0}, between / (between + within)};
  }

 private:
  static constexpr int kStrands = 4;
  static constexpr i64 kFewLevels = 64;
  typedef double Group __attribute__((vector_size(16)));  // a level's count and sum

  Dependence of_table(const i64* cells, i64 height, i64 width) {
    i32 *in_a = whole_, *in_b = in_a + height;
    std::memset(in_a, 0, (height + width) * sizeof(i32));
    double shared = 0, sum = 0;
    for (i64 i = 0; i < height; ++i)
      for (i64 j = 0; j < width; ++j) {
        in_a[i] += i32(cells[i * width + j]);
        in_b[j] += i32(cells[i * width + j]);
      }
    for (i64 i = 0; i < height; ++i)
      for (i64 j = 0; j < width; ++j) {
        const double count = double(cells[i * width + j]);
        if (count) sum += count * count / (double(in_a[i]) * in_b[j]);
        shared += count;
      }
    return {shared, {count_present(in_a, height), count_present(in_b, width)}, sum - 1};
  }

  // For a table with more cells than there are rows: sorts the rows by a's level, and counts b's
  // levels in one line of the table at a time.
  Dependence line_by_line(const Stored& a, const Stored& b) {
    const i64 shared = pair_.read(a, b), height = pair_.highest[0], width = pair_.highest[1];
    const i32 *in_a = pair_.counts(0), *in_b = pair_.counts(1);
    i32 *sorted = whole_, *ends = sorted + rows_, *line = ends + rows_ + 3;
    pair_.sort_by_first(shared, ends, sorted);
    std::memset(line, 0, (width + 1) * sizeof(i32));
    double sum = 0;
    for (i64 level = 1; level <= height; ++level) {
      const i32 first = ends[level - 1], end = ends[level];
      for (i32 k = first; k < end; ++k) ++line[sorted[k]];
      for (i32 k = first; k < end; ++k) {
        const double count = line[sorted[k]];
        if (!count) continue;
        sum += count * count / (double(in_a[level]) * in_b[sorted[k]]);
        line[sorted[k]] = 0;
      }
    }
    const double k = count_present(in_a + 1, height);
    return {double(shared), {k, count_present(in_b + 1, width)}, sum - 1};
  }

  // Gives the other rows level 0 and the value 0, up to `padded_rows`. The shared ones are scaled
  // to about 1, and lose the first of them. Returns whether there are any.
  bool keep_shared(i32* __restrict x, double* __restrict y) const {
    const i64 padded = padded_rows(rows_);
    for (i64 r = rows_; r < padded; ++r) x[r] = 0;
    for (i64 r = 0; r < padded; ++r) x[r] = y[r] == y[r] ? x[r] : 0;
    i32 largest = 0;  // the upper halves of their bits have the order of their sizes
    for (i64 r = 0; r < padded; ++r)
      largest = larger(largest, i32(load<u64>(y + r) << 1 >> 33) & -i32(x[r] != 0));
    i64 first = 0;
    while (first < rows_ && !x[first]) ++first;
    if (first == rows_) return false;
    const u64 bits = u64(largest) << 32 | 1;
    const double scale = unit_scale(load<double>(&bits)), origin = y[first] * scale;
    for (i64 r = 0; r < padded; ++r) y[r] = x[r] ? y[r] * scale - origin : 0;
    return true;
  }

  // With few levels, neighbouring rows go to separate sums, or each would wait for the last.
  void add_up(const i32* x, const double* y, i64 n_levels, Group* groups) const {
    const i64 apart = n_levels <= kFewLevels ? n_levels : 0;
    std::memset(groups, 0, (n_levels + (kStrands - 1) * apart) * sizeof(Group));
    for (i64 r = 0; r < rows_; r += kStrands)
      FOR_UNROLLED (int s = 0; s < kStrands; ++s)
        groups[s * apart + x[r + s]] += Group{1, y[r + s]};
    for (int s = 1; s < kStrands; ++s)
      for (i64 level = 0; level < apart; ++level) groups[level] += groups[s * apart + level];
  }

  const i64 rows_;
  SharedLevels pair_;
  Buffer<double> values_;
  Buffer<Group> groups_;
  Buffer<i64> cells_;
  Buffer<i32> whole_;
};

// `is_category` has two flags for each pair, of which at least one is set.
void associate(const ColumnPairs& job, In<u8, 2> is_category, Out<Dependence> out) {
  REQUIRE(is_category.shape[0] == job.n && is_category.shape[1] == 2 && out.shape[0] == job.n);
  Associator pair(job.rows);
  each_pair(job, [&](i64 k, const Stored& a, const Stored& b) {
    if (!is_category[2 * k]) {
      const Dependence found = pair.of_number(b, a);
      out[k] = {found.shared, {0, found.levels[0]}, found.squared};
    } else {
      out[k] = is_category[2 * k + 1] ? pair.of_categories(a, b) : pair.of_number(a, b);
    }
  });
}

}  // namespace
}  // namespace kernels
