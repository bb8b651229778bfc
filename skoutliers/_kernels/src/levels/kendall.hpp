// Kendall's tau-b on shared rows, for columns that are stored as the numbers of their levels.
#pragma once

#include "rerank.hpp"

namespace kernels {
namespace {

// Sums over the groups of equal values in one column.
struct Ties {
  double pairs = 0, triples = 0, spread = 0;  // t (t - 1) times 1/2, (t - 2) and (2 t + 5)

  INLINE void add(double t) {
    const double ordered = t * (t - 1);
    pairs += ordered / 2;
    triples += ordered * (t - 2);
    spread += ordered * (2 * t + 5);
  }
};

// Concordant less discordant pairs of rows, from a table of counts. `below` has room for a line.
i64 score_of_cells(const i64* cells, i64 height, i64 width, i64* below) {
  std::memset(below, 0, width * sizeof(i64));
  i64 score = 0, seen = 0;
  for (i64 i = 0; i < height; ++i, cells += width) {
    i64 lower = 0, in_line = 0;
    for (i64 j = 0; j < width; ++j) {
      score += cells[j] * (2 * lower + below[j] - seen);
      lower += below[j];
      below[j] += cells[j];
      in_line += cells[j];
    }
    seen += in_line;
  }
  return score;
}

class Concordance {
 public:
  explicit Concordance(i64 rows)
      : rows_(rows),
        levels_(rows),
        cells_(rows + kFewCells),
        line_(rows + kFewCells),
        sorted_(rows),
        tree_(4 * rows + 8) {}

  i64 shared = 0, score = 0;

  void compare(const Stored& a, const Stored& b, bool with_score) {
    ties_[0] = ties_[1] = Ties{};
    if (has_few_levels(a, b)) return compare_few(a, b);
    shared = levels_.read(a, b);
    for (int side = 0; side < 2; ++side)
      for (i32 level = 1; level <= levels_.highest[side]; ++level)
        ties_[side].add(levels_.counts(side)[level]);
    const bool small_table = i64(levels_.highest[0] + 1) * (levels_.highest[1] + 1) <= rows_;
    if (with_score) score = small_table ? score_by_table() : score_by_tree();
  }

  double tau() const { return cosine(double(score), untied(0), untied(1)); }

  // Of tau, if the two columns were independent.
  double deviation() const {
    const double n = double(shared), m = n * (n - 1);
    const Ties &x = ties_[0], &y = ties_[1];
    double variance = (m * (2 * n + 5) - x.spread - y.spread) / 18 + 2 * x.pairs * y.pairs / m;
    if (n > 2) variance += x.triples * y.triples / (9 * m * (n - 2));
    return __builtin_sqrt(variance / untied(0) / untied(1));
  }

 private:
  double untied(int side) const { return double(shared * (shared - 1) / 2) - ties_[side].pairs; }

  void compare_few(const Stored& a, const Stored& b) {
    const i64 height = a.high - a.low + 1, width = b.high - b.low + 1;
    count_cells(a, b, rows_, cells_);
    score = score_of_cells(cells_, height, width, line_);
    shared = 0;
    for (i64 j = 0; j < width; ++j) {
      ties_[1].add(double(line_[j]));
      shared += line_[j];
    }
    for (i64 i = 0; i < height; ++i) {
      i64 count = 0;
      for (i64 j = 0; j < width; ++j) count += cells_[i * width + j];
      ties_[0].add(double(count));
    }
  }

  i64 score_by_table() {
    const i64 height = levels_.highest[0] + 1, width = levels_.highest[1] + 1;
    const i32 *x = levels_.levels(0), *y = levels_.levels(1);
    i64* cells = cells_;
    std::memset(cells, 0, height * width * sizeof(i64));
    count_bins(shared, cells, [=](i64 r) { return x[r] * width + y[r]; });
    return score_of_cells(cells, height, width, line_);
  }

  // Goes through the rows in the order of x, with a binary tree that counts the y seen so far.
  i64 score_by_tree() {
    i64* ends = line_;
    levels_.sort_by_first(shared, ends, sorted_);

    const i64 leaves = i64(2) << (63 - __builtin_clzll(levels_.highest[1] | 1));
    i32* tree = tree_;
    std::memset(tree, 0, 2 * leaves * sizeof(i32));
    i64 total = 0;
    for (i32 level = 1; level <= levels_.highest[0]; ++level) {
      const i64 first = ends[level - 1], end = ends[level];
      for (i64 k = first; k < end; ++k) {
        const i64 leaf = leaves + sorted_[k];
        i32 lower = 0;
        for (i64 node = leaf; node > 1; node >>= 1) lower += tree[node ^ 1] & -i32(node & 1);
        total += 2 * i64(lower) + tree[leaf] - first;
      }
      for (i64 k = first; k < end; ++k)
        for (i64 node = leaves + sorted_[k]; node > 1; node >>= 1) ++tree[node];
    }
    return total;
  }

  const i64 rows_;
  SharedLevels levels_;
  Ties ties_[2];
  Buffer<i64> cells_, line_;
  Buffer<i32> sorted_, tree_;
};

// Writes tau, or with `deviations` its standard deviation under independence.
void correlate_kendall(const ColumnPairs& job, bool deviations, Out<double> out, Out<i64> shared) {
  REQUIRE(out.shape[0] == job.n && shared.shape[0] == job.n);
  Concordance pair(job.rows);
  each_pair(job, [&](i64 k, const Stored& a, const Stored& b) {
    pair.compare(a, b, !deviations);
    out[k] = deviations ? pair.deviation() : pair.tau();
    shared[k] = pair.shared;
  });
}

}  // namespace
}  // namespace kernels
