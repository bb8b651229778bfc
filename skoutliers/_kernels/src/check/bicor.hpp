// The biweight midcorrelation of listed pairs, with medians and deviations from their shared rows.
#pragma once

#include "checker.hpp"
#include "listed.hpp"

namespace kernels {
namespace {

constexpr double kBiweightReach = 9;  // in median absolute deviations
constexpr double kHuge = 0x1p1000;    // above which a difference or a sum might overflow

// The value that k others precede in order. Each round keeps one side of a pivot, in `spare`.
double select_value(const double* x, i64 n, i64 k, double* spare) {
  for (u64 state = 0;; x = spare) {
    auto draw = [&] {  // scattered, so that no usual order of the rows is slow
      state = state * 6364136223846793005 + 1442695040888963407;
      return x[(state >> 32) * u64(n) >> 32];
    };
    const double a = draw(), b = draw(), c = draw();
    const double pivot = larger(smaller(a, b), smaller(larger(a, b), c));
    i64 below = 0, above = 0;
    for (i64 r = 0; r < n; ++r) {
      below += x[r] < pivot;
      above += x[r] > pivot;
    }
    if (below <= k && k < n - above) return pivot;
    const bool is_below = k < below;
    if (!is_below) k -= n - above;
    i64 kept = 0;
    for (i64 r = 0; r < n; ++r) {
      const double value = x[r];
      spare[kept] = value;
      kept += is_below ? value < pivot : value > pivot;
    }
    n = kept;
  }
}

struct Middle {
  double lower, upper;  // equal, unless the values are an even number
};

Middle find_middle(const double* x, i64 n, double* spare) {
  const double lower = select_value(x, n, (n - 1) / 2, spare);
  double next = __builtin_inf();
  i64 above = 0;
  for (i64 r = 0; r < n; ++r) {
    next = smaller(next, x[r] > lower ? x[r] : __builtin_inf());
    above += x[r] > lower;
  }
  return {lower, 2 * above == n ? next : lower};
}

double peak_of(const double* x, i64 n) {
  double peak = 0;
  for (i64 r = 0; r < n; ++r) peak = larger(peak, __builtin_fabs(x[r]));
  return peak;
}

// As Pearson would, for a column whose deviation is 0. A constant stays 0.
void centre_on_mean(double* x, i64 n) {
  const double scale = unit_scale(peak_of(x, n));
  const double mean = sum_rows(n, [=](i64 r) { return load<F64>(x + r) * scale; }) / double(n);
  for (i64 r = 0; r < n; ++r) x[r] = x[r] * scale - mean;
}

// In place, and padded with zeros. The two other arrays are scratch.
void damp(double* x, i64 n, double* sizes, double* spare) {
  for (i64 r = n; r < padded_rows(n); ++r) x[r] = 0;
  i64 n_huge = 0;
  for (i64 r = 0; r < n; ++r) n_huge += __builtin_fabs(x[r]) > kHuge;
  for (i64 r = 0; n_huge && r < n; ++r) x[r] *= 0x1p-60;
  // One of the middle values goes first, so that the mean of two is not rounded at a large offset.
  const Middle middle = find_middle(x, n, spare);
  for (i64 r = 0; r < n; ++r) {
    x[r] = (x[r] - middle.lower) - (middle.upper - middle.lower) / 2;
    sizes[r] = __builtin_fabs(x[r]);
  }
  const Middle deviation = find_middle(sizes, n, spare);
  const double reach = kBiweightReach * ((deviation.lower + deviation.upper) / 2);
  if (reach == 0) return centre_on_mean(x, n);
  for (i64 r = 0; r < n; ++r) {
    const double u = smaller(larger(x[r] / reach, -1.0), 1.0);
    x[r] = u * ((1 - u * u) * (1 - u * u));
  }
}

void correlate_bicor(const ColumnPairs& job, Out<double> r, Out<i64> shared) {
  REQUIRE(r.shape[0] == job.n && shared.shape[0] == job.n);
  const i64 padded = padded_rows(job.rows);
  Buffer<double> x(padded), y(padded), sizes(padded), spare(padded + 1);
  each_pair(job, [&](i64 k, const Stored& a, const Stored& b) {
    a.expand(job.rows, 0, x);
    b.expand(job.rows, 0, y);
    i64 n = 0;
    for (i64 row = 0; row < job.rows; ++row) {
      const double first = x[row], second = y[row];
      x[n] = first;
      y[n] = second;
      n += !__builtin_isunordered(first, second);
    }
    shared[k] = n;
    r[k] = __builtin_nan("");
    if (!n) return;
    damp(x, n, sizes, spare);
    damp(y, n, sizes, spare);
    const Reals<double> u{x, 0}, v{y, 0};
    r[k] = cosine(dot(u, v, n), dot(u, u, n), dot(v, v, n));
  });
}

}  // namespace
}  // namespace kernels
