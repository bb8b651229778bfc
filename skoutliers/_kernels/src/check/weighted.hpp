// The float64 check with a weight for each row.
#pragma once

#include "levels/rerank.hpp"

namespace kernels {
namespace {

// Positive weights of at most 1. With `ranks`, columns come as the numbers of their levels.
struct Weighting {
  static constexpr int kGiven = 4;
  In<double> weights;
  In<i64> heaviest_first;  // all rows
  bool centre, ranks;
};

// Turns the weights of levels into twice their mean ranks.
INLINE void accumulate_ranks(double* weights, i64 n_levels) {
  double before = 0;
  for (i64 level = 0; level < n_levels; ++level) {
    const double own = weights[level];
    weights[level] = 2 * before + own;
    before += own;
  }
}

class WeightedChecker {
 public:
  WeightedChecker(i64 rows, const Weighting& weighting)
      : rows_(rows),
        padded_(padded_rows(rows)),
        weighting_(weighting),
        levels_(weighting.ranks ? rows : 1),
        scratch_(4 * padded_ + 3) {}

  double correlate(const Stored& a, const Stored& b, double& weight, i64& shared) {
    double *x = scratch_, *y = x + padded_, *w = y + padded_;
    a.expand(rows_, 0, x);
    b.expand(rows_, 0, y);
    shared = 0;
    for (i64 r = 0; r < rows_; ++r) {
      const bool both = x[r] == x[r] && y[r] == y[r];
      w[r] = both ? weighting_.weights[r] : 0;
      shared += both;
    }
    for (i64 r = rows_; r < padded_; ++r) w[r] = 0;
    weight = sum_rows(rows_, [=](i64 r) { return load<F64>(w + r); });
    if (!shared) return __builtin_nan("");
    if (weighting_.ranks) {
      rank(a, w, x);
      rank(b, w, y);
    }
    const i64 heaviest = find_heaviest(w);
    centre(x, w, heaviest, weight);
    centre(y, w, heaviest, weight);
    auto product = [&](const double* u, const double* v) {
      return sum_rows(
          rows_, [=](i64 r) { return load<F64>(u + r) * load<F64>(v + r) * load<F64>(w + r); });
    };
    const double xx = product(x, x), yy = product(y, y);  // tiny if only light rows vary
    const double s = unit_scale(__builtin_sqrt(xx)), t = unit_scale(__builtin_sqrt(yy));
    return cosine(product(x, y) * s * t, xx * s * s, yy * t * t);
  }

 private:
  i64 find_heaviest(const double* w) const {
    i64 k = 0;
    while (!w[weighting_.heaviest_first[k]]) ++k;
    return weighting_.heaviest_first[k];
  }

  // The rows that are not shared have no weight.
  void rank(const Stored& column, const double* w, double* out) {
    double* ranks = scratch_ + 3 * padded_;
    i32* level = levels_;
    const i64 n_levels = 1 + number_levels(column, rows_, out, level);
    std::memset(ranks, 0, n_levels * sizeof(double));
    read_ahead(rows_, [=](i64 r) { return level[r]; }, [=](i64 r, i32 own) { ranks[own] += w[r]; });
    accumulate_ranks(ranks, n_levels);
    for (i64 r = 0; r < rows_; ++r) out[r] = ranks[level[r]];
  }

  // Rescaled too. The heaviest row's value is taken off first, so that a constant becomes 0.
  void centre(double* x, const double* w, i64 heaviest, double weight) const {
    const F64 zero{};
    F64 peaks{};
    for (i64 r = 0; r < padded_; r += kDoubles) {
      const F64 value = load<F64>(w + r) > 0 ? load<F64>(x + r) : zero;
      store(x + r, value);
      peaks = larger(peaks, larger(value, -value));
    }
    double peak = 0;
    for (int l = 0; l < kDoubles; ++l) peak = larger(peak, peaks[l]);
    const double scale = unit_scale(peak), origin = weighting_.centre ? x[heaviest] * scale : 0;
    auto term = [=](i64 r) { return (load<F64>(x + r) * scale - origin) * load<F64>(w + r); };
    const double mean = weighting_.centre ? sum_rows(rows_, term) / weight : 0;
    for (i64 r = 0; r < padded_; ++r) x[r] = (x[r] * scale - origin) - mean;
  }

  const i64 rows_, padded_;
  const Weighting weighting_;
  Buffer<i32> levels_;
  Buffer<double> scratch_;
};

void correlate_weighted(const ColumnPairs& job, const Weighting& weighting, Out<double> r,
                        Out<double> weights, Out<i64> shared) {
  REQUIRE(r.shape[0] == job.n && shared.shape[0] == job.n);
  REQUIRE(weights.shape[0] == job.n && weighting.weights.shape[0] == job.rows);
  WeightedChecker checker(job.rows, weighting);
  each_pair(job, [&](i64 k, const Stored& a, const Stored& b) {
    r[k] = checker.correlate(a, b, weights[k], shared[k]);
  });
}

}  // namespace
}  // namespace kernels
