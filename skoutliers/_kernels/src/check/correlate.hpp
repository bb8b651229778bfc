// Pearson's correlation or the cosine of listed pairs. Most go through a quick way for their kind,
// and the others through `Checker::correlate`.
#pragma once

#include "short_pairs.hpp"
#include "tall_dots.hpp"

namespace kernels {
namespace {

// The products of pairs k to k + 3, if they share a left column, and all five are complete whole
// numbers of one form whose products fit 32 bits. Dosages have a quicker way.
template <class T>
INLINE bool multiply_four(const PairBatch& batch, i64 k, i64 rows, double* products) {
  const Stored a = column_of(batch.left[k]);
  const T* partners[4];
  i64 peak = 0, unlike = a.gaps | a.is_dosages();
  FOR_UNROLLED (int c = 0; c < 4; ++c) {
    const Stored b = column_of(batch.right[k + c]);
    unlike |= b.gaps | (b.form != a.form) | (batch.left[k + c] != batch.left[k]);
    peak = larger(peak, b.wholes<T>().peak);
    partners[c] = b.as<T>();
  }
  if (unlike || double(a.wholes<T>().peak * peak) * double(rows) > INT32_MAX) return false;
  U32 sums[4] = {};
  for (i64 r = 0; r < rows; r += kShorts) {
    const I16 own = a.wholes<T>().at(r);
    FOR_UNROLLED (int c = 0; c < 4; ++c)
      sums[c] += U32(multiply_halves(own, load_shorts(partners[c] + r)));
  }
  u32 totals[4];
  add_lanes(sums, totals);
  FOR_UNROLLED (int c = 0; c < 4; ++c) products[c] = i32(totals[c]);
  return true;
}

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
      products.left[k] = {batch.left[k]->sum, batch.left[k]->squares};
      products.right[k] = {batch.right[k]->sum, batch.right[k]->squares};
    }
    for (i64 k = 0; k < batch.n; ++k) {
      const Stored a = column_of(batch.left[k]), b = column_of(batch.right[k]);
      const bool is_known = is_tall && own[k] == own[k];
      if (!is_known && a.is_whole() && k + 4 <= batch.n && batch.left[k + 3] == batch.left[k] &&
          (a.form == Form::bytes ? multiply_four<i8>(batch, k, job.rows, products.xy + k)
                                 : multiply_four<i16>(batch, k, job.rows, products.xy + k))) {
        k += 3;
        continue;
      }
      if (!is_known && !(a.gaps | b.gaps)) batch.fetch_ahead(k);
      products.xy[k] = is_known ? own[k] : checker.usual_product(a, b);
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
