// The exact engine's sparse product: one left column at a time, row by row, after Gustavson.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

// Line k has the entries [starts[k], starts[k + 1]), with ascending places. The correlation of two
// columns is their inner product less the product of their offsets.
struct SparseLines {
  static constexpr int kGiven = 4;
  In<i64> starts;
  In<i32> places;
  In<float> values;
  In<double> offsets;
  i64 n = starts.shape[0] - 1;
};

struct SparseProduct {
  static constexpr int kGiven = 4;
  SparseLines left, right;  // by columns and by rows
  double rho;
  bool upper;
  i64 n_right = right.offsets.shape[0];
};

class SparseScreen {
 public:
  SparseScreen(const SparseProduct& job, Output& out)
      : job_(job), out_(out), sums_(job.n_right + kDoubles) {
    std::memset(sums_, 0, (job.n_right + kDoubles) * sizeof(double));
    for (i64 j = 0; j < job.n_right; ++j)
      largest_offset_ = larger(largest_offset_, __builtin_fabs(job.right.offsets[j]));
  }

  void run(i64 first, i64 end) {
    for (i64 i = first; i < end; ++i) {
      if (out_.compared > kMostEffort || out_.capacity - out_.count < job_.n_right) {
        out_.next = i;
        return;
      }
      const i64 lowest = job_.upper ? i + 1 : 0;
      double* sums = sums_;
      i64 products = 0;
      each_product<true>(i, lowest, [&](i64 j, double term) {
        sums[j] += term;
        ++products;
      });
      // Columns that share no row still correlate, at minus the product of their offsets.
      const double offset = job_.left.offsets[i];
      const double reach = job_.rho - __builtin_fabs(offset) * largest_offset_;
      auto decide = [&](i64 j) {
        if (__builtin_fabs(sums[j] - offset * job_.right.offsets[j]) >= job_.rho) emit(out_, i, j);
      };
      auto close = [&](i64 j, double = 0) {
        if (__builtin_fabs(sums[j]) >= reach) decide(j);
        sums[j] = 0;
      };
      if (reach > 0 && products < job_.n_right - lowest) {
        each_product<false>(i, lowest, close);
      } else {
        for (i64 j = lowest; j < job_.n_right; ++j) close(j);
        out_.compared += job_.n_right - lowest;
      }
      out_.compared += products;
    }
  }

 private:
  static constexpr i64 kMostEffort = 1 << 26, kAheadEntries = 6;

  // Calls body(j, term) for the right columns from `lowest` up that share a row with column i.
  template <bool Fetch, class Body>
  INLINE void each_product(i64 i, i64 lowest, Body body) const {
    const SparseLines left = job_.left, right = job_.right;
    const i64 last = left.starts[left.n] - 1;
    for (i64 k = left.starts[i]; k < left.starts[i + 1]; ++k) {
      if (Fetch) {
        __builtin_prefetch(right.starts + left.places[smaller(k + 2 * kAheadEntries, last)] + 1);
        const i64 end = right.starts[left.places[smaller(k + kAheadEntries, last)] + 1];
        __builtin_prefetch(right.places + end);
        __builtin_prefetch(right.values + end);
      }
      const i64* row = right.starts + left.places[k];
      const double value = left.values[k];
      for (i64 at = row[1] - 1, first = row[0]; at >= first && right.places[at] >= lowest; --at)
        body(right.places[at], value * right.values[at]);
    }
  }

  const SparseProduct job_;
  Output& out_;
  Buffer<double> sums_;
  double largest_offset_ = 0;
};

// Emits the pairs of left columns [first, end) that reach rho.
Output screen_sparse(const SparseProduct& job, i64 first, i64 end, Output out) {
  REQUIRE(end <= job.left.n && out.capacity >= job.n_right);
  SparseScreen(job, out).run(first, end);
  return out;
}

}  // namespace
}  // namespace kernels
