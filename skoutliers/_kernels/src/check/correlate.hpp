// Pearson's correlation or the cosine of listed pairs. Most go through a quick way for their kind,
// and the others through `Checker::correlate`.
#pragma once

#include "short_pairs.hpp"
#include "tall_dots.hpp"

namespace kernels {
namespace {

void correlate_usual(const ColumnPairs& job, Checker& checker, double* r, i64* shared) {
  const bool is_tall = job.rows * 8 >= kTallBytes;
  if (is_tall) {
    for (i64 k = 0; k < job.n; ++k) r[k] = __builtin_nan("");
    TallDots(job, r).run();
  }
  const double rows = double(job.rows), factor = checker.factor(rows);
  each_batch(job, [&](const PairBatch& batch) {
    double* own = r + batch.first;
    Products<PairBatch::kMost> products;
    for (i64 k = 0; k < batch.n; ++k) {
      const Stored a = column_of(batch.left[k]), b = column_of(batch.right[k]);
      const bool is_known = is_tall && own[k] == own[k];
      if (!is_known && !(a.gaps | b.gaps)) batch.fetch_ahead(k);
      products.xy[k] = is_known ? own[k] : checker.usual_product(a, b);
      products.left[k] = {a.sum, a.squares};
      products.right[k] = {b.sum, b.squares};
    }
    for (i64 k = 0; k < batch.n; ++k) {
      products.left[k] = checker.spread(rows, products.left[k].sum, products.left[k].squares);
      products.right[k] = checker.spread(rows, products.right[k].sum, products.right[k].squares);
    }
    products.finish(batch.n, [=](i64) { return factor; }, own);
    for (i64 k = 0; k < batch.n; ++k) {
      shared[batch.first + k] = job.rows;
      if (own[k] == own[k]) continue;
      batch.fetch_ahead(k);
      own[k] = checker.correlate(column_of(batch.left[k]), column_of(batch.right[k]),
                                 shared[batch.first + k]);
    }
  });
}

void correlate(const ColumnPairs& job, bool centre, Out<double> r, Out<i64> shared) {
  REQUIRE(r.shape[0] == job.n && shared.shape[0] == job.n);
  Checker checker(job.rows, centre);
  const bool is_short = job.rows <= kMostShortRows && job.n >= kFewestShortPairs;
  if (is_short && ShortPairs::suits(job))
    ShortPairs(job, checker, centre).correlate(r, shared);
  else
    correlate_usual(job, checker, r, shared);
}

}  // namespace
}  // namespace kernels
